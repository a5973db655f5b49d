import { IllegalStateError, messageOf, ProcessingError } from '../base/errors.ts';
import type { Config } from './options.ts';
import type { Timeouts } from './timeouts.ts';

/** What ended a request's time on a connection. */
export interface Failure {
  readonly error: unknown;
  /**
   * Set if the connection was lost before any byte of the answer: a new one, a reused one, or before the request. In
   * HTTP/2 an upstream may also say that it has not acted on the request: it has refused it, or has taken only others.
   */
  readonly lost?: 'new' | 'reused' | 'unsent' | 'refused' | 'surplus' | undefined;
  /** Whether this side gave up. The body then fails with `error` itself, and not as one that was cut. */
  readonly isAbort?: boolean;
}

const AWAITED: Partial<Record<string, [option: `${'connect' | 'headers' | 'body'}Timeout`, what: string]>> = {
  connecting: ['connectTimeout', 'accept a connection'],
  waiting: ['headersTimeout', 'answer'],
  body: ['bodyTimeout', 'go on with its answer'],
  uploading: ['headersTimeout', 'take the rest of the request'],
};

export function clientClosed(): IllegalStateError {
  return new IllegalStateError('ERR_ENTITY_CLOSED', 'The Client was closed. Make a new one for further requests.');
}

/** The failure of a connection whose time in `phase` is up, if a request waits for it there. */
export function timedOut(config: Config, timeouts: Timeouts, phase: string): Failure | undefined {
  const awaited = AWAITED[phase];
  if (awaited === undefined) return undefined;
  const [name, what] = awaited;
  const time = name === 'connectTimeout' ? config[name] : timeouts[name];
  const message = `${name === 'connectTimeout' ? wayTo(config) : config.origin} did not ${what} within ${name} (${time} ms).`;
  return { error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message, { requestSent: phase !== 'connecting' }) };
}

/** Whoever has sent the request corrects `requestSent`. */
export function tookTooLong({ origin }: Config, { timeout }: Timeouts): ProcessingError {
  const message = `The call to ${origin} did not end within timeout (${timeout} ms).`;
  return new ProcessingError('ERR_UPSTREAM_TIMEOUT', message, { requestSent: false });
}

export function queuedTooLong({ origin, maxConnections }: Config): Failure {
  const message =
    `No connection to ${origin} came free in time: all of maxConnections (${maxConnections}) are in use. ` +
    'Read or close every answer, or raise the limit.';
  return { error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message, { requestSent: false }) };
}

export function unreachable(config: Config, cause: NodeJS.ErrnoException): Failure {
  // The AggregateError of a name with several addresses has no message.
  const message = `Cannot connect to ${wayTo(config)}: ${cause.message || cause.code}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause, requestSent: false }), lost: 'new' };
}

export function unanswered({ origin }: Config, cause: Error, lost: 'new' | 'reused'): Failure {
  const message = `${origin} gave no answer: ${messageOf(cause)}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause, requestSent: true }), lost };
}

/** The exchange corrects `requestSent` if its body is no longer whole. */
export function refused({ origin }: Config, lost: 'refused' | 'surplus'): Failure {
  const message = `${origin} refused the request's HTTP/2 stream, or closed the connection before taking it.`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { requestSent: false }), lost };
}

/** A 407 to a request in absolute form. The request has left, and its body with it. */
export function notLetOut(config: Config, cause: Error): Failure {
  const message = `Cannot connect to ${wayTo(config)}: ${cause.message}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause, requestSent: true }) };
}

export function headBrokeOff({ origin }: Config, cause: Error): Failure {
  const message = `The answer of ${origin} broke off before the end of its head: ${messageOf(cause)}`;
  return { error: new ProcessingError('ERR_UPSTREAM_PROTOCOL', message, { cause, requestSent: true }) };
}

function wayTo({ origin, proxy }: Config): string {
  return proxy === undefined ? origin : `${origin} through the proxy ${proxy.origin}`;
}
