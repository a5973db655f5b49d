import type { Socket } from 'node:net';

/** The silence after which TCP asks whether the peer is still there. It also keeps a NAT from forgetting the connection. */
export const KEEP_ALIVE_PROBE_MS = 60_000;

/** Calls back when everything that was written has left for the network, or never will. */
export function afterWrites(socket: Socket, done: (error?: Error | null) => void): void {
  socket.write('', done);
}

/** What libuv has for a TCP socket or a pipe. None of it is public in Node. */
interface Handle {
  readonly fd?: number;
  readonly bytesRead?: number;
  readonly bytesWritten?: number;
  readonly writeQueueSize?: number;
  readonly _parent?: Handle;
  close?: unknown;
  reset?: unknown;
}

/** The handle through which `socket` reaches the network, below any TLS. */
export function handleOf(socket: Socket): Handle | undefined {
  const handle = (socket as { _handle?: Handle | null })._handle ?? undefined;
  return handle?._parent ?? handle;
}

/** The TCP socket that a server has wrapped in TLS, or else `socket` itself. A socket of `tls.connect` wraps none. */
export function plainSocketOf(socket: Socket & { _parent?: Socket | null }): Socket {
  return ('encrypted' in socket && socket._parent) || socket;
}

/** Ends a connection so that its peer meets an error, where an orderly end would pass for the end of a body. */
export function reset(socket: Socket): void {
  // Few peers mind a missing close_notify, so the TCP connection under TLS is reset.
  const plain = plainSocketOf(socket);
  // Only TCP has resets, and only until it has been shut down.
  if (plain.remotePort === undefined || socket.writableEnded || plain.destroyed) return;
  if (!('encrypted' in plain)) return void plain.resetAndDestroy();

  // A TLS socket refuses resetAndDestroy(), and closes its TCP handle when it is destroyed.
  const handle = handleOf(plain);
  if (handle?.reset !== undefined) handle.close = handle.reset;
  plain.destroy();
}
