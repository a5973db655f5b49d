// A write to a socket's descriptor skips the stream, its request object and its callback, and is done with the bytes
// when it returns. What the kernel does not take at once goes through the socket as usual. The descriptor is not
// public in Node; TLS and Windows have none that could be written to.
import { writeSync, writevSync } from 'node:fs';
import type { Socket } from 'node:net';
import { handleOf } from './socket.ts';

const FD = Symbol('descriptor');

/** The descriptor of a connected socket, if nothing waits in the socket that a direct write would overtake, or -1. */
export function descriptorOf(socket: Socket & { [FD]?: number }): number {
  // A socket counts as destroyed before its descriptor is closed, and may be given to another file.
  if (socket.writableLength > 0 || !socket.writable) return -1;
  socket[FD] ??= 'encrypted' in socket ? -1 : (handleOf(socket)?.fd ?? -1);
  return socket[FD];
}

/** Writes the first `length` of `bytes`, and gives how many the kernel took. It throws if the connection is broken. */
export function writeDirect(descriptor: number, bytes: Buffer, length: number): number {
  try {
    return writeSync(descriptor, bytes, 0, length);
  } catch (error) {
    return noneIfFull(error);
  }
}

/** {@link writeDirect} for all of several pieces. */
export function writePiecesDirect(descriptor: number, pieces: Buffer[]): number {
  try {
    return writevSync(descriptor, pieces);
  } catch (error) {
    return noneIfFull(error);
  }
}

function noneIfFull(error: unknown): number {
  if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return 0;
  throw error;
}

/** The error of a connection that takes no more bytes, which an empty write brings out while nothing is being read. */
export function pendingErrorOf(socket: Socket): Error | undefined {
  const descriptor = handleOf(socket)?.fd ?? -1;
  try {
    if (socket.writable && descriptor >= 0) writeDirect(descriptor, Buffer.alloc(0), 0);
    return undefined;
  } catch (error) {
    return error as Error;
  }
}

/** Whether `error` says that the peer had ended in order before it refused our bytes. What it sent can still be read. */
export function followsOrderlyEnd(error: NodeJS.ErrnoException): boolean {
  return error.code === 'EPIPE';
}
