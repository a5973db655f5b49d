import { IllegalStateError, messageOf, ProcessingError } from '../base/errors.ts';
import type { Config } from './options.ts';

/** What ended a request's time on a connection. */
export interface Failure {
  readonly error: unknown;
  /** Set if the connection was lost before any byte of the answer: a new one, a reused one, or before the request. */
  readonly lost?: 'new' | 'reused' | 'unsent' | undefined;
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
export function timedOut(config: Config, phase: string): Failure | undefined {
  const awaited = AWAITED[phase];
  if (awaited === undefined) return undefined;
  const [name, what] = awaited;
  const message = `${config.origin} did not ${what} within ${name} (${config[name]} ms).`;
  return { error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message, { requestSent: phase !== 'connecting' }) };
}

export function queuedTooLong({ origin, maxConnections }: Config): Failure {
  const message =
    `No connection to ${origin} came free in time: all of maxConnections (${maxConnections}) are in use. ` +
    'Read or close every answer, or raise the limit.';
  return { error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message, { requestSent: false }) };
}

export function unreachable({ origin }: Config, cause: NodeJS.ErrnoException): Failure {
  // The AggregateError of a name with several addresses has no message.
  const message = `Cannot connect to ${origin}: ${cause.message || cause.code}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause, requestSent: false }), lost: 'new' };
}

export function unanswered({ origin }: Config, cause: Error, lost: 'new' | 'reused'): Failure {
  const message = `${origin} gave no answer: ${messageOf(cause)}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause, requestSent: true }), lost };
}

export function headBrokeOff({ origin }: Config, cause: Error): Failure {
  const message = `The answer of ${origin} broke off before the end of its head: ${messageOf(cause)}`;
  return { error: new ProcessingError('ERR_UPSTREAM_PROTOCOL', message, { cause, requestSent: true }) };
}
