/* eslint-disable @typescript-eslint/unbound-method -- methods are compared here, never called */
import { WriteStream } from 'node:fs';
import { http } from '../base/node-http.ts';
import { Socket } from 'node:net';
import { Writable } from 'node:stream';

// Taken at load, so that a prototype that is patched later counts as patched.
const { write, end } = Writable.prototype;
const { write: responseWrite, end: responseEnd } = http.OutgoingMessage.prototype;
const { _write: socketWrite, _writev: socketWritev } = Socket.prototype;
const { _write: fileWrite, _writev: fileWritev } = WriteStream.prototype;

/**
 * The socket or file behind `sink`, if `sink` is known to be finished with a chunk when its write callback runs.
 * Anything else may keep the chunk or drop the callback, and must get bytes of its own.
 */
export function wireOf(sink: Writable): Writable | undefined {
  if (sink instanceof http.ServerResponse) {
    const { socket } = sink;
    return sink.write === responseWrite && sink.end === responseEnd && socket && isSocket(socket) ? socket : undefined;
  }
  const isFile = sink._write === fileWrite && sink._writev === fileWritev && sink.write === write && sink.end === end;
  return isFile || isSocket(sink) ? sink : undefined;
}

function isSocket(sink: Writable): boolean {
  return sink._write === socketWrite && sink._writev === socketWritev && sink.write === write;
}
