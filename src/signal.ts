import { show } from './arguments.ts';

const watchers = new WeakMap<AbortSignal, Set<() => void>>();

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
  const waiting = watchers.get(signal) ?? new Set();
  if (waiting.size === 0) {
    watchers.set(signal, waiting);
    signal.addEventListener('abort', tell);
  }
  waiting.add(aborted);
  return () => {
    if (waiting.delete(aborted) && waiting.size === 0) signal.removeEventListener('abort', tell);
  };
}

function tell(this: AbortSignal): void {
  watchers.get(this)!.forEach((aborted) => aborted());
}
