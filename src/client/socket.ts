import net, { type OnReadOpts, type Socket } from 'node:net';
import tls from 'node:tls';
import type { Config } from './options.ts';

/** Opens a socket to the origin that reads into the caller's memory. `connected` runs after any TLS handshake. */
export function openSocket({ host, port, tls: secure }: Config, onread: OnReadOpts, connected: () => void): Socket {
  // Half open, so that a socket which has met its end can still be asked how it ended.
  const options = { ...secure, host, port, onread, allowHalfOpen: true };
  const socket = secure ? tls.connect(options, connected) : net.connect(options, connected);
  // The clock keeps the process alive while something is awaited.
  return socket.setNoDelay(true).unref();
}

/**
 * Sends the failures of writes to `failed`, and keeps the socket open. Node would destroy it, and with it an answer
 * that the upstream sent before it stopped reading.
 */
export function surviveWriteErrors(socket: Socket, failed: (error: Error) => void): void {
  if (Object.hasOwn(socket, '_write')) return;
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  const forgiving = (callback: () => void) => (error?: Error | null) => {
    if (error) failed(error);
    callback();
  };
  socket._write = (bytes, encoding, callback) => write(bytes, encoding, forgiving(callback));
  socket._writev = (pieces, callback) => writev(pieces, forgiving(callback));
}

/** Calls back when everything that was written has left for the network, or never will. */
export function afterWrites(socket: Socket, done: () => void): void {
  socket.write('', done);
}

/**
 * Calls back with the error of a socket that has met its end, if that was a reset. When a reset arrives together with
 * the last bytes, libuv reports an orderly end; a write brings the error out.
 *
 * @param isRequestWhole - Node's TLS hides the error of an empty write. After a whole request an empty line does no harm
 * (RFC 9112, 2.2), but within a body it would count as data.
 */
export function probeReset(socket: Socket, isRequestWhole: boolean, done: (error?: Error | null) => void): void {
  // A write that is waiting meets a reset in this turn, and otherwise may wait for ever.
  if (socket.writableLength > 0) setImmediate(done);
  else socket.write(isRequestWhole && socket instanceof tls.TLSSocket ? '\r\n' : '', done);
}

/** How much a TLS socket has read from the network, where Node tells. Its `bytesRead` may count decrypted bytes. */
export function encryptedBytesRead(socket: Socket): number | undefined {
  return (socket as { _handle?: { _parent?: { bytesRead?: number } } })._handle?._parent?.bytesRead;
}

/** Whether `error` says that the upstream had ended in order before it refused our bytes. */
export function followsOrderlyEnd(error: NodeJS.ErrnoException): boolean {
  return error.code === 'EPIPE';
}
