import { show } from '../../base/arguments.ts';
import { HeaderMap } from '../../headers/header-map.ts';
import { forgetCoding } from '../../headers/representation.ts';
import type { Entity } from '../../message/entity.ts';
import { receivedEntity } from '../../message/message.ts';
import { clientGone, type Downstream, type DownstreamPeer, type UpstreamRequest } from '../../message/downstream.ts';
import { Request, splitAbsoluteTarget } from '../../message/request.ts';
import { allowsEntity, Response } from '../../message/response.ts';
import { type MessageOptions, type Settings, settingsOf } from '../../message/settings.ts';
import { hasZstd } from '../../formats/codings/decompressor.ts';
import { hostRefusal } from '../../server/received.ts';
import { watchAbort } from '../../base/watchers.ts';
import { reasonOf } from '../answer.ts';
import { takenEntity } from '../taken.ts';

type FetchMessage = globalThis.Request | globalThis.Response;

const TAKEN =
  'The body was already taken, most likely by middleware or a call of json(), text() or getReader(). ' +
  'Call fromFetch() before that, or use the value that was read.';

/**
 * The {@link Request} for a request of the fetch API, as Hono has one. It takes the body over. Its `url` is the path
 * and the query, the host goes into `Host`, and a `forward()` of it ends when its signal aborts.
 *
 * @example
 * ```ts
 * app.all('*', async (c) => toFetch(await upstream.forward(fromFetch(c.req.raw))));
 * ```
 */
export function fromFetch(
  request: Pick<globalThis.Request, 'method' | 'url' | 'signal' | 'bodyUsed'>,
  options?: MessageOptions,
): Request;
/**
 * The {@link Response} for a response of the fetch API. It takes the body over. Where Node's `fetch()` has already
 * decoded the body, the headers that describe the coded bytes are dropped and the entity tag is made weak.
 *
 * @example
 * ```ts
 * const response = fromFetch(await fetch('http://127.0.0.1:9000/products'));
 * ```
 */
export function fromFetch(
  response: Pick<globalThis.Response, 'status' | 'type' | 'bodyUsed'>,
  options?: MessageOptions,
): Response;
export function fromFetch(given: object, options?: MessageOptions): Request | Response {
  const message = given as FetchMessage;
  // By shape, because servers and undici bring classes of their own, and may replace the global ones.
  if (typeof message !== 'object' || message === null || !('bodyUsed' in message)) {
    throw new TypeError(`fromFetch() takes a Request or Response of fetch (c.req.raw in Hono), not ${show(message)}.`);
  }
  return 'method' in message
    ? requestOf(message, settingsOf('request', options))
    : responseOf(message, settingsOf('response', options));
}

function requestOf(request: globalThis.Request, settings: Settings): Request {
  const headers = new HeaderMap(request.headers);
  const url = request.url.split('#', 1)[0]!;
  const target = splitAbsoluteTarget(url);
  const refusal = hostRefusal(headers.get('host'), url);
  if (target !== undefined) headers.set('Host', target.host);
  const entity = entityOf(request, headers, settings, true);
  return Request.of(request.method, target?.path ?? url, headers, entity, new FetchDownstream(request, refusal));
}

function responseOf(response: globalThis.Response, settings: Settings): Response {
  // First, because the Response of @hono/node-server forgets changes to its headers once anything else is read.
  const headers = new HeaderMap(response.headers);
  const { status } = response;
  if (status === 0) throw new TypeError(`A fetch Response of type ${show(response.type)} has no status and no body.`);
  if (wasDecoded(response, headers)) forgetCoding(headers);
  const entity = entityOf(response, headers, settings, allowsEntity(status));
  return Response.of(status, reasonOf(response.statusText, isFromNetwork(response)), headers, entity);
}

function entityOf(message: FetchMessage, headers: HeaderMap, settings: Settings, mayHaveEntity: boolean): Entity {
  const { body } = message;
  if (!message.bodyUsed && !body?.locked) return receivedEntity(body, headers, settings, mayHaveEntity);
  const wasEmpty = headers.get('content-length') === '0';
  return wasEmpty ? receivedEntity(null, headers, settings, false) : takenEntity(TAKEN, settings);
}

function isFromNetwork({ type }: globalThis.Response): boolean {
  return type === 'basic' || type === 'cors';
}

/** fetch decodes a body from the network if it knows every one of its codings, and otherwise undoes none. */
function wasDecoded(response: globalThis.Response, headers: HeaderMap): boolean {
  const codings = headers.get('content-encoding');
  if (codings === undefined || response.body === null || !isFromNetwork(response)) return false;
  return codings.split(',').every((coding) => fetchKnows(coding.trim().toLowerCase()));
}

function fetchKnows(coding: string): boolean {
  if (coding !== 'zstd') return ['gzip', 'x-gzip', 'deflate', 'br'].includes(coding);
  // Node's fetch is undici's, which has zstd from 7.11 on.
  const [major = 0, minor = 0] = (process.versions.undici ?? '').split('.').map(Number);
  return hasZstd && (major > 7 || (major === 7 && minor >= 11));
}

/** The client of a fetch Request. It listens to the signal only while an upstream request runs. */
class FetchDownstream implements Downstream {
  /** The whole request, because its signal stops following its source once the request is collected. */
  readonly #request: globalThis.Request;
  readonly #refusal: Error | undefined;
  readonly #watched = new Map<UpstreamRequest, () => void>();

  constructor(request: globalThis.Request, refusal: Error | undefined) {
    this.#refusal = refusal;
    this.#request = request;
  }

  get peer(): DownstreamPeer {
    return { isSecure: this.#request.url.startsWith('https:') };
  }

  get signal(): AbortSignal {
    return this.#request.signal;
  }

  follow(upstream: UpstreamRequest): void {
    const { signal } = this.#request;
    if (this.#refusal !== undefined) throw this.#refusal;
    if (signal.aborted) throw clientGone();
    const left = (): void => upstream.abort(clientGone());
    this.#watched.set(upstream, watchAbort(signal, left));
  }

  finished(upstream: UpstreamRequest): void {
    this.#watched.get(upstream)?.();
    this.#watched.delete(upstream);
  }
}
