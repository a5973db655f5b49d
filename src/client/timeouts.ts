import { checkLimit } from '../base/arguments.ts';

/** The timeouts of one call, in milliseconds. `Infinity` turns one off. Each ends it with `ERR_UPSTREAM_TIMEOUT`. */
export interface CallTimeouts {
  /** In place of the client's `headersTimeout`. */
  headersTimeout?: number | undefined;
  /** In place of the client's `bodyTimeout`. */
  bodyTimeout?: number | undefined;
  /** The time from the call to the last byte of the answer, queue and retries included. The default is no limit. */
  timeout?: number | undefined;
}

/** {@link CallTimeouts}, checked and with their defaults. */
export interface Timeouts {
  readonly headersTimeout: number;
  readonly bodyTimeout: number;
  readonly timeout: number;
  /** When `timeout` is up, as a time of `performance.now()`. */
  readonly endsAt: number;
}

/** The timeouts of a call that is made now. */
export function timeoutsOf({ headersTimeout, bodyTimeout, timeout }: CallTimeouts, defaults: Timeouts): Timeouts {
  if (headersTimeout === undefined && bodyTimeout === undefined && timeout === undefined) return defaults;
  const whole = checkLimit('timeout', timeout ?? Infinity, 1);
  return {
    headersTimeout: checkLimit('headersTimeout', headersTimeout ?? defaults.headersTimeout, 1),
    bodyTimeout: checkLimit('bodyTimeout', bodyTimeout ?? defaults.bodyTimeout, 1),
    timeout: whole,
    endsAt: performance.now() + whole,
  };
}
