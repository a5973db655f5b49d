import type { EventEmitter } from 'node:events';

const watchers = new WeakMap<EventEmitter, Set<() => void>>();

/**
 * Calls `closed` when `connection` closes, unless the returned function was called first. All watchers share one
 * listener, because any number of pipelined requests can wait on one socket.
 */
export function watchClose(connection: EventEmitter, closed: () => void): () => void {
  let waiting = watchers.get(connection);
  if (waiting === undefined) {
    const all = (waiting = new Set());
    watchers.set(connection, all);
    connection.once('close', () => all.forEach((watcher) => watcher()));
  }
  waiting.add(closed);
  return () => waiting.delete(closed);
}
