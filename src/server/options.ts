import { checkOptions, checkType } from '../base/arguments.ts';
import { WebApplicationError } from '../base/errors.ts';
import type { MediaType } from '../headers/media-type.ts';
import type { Request } from '../message/request.ts';
import { type MessageOptions, type Settings, settingsOf } from '../message/settings.ts';
import { mediaTypesOf } from '../providers/providers.ts';
import { statusOf } from './problems.ts';
import { TrustedProxies } from './trust.ts';

/** How {@link serve} and {@link handler} read requests and write answers. */
export interface HandlerOptions extends MessageOptions {
  /** The media types that a value may be written as, the preferred one first. A `qs` parameter weighs them. */
  produces?: readonly string[] | undefined;
  /** The media types or ranges that a request's entity may have. Any other is a 415. */
  consumes?: readonly string[] | undefined;
  /** Whether to compress answers of text, JSON, XML or JavaScript, as `Accept-Encoding` allows. The default is false. */
  compress?: boolean | undefined;
  /**
   * The addresses and CIDR ranges of the proxies in front, whose `X-Forwarded-*` headers are believed. `'unix'` stands
   * for every peer of a listener on a unix socket. The default is none.
   */
  trustProxy?: readonly string[] | undefined;
  /** Hears of every error that is answered or cuts the answer. The default logs those from 500 up. */
  onError?: ((error: unknown, request: Request) => void) | undefined;
  /** Called once for each request, when its answer is out or its client has left. It suits an access log. */
  onFinish?: ((finished: FinishedRequest) => void) | undefined;
}

/** How a request has ended. */
export interface FinishedRequest {
  /** The request, whose head can still be read. */
  readonly request: Request;
  /** The status of the answer, or 499 if the client left before there was one. */
  readonly status: number;
  /** The bytes of the request's body, as far as it was read, without framing. */
  readonly bytesReceived: number;
  /** The bytes of the answer's body, as far as it was written, without framing. */
  readonly bytesSent: number;
  /** The milliseconds since the head of the request came. */
  readonly duration: number;
  /** What was answered as an error, or cut the answer. It is `undefined` only if the whole answer went out. */
  readonly error: unknown;
}

/** How responses are written. */
export interface Policy {
  readonly settings: Settings;
  readonly produces: readonly MediaType[] | undefined;
  readonly compress?: boolean;
}

/** The application's function and its {@link HandlerOptions}, checked and with their defaults. */
export interface Application extends Policy {
  readonly proxies: TrustedProxies | undefined;
  readonly respond: (request: Request) => unknown;
  readonly report: (error: unknown, request: Request) => void;
  readonly onFinish: ((finished: FinishedRequest) => void) | undefined;
}

export function policyOf(options: MessageOptions & Pick<HandlerOptions, 'produces'>): Policy {
  const { produces } = checkOptions(options);
  return { settings: settingsOf('request', options), produces: produces && mediaTypesOf(produces) };
}

export function applicationOf(respond: Application['respond'], options: HandlerOptions): Application {
  const policy = policyOf(options);
  const { onFinish, trustProxy, compress = false } = options;
  const consumes = options.consumes && mediaTypesOf(options.consumes);
  return {
    ...policy,
    compress: checkType('compress', compress, 'boolean'),
    respond: consumes ? only(consumes, policy.settings.defaultMediaType, respond) : respond,
    proxies: trustProxy === undefined ? undefined : new TrustedProxies(trustProxy),
    report: reporterOf(options.onError),
    onFinish: onFinish === undefined ? undefined : logFailuresOf(checkType('onFinish', onFinish, 'function')),
  };
}

/** The `onError` option with its default, made safe to call. */
export function reporterOf<Rest extends unknown[]>(
  onError: ((error: unknown, ...rest: Rest) => unknown) | undefined,
): (error: unknown, ...rest: Rest) => void {
  if (onError !== undefined) return logFailuresOf(checkType('onError', onError, 'function'));
  return (...[error]) => {
    if (statusOf(error) >= 500) console.error(error);
  };
}

/** A callback of the application must not disturb a request, or end the process, by what it throws or rejects with. */
function logFailuresOf<Args extends unknown[]>(callback: (...args: Args) => unknown): (...args: Args) => void {
  return (...args) => void new Promise((resolve) => resolve(callback(...args))).catch(console.error);
}

function only(consumes: MediaType[], untyped: MediaType, respond: Application['respond']): Application['respond'] {
  const accept = consumes.join(', ');
  return (request) => {
    const mediaType = request.mediaType ?? untyped;
    if (consumes.some((range) => range.includes(mediaType))) return respond(request);
    // A length settles it, so a client that waits for `100 Continue` is not asked for the body.
    return Promise.resolve(Boolean(request.length) || request.hasEntity()).then((hasEntity) => {
      if (!hasEntity) return respond(request);
      throw new WebApplicationError(415, `The entity must be ${accept}, not ${mediaType.essence.slice(0, 100)}.`, {
        code: 'ERR_NO_READER',
        headers: { Accept: accept },
      });
    });
  };
}
