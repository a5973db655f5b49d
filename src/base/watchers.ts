// One listener for any number of requests that wait on the same signal or connection.
import type { EventEmitter } from 'node:events';
import { show } from './arguments.ts';

const abortWatchers = new WeakMap<AbortSignal, Set<() => void>>();
const closeWatchers = new WeakMap<EventEmitter, Set<() => void>>();

/** The `signal` option, checked. */
export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || signal instanceof AbortSignal) return signal;
  throw new TypeError(`signal must be an AbortSignal, not ${show(signal)}.`);
}

/**
 * Calls `aborted` when `signal` aborts, unless the returned function was called first. All watchers share one listener,
 * because one signal may stand over any number of requests, and Node warns of a leak at the eleventh.
 */
export function watchAbort(signal: AbortSignal, aborted: () => void): () => void {
  const waiting = abortWatchers.get(signal) ?? new Set();
  if (waiting.size === 0) {
    abortWatchers.set(signal, waiting);
    signal.addEventListener('abort', tellAborted);
  }
  waiting.add(aborted);
  return () => {
    if (waiting.delete(aborted) && waiting.size === 0) signal.removeEventListener('abort', tellAborted);
  };
}

function tellAborted(this: AbortSignal): void {
  abortWatchers.get(this)!.forEach((aborted) => aborted());
}

/**
 * Calls `closed` when a socket or an HTTP/2 stream closes, unless the returned function was called first. All watchers
 * share one listener, because any number of pipelined requests can wait on one socket.
 */
export function watchClose(connection: EventEmitter, closed: () => void): () => void {
  let waiting = closeWatchers.get(connection);
  if (waiting === undefined) {
    const all = (waiting = new Set());
    closeWatchers.set(connection, all);
    const tellClosed = (): void => {
      for (const watcher of all) {
        all.delete(watcher);
        watcher();
      }
    };
    // A stream that is reset with no error code closes only once all that it has received has been read.
    connection.once('close', tellClosed).once('aborted', tellClosed);
  }
  waiting.add(closed);
  return () => waiting.delete(closed);
}
