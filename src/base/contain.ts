import { messageOf } from './errors.ts';

/** A fault that every request meets must not fill the log, or this set. */
const MAX_WARNINGS = 100;
const told = new Set<string>();

/** Work that the event loop calls back for: an exchange, a connection or a stream. */
export interface Containable {
  /** Ends it, and nothing else, because one of its callbacks has thrown `error`. */
  crash(error: unknown): void;
}

/**
 * For the `catch` of a callback of a socket, a timer or zlib, where a throw would end the process and every other
 * request with it.
 */
export function contain(error: unknown, work: Containable): void {
  warnOnce(error);
  try {
    work.crash(error);
  } catch (another) {
    warnOnce(another);
  }
}

/** `callback`, with what it throws given to {@link contain}. */
export function contained<Args extends unknown[]>(
  work: Containable,
  callback: (...args: Args) => unknown,
): (...args: Args) => void {
  return (...args) => {
    try {
      callback(...args);
    } catch (error) {
      contain(error, work);
    }
  };
}

/** Listens to `event` with a {@link contained} `listener`. */
export function listen<Args extends unknown[]>(
  work: Containable,
  emitter: NodeJS.EventEmitter,
  event: string,
  listener: (...args: Args) => unknown,
): void {
  emitter.on(event, contained(work, listener) as (...args: unknown[]) => void);
}

function warnOnce(error: unknown): void {
  const message = messageOf(error);
  if (told.has(message) || told.size >= MAX_WARNINGS) return;
  told.add(message);
  const detail = error instanceof Error ? error.stack : undefined;
  process.emitWarning(`An exchange was ended by an unexpected error: ${message}`, {
    code: 'ENTITY_STREAM_CRASH',
    detail,
  });
}
