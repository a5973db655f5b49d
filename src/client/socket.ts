// What the client must know of a socket that Node does not tell outright.
import type { Socket } from 'node:net';
import tls from 'node:tls';
import { pendingErrorOf } from '../http1/direct-write.ts';
import { handleOf } from '../http1/socket.ts';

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

/** Undoes {@link surviveWriteErrors}. */
export function failOnWriteErrors(socket: Socket): void {
  Reflect.deleteProperty(socket, '_write');
  Reflect.deleteProperty(socket, '_writev');
}

/**
 * Calls back with the error of a socket that has met its end, if that was a reset. When a reset arrives together with
 * the last bytes, libuv reports an orderly end; a write brings the error out.
 *
 * @param isRequestWhole - Where the socket has no descriptor, Node's TLS hides the error of an empty write. After a
 * whole request an empty line does no harm (RFC 9112, 2.2), but within a body it would count as data.
 */
export function probeReset(socket: Socket, isRequestWhole: boolean, done: (error?: Error | null) => void): void {
  const error = pendingErrorOf(socket);
  // A write that is waiting meets a reset in this turn, and otherwise may wait for ever.
  if (error !== undefined || socket.writableLength > 0) setImmediate(done, error);
  else socket.write(isRequestWhole && socket instanceof tls.TLSSocket ? '\r\n' : '', done);
}

/** How much a TLS socket has read from the network, where Node tells. Its `bytesRead` may count decrypted bytes. */
export function encryptedBytesRead(socket: Socket): number | undefined {
  return handleOf(socket)?.bytesRead;
}

/** Calls back once the sockets have been read again. The first immediate may run before that, in the same turn. */
export function afterNextPoll(done: () => void): void {
  setImmediate(setImmediate, done);
}
