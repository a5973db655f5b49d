import type { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import type { NodeRequest } from './unread-upload.ts';

const watchers = new WeakMap<EventEmitter, Set<() => void>>();

/** What carries `req` and its answer: a socket, or an HTTP/2 stream. */
export function connectionOf(req: NodeRequest): Readable {
  return 'stream' in req ? req.stream : req.socket;
}

/** Whether the client of `req` can no longer be answered. */
export function hasLeft(req: NodeRequest): boolean {
  return 'stream' in req ? req.stream.closed || req.stream.destroyed : req.socket.destroyed;
}

/**
 * Calls `closed` when a socket or an HTTP/2 stream closes, unless the returned function was called first. All watchers
 * share one listener, because any number of pipelined requests can wait on one socket.
 */
export function watchClose(connection: EventEmitter, closed: () => void): () => void {
  let waiting = watchers.get(connection);
  if (waiting === undefined) {
    const all = (waiting = new Set());
    watchers.set(connection, all);
    const tell = (): void => all.forEach((watcher) => all.delete(watcher) && watcher());
    // A stream that is reset with no error code closes only once all that it has received has been read.
    connection.once('close', tell).once('aborted', tell);
  }
  waiting.add(closed);
  return () => waiting.delete(closed);
}

/**
 * Calls `sent` when the answer on an HTTP/2 stream is out. The response's own events wait for the end of the upload
 * too, and the stream of a HEAD request is finished from the start.
 */
export function whenSent(stream: Writable, sent: () => void): void {
  if (stream.writableFinished) queueMicrotask(sent);
  else stream.once('finish', sent);
}
