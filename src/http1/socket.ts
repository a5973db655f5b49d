import type { Socket } from 'node:net';

/** The silence after which TCP asks whether the peer is still there. It also keeps a NAT from forgetting the connection. */
export const KEEP_ALIVE_PROBE_MS = 60_000;

/** Calls back when everything that was written has left for the network, or never will. */
export function afterWrites(socket: Socket, done: (error?: Error | null) => void): void {
  socket.write('', done);
}

/** The TCP socket under a TLS socket, or else the socket itself. No public property leads to it. */
export function plainSocketOf(socket: Socket & { _parent?: Socket | null }): Socket | undefined {
  return 'encrypted' in socket ? (socket._parent ?? undefined) : socket;
}

/** Ends a connection so that its peer meets an error, where an orderly end would pass for the end of a body. */
export function reset(socket: Socket): void {
  // Few clients mind a missing close_notify, so the TCP socket under TLS is reset.
  const tcp = plainSocketOf(socket);
  // Only TCP has resets, and only until it has been shut down.
  if (tcp?.remotePort !== undefined && !socket.writableEnded && !tcp.destroyed) tcp.resetAndDestroy();
}
