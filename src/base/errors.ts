import { STATUS_CODES } from './node-http.ts';
import { show } from './arguments.ts';

/** The ways in which a program can misuse an entity. */
export type IllegalStateCode =
  'ERR_ENTITY_CONSUMED' | 'ERR_ENTITY_CLOSED' | 'ERR_ENTITY_BUSY' | 'ERR_ENTITY_NOT_STREAM';

/** The ways in which an entity or an upstream can fail. */
export type ProcessingCode =
  | 'ERR_ENTITY_MALFORMED'
  | 'ERR_ENTITY_TRUNCATED'
  | 'ERR_ENTITY_TOO_LARGE'
  | 'ERR_ENTITY_PARTIAL'
  | 'ERR_NO_CONTENT'
  | 'ERR_NO_READER'
  | 'ERR_UNSUPPORTED_CHARSET'
  | 'ERR_UNSUPPORTED_ENCODING'
  | 'ERR_POOL_EXHAUSTED'
  | 'ERR_UPSTREAM_CONNECT'
  | 'ERR_UPSTREAM_PROTOCOL'
  | 'ERR_UPSTREAM_TIMEOUT';

/** One thing that a schema found wrong with an entity. */
export interface Issue {
  /** The schema's own words. */
  readonly message: string;
  /** The keys and indexes that lead from the root of the value to the fault. */
  readonly path: readonly (string | number)[];
}

/** The program used an entity in a way that its life cycle forbids. `handler` answers 500. */
export class IllegalStateError extends Error {
  static {
    // A field would be set too late to reach the first line of the stack.
    this.prototype.name = 'IllegalStateError';
  }

  /** Which rule was broken. */
  readonly code: IllegalStateCode;

  constructor(code: IllegalStateCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The advice that ends an error's message. As a field it would stand twice in every log. */
const ADVICE = new WeakMap<Error, string>();

function withAdvice(message: string, advice: string | undefined): string {
  return advice === undefined ? message : `${message} ${advice}`;
}

/** What an HTTP client may be told of `error`: its message without the advice to the programmer. */
export function detailOf(error: Error): string {
  const { message } = error;
  const advice = ADVICE.get(error);
  if (advice === undefined) return message;
  // The last, because the cause may quote the same words. The program may have added to the message since.
  const at = message.lastIndexOf(` ${advice}`);
  return at < 0 ? message : message.slice(0, at) + message.slice(at + 1 + advice.length);
}

/** An error like `error`, with its code, issues and advice, whose message opens with the sentence `preface`. */
export function prefaced(preface: string, error: ProcessingError, cause: unknown): ProcessingError {
  const detail = detailOf(error);
  const advice = error.message.slice(detail.length + 1) || undefined;
  return new ProcessingError(error.code, `${preface} ${detail}`, { cause, issues: error.issues, advice });
}

/** A response or a bare stream cannot be read. `handler` answers 502, 504 for a timeout, or 503 for a full pool. */
export class ProcessingError extends Error {
  static {
    this.prototype.name = 'ProcessingError';
  }

  /** What went wrong. */
  readonly code: ProcessingCode;
  /** What a schema found wrong, if one refused the entity. */
  readonly issues: readonly Issue[] | undefined;
  /**
   * For an `ERR_UPSTREAM_*` error, false only if no byte of the request, in any of its tries, can have reached the
   * upstream. Such a request is safe to send elsewhere, whatever its method.
   */
  readonly requestSent: boolean | undefined;

  constructor(
    code: ProcessingCode,
    message: string,
    options?: {
      /** The original error. */
      cause?: unknown;
      /** What a schema found wrong. */
      issues?: readonly Issue[];
      /** What the programmer can do about it. It ends the error's message, and is never sent to an HTTP client. */
      advice?: string | undefined;
      /** Whether any byte of the request can have reached the upstream. */
      requestSent?: boolean | undefined;
    },
  ) {
    super(withAdvice(message, options?.advice), options);
    this.code = code;
    this.issues = options?.issues;
    this.requestSent = options?.requestSent;
    if (options?.advice !== undefined) ADVICE.set(this, options.advice);
  }
}

/** The entity is empty, and the type that was asked for has no empty value. */
export class NoContentError extends ProcessingError {
  static {
    this.prototype.name = 'NoContentError';
  }

  constructor(message?: string) {
    const advice = message === undefined ? 'Call hasEntity() first where it is optional.' : undefined;
    super('ERR_NO_CONTENT', message ?? 'The entity is empty.', { advice });
  }
}

/** What a {@link WebApplicationError} carries beside its status and message. */
export interface WebApplicationErrorOptions {
  /** A name for programs to match on. The default is `ERR_WEB_APPLICATION`. */
  code?: string;
  /** The original error. */
  cause?: unknown;
  /** What was wrong with the request, field by field. */
  issues?: readonly Issue[] | undefined;
  /** Headers for the answer, such as `Retry-After` or `WWW-Authenticate`. */
  headers?: Readonly<Record<string, string>>;
  /** What the programmer can do about it. It ends the error's message, and is never sent to an HTTP client. */
  advice?: string | undefined;
}

/**
 * A request cannot be read or answered. `handler` answers with its status, and below 500 with its message too.
 *
 * @example
 * ```ts
 * throw new WebApplicationError(404, 'There is no such order.');
 * ```
 */
export class WebApplicationError extends Error {
  static {
    this.prototype.name = 'WebApplicationError';
  }

  /** The status of the answer, from 400 to 599. */
  readonly status: number;
  /** What went wrong. */
  readonly code: string;
  /** What was wrong with the request, field by field. */
  readonly issues: readonly Issue[] | undefined;
  /** Headers for the answer. */
  readonly headers: Readonly<Record<string, string>> | undefined;

  constructor(status: number, message?: string, options?: WebApplicationErrorOptions) {
    if (!Number.isInteger(status) || status < 400 || status > 599) {
      throw new RangeError(`The status of an error must be an integer from 400 to 599, not ${show(status)}.`);
    }
    super(withAdvice(message ?? STATUS_CODES[status] ?? `Status ${status}`, options?.advice), options);
    this.status = status;
    this.code = options?.code ?? 'ERR_WEB_APPLICATION';
    this.issues = options?.issues;
    this.headers = options?.headers;
    if (options?.advice !== undefined) ADVICE.set(this, options.advice);
  }
}

const REQUEST_STATUS: Partial<Record<ProcessingCode, number>> = {
  ERR_ENTITY_MALFORMED: 400,
  ERR_ENTITY_TRUNCATED: 400,
  ERR_ENTITY_PARTIAL: 400,
  ERR_NO_CONTENT: 400,
  ERR_ENTITY_TOO_LARGE: 413,
  ERR_NO_READER: 415,
  ERR_UNSUPPORTED_CHARSET: 415,
  ERR_UNSUPPORTED_ENCODING: 415,
  ERR_POOL_EXHAUSTED: 503,
};

/** What the functions of guards and changes have thrown. It may be about another entity, such as an upstream's keys. */
const THROWN_BY_APPLICATION = new WeakSet<ProcessingError>();

/** Marks `error` as the application's own, so that the reader of an entity gets it as it is. */
export function markAsApplicationError(error: unknown): void {
  if (error instanceof ProcessingError) THROWN_BY_APPLICATION.add(error);
}

/** Whether `error`, which a reader has met, is a failure of the entity that it reads. */
export function isEntityFailure(error: unknown): error is ProcessingError {
  return error instanceof ProcessingError && !THROWN_BY_APPLICATION.has(error);
}

/** Whether a body was cut by a mistake in the application's own source. What Node and fetch throw has a code or a cause. */
export function isBugInSource({ code, cause }: ProcessingError): boolean {
  const isMistake = cause instanceof TypeError || cause instanceof RangeError || cause instanceof ReferenceError;
  return code === 'ERR_ENTITY_TRUNCATED' && isMistake && !('code' in cause) && cause.cause === undefined;
}

/** Gives a failure of a request's entity its status. Any other error is returned as it is. */
export function asRequestError<E>(error: E): E | WebApplicationError {
  if (!isEntityFailure(error)) return error;
  const { code, issues } = error;
  const status = isBugInSource(error) ? 500 : REQUEST_STATUS[code];
  if (status === undefined) return error;
  const advice = ADVICE.get(error);
  return new WebApplicationError(status, detailOf(error), { code, issues, advice, cause: error.cause ?? error });
}

/** Whether `error` is one of this package's, and so already says what happened. */
export function isClassified(error: unknown): error is IllegalStateError | ProcessingError | WebApplicationError {
  return error instanceof ProcessingError || error instanceof WebApplicationError || error instanceof IllegalStateError;
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  if (typeof error === 'string') return error;
  const message = (error as Partial<Error> | null | undefined)?.message;
  return typeof message === 'string' ? message : show(error);
}

/** A piece of another party's input for a message, which may reach a log: short, quoted and on one line. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}
