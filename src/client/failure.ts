import { IllegalStateError, messageOf, ProcessingError } from '../errors.ts';
import type { Config } from './options.ts';

/** What ended a job, and whether the connection was lost before any byte of the answer: as a new or a reused one. */
export interface Failure {
  readonly error: unknown;
  readonly lost?: 'new' | 'reused' | undefined;
  /** Whether this side gave up. The body then fails with `error` itself, and not as one that was cut. */
  readonly isAbort?: boolean;
}

const AWAITED = {
  connecting: ['connectTimeout', 'accept a connection'],
  waiting: ['headersTimeout', 'answer'],
  body: ['bodyTimeout', 'go on with its answer'],
  uploading: ['headersTimeout', 'take the rest of the request'],
} as const;

export function clientClosed(): IllegalStateError {
  return new IllegalStateError('ERR_ENTITY_CLOSED', 'The Client was closed. Make a new one for further requests.');
}

export function timedOut(config: Config, phase: keyof typeof AWAITED): Failure {
  const [name, what] = AWAITED[phase];
  const message = `${config.origin} did not ${what} within ${name} (${config[name]} ms).`;
  return { error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message) };
}

export function queuedTooLong({ origin, maxConnections }: Config): Failure {
  const message =
    `No connection to ${origin} came free in time: all of maxConnections (${maxConnections}) are in use. ` +
    'Read or close every answer, or raise the limit.';
  return { error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message) };
}

export function unreachable({ origin }: Config, cause: NodeJS.ErrnoException): Failure {
  // The AggregateError of a name with several addresses has no message.
  const message = `Cannot connect to ${origin}: ${cause.message || cause.code}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause }), lost: 'new' };
}

export function unanswered({ origin }: Config, cause: Error, lost: 'new' | 'reused'): Failure {
  const message = `${origin} gave no answer: ${messageOf(cause)}`;
  return { error: new ProcessingError('ERR_UPSTREAM_CONNECT', message, { cause }), lost };
}

export function headBrokeOff({ origin }: Config, cause: Error): Failure {
  const message = `The answer of ${origin} broke off before the end of its head: ${messageOf(cause)}`;
  return { error: new ProcessingError('ERR_UPSTREAM_PROTOCOL', message, { cause }) };
}
