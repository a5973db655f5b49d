// What makes an accepted socket cheap. None of it is public in Node, and each function says whether it was possible.
import type { Server, Socket } from 'node:net';
import type { SocketReader } from '../../http1/socket-reader.ts';
import { KEEP_ALIVE_PROBE_MS } from '../../http1/socket.ts';

interface Handle {
  useUserBuffer?(buffer: Uint8Array): void;
  setNoDelay?(isOn: boolean): number;
  setKeepAlive?(isOn: boolean, seconds: number): number;
}

/** A key of the options of `serve` by which tests ask for the fallback. */
export const PUBLIC_ONLY: unique symbol = Symbol('public only');

/** Where a socket keeps its `onread`: the present buffer, what gives the next, and the callback. */
let onreadKeys: (symbol | undefined)[] | undefined;

/** Gives `onread`, which a server does not take, to a plain or TLS socket that has not been read yet. */
export function readIntoPool(socket: Socket & { _handle?: Handle | null }, reader: SocketReader): boolean {
  onreadKeys ??= ['kBuffer', 'kBufferGen', 'kBufferCb'].map((name) =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name),
  );
  const [bufferKey, nextKey, callbackKey] = onreadKeys;
  const handle = socket._handle;
  if (!bufferKey || !nextKey || !callbackKey || !handle?.useUserBuffer || socket.readableLength > 0) return false;

  const onread: { buffer: unknown; callback: unknown } = reader.onread();
  const buffer = (onread.buffer as () => Buffer)();
  const fields = socket as unknown as Record<symbol, unknown>;
  fields[bufferKey] = buffer;
  fields[nextKey] = onread.buffer;
  fields[callbackKey] = onread.callback;
  handle.useUserBuffer(buffer);
  reader.attach(socket);
  socket.resume();
  return true;
}

/** Sets the options of TCP on a listener, from which Linux hands them down. That spares each socket five system calls. */
export function handDownOptions(listener: Server & { _handle?: Handle | null }): boolean {
  const handle = process.platform === 'linux' ? listener._handle : undefined;
  return handle?.setNoDelay?.(true) === 0 && handle.setKeepAlive?.(true, KEEP_ALIVE_PROBE_MS / 1000) === 0;
}
