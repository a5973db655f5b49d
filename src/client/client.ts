import { checkSignal } from '../watchers.ts';
import { checkOptions, show } from '../arguments.ts';
import { contentLengthOf, HeaderMap, type HeaderSource } from '../headers/header-map.ts';
import { Entity } from '../message/entity.ts';
import { type EntityOptions, Message } from '../message/message.ts';
import { checkMethod, Request } from '../message/request.ts';
import { ResponseBuilder } from '../message/response-builder.ts';
import type { Response } from '../message/response.ts';
import { toWire } from '../message/writing.ts';
import type { Wishes } from '../providers/negotiation.ts';
import { NO_ANNOTATIONS } from '../providers/provider.ts';
import { type ClientStats, Connections } from './connections.ts';
import { Exchange, type OutgoingRequest } from './exchange.ts';
import { type ClientOptions, configOf } from './options.ts';
import { checkPath, forwardedHeaders, forwardedPath, overlay } from './request-head.ts';

/** A request for {@link Client.request}. */
export interface ClientRequest extends EntityOptions {
  /** The default is `GET`. */
  method?: string | undefined;
  /** The path and the query, percent-encoded. The default is `/`. */
  path?: string | undefined;
  /** The headers. The client frames the body itself. */
  headers?: HeaderSource | undefined;
  /** Any value that a writer takes, or a stream, which is taken over. */
  entity?: unknown;
  /** Aborts the request, or the body of its answer, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** What {@link Client.forward} changes of a request. */
export interface ForwardOptions {
  /** The path and the query, in place of the request's. */
  path?: string | undefined;
  /** Headers in place of the request's of the same name. In a record, `undefined` removes one. */
  headers?: HeaderSource | undefined;
  /** Aborts the request, or the body of its answer, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

const NO_WISHES: Wishes = { accept: undefined, produces: undefined, forRequest: true };
const NO_OPTIONS = {};

/**
 * An HTTP/1.1 client for one origin, over TCP or TLS, that reads answers straight into the pool.
 *
 * An answer holds its connection until it is read or closed. Methods that return a promise reject and never throw.
 *
 * @example
 * ```ts
 * const upstream = new Client('http://127.0.0.1:9000', { headersTimeout: 5000 });
 * const products = await (await upstream.request({ path: '/products' })).json();
 * ```
 */
export class Client {
  readonly #connections: Connections;

  /** @param origin - A scheme, a host and a port. No request goes anywhere else. */
  constructor(origin: string | URL, options: ClientOptions = {}) {
    this.#connections = new Connections(configOf(origin, checkOptions(options)));
  }

  /** Sends a request, and resolves when the head of its answer has come. */
  request(request: ClientRequest = NO_OPTIONS): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (typeof request !== 'object' || request === null)
        throw new TypeError(`request() takes { method, path }, not ${show(request)}.`);
      const { settings } = this.#connections.config;
      const method = checkMethod(request.method ?? 'GET');
      const path = checkPath(request.path ?? '/', method);
      const signal = checkSignal(request.signal);
      const given = request.headers;
      // Another message's headers keep knowing which of them came from its peer.
      const headers = given instanceof HeaderMap ? given : overlay(new HeaderMap(), given);
      const entity = Entity.built(entityOf(request), settings, contentLengthOf(headers));
      const wire = toWire(entity, headers, { annotations: request.annotations ?? NO_ANNOTATIONS }, settings, NO_WISHES);
      const start = (): void =>
        this.#start(
          { method, path, wire, entity, lent: false, downstream: undefined, principal: 'request()', signal },
          resolve,
          reject,
        );
      if (wire.ready === undefined) start();
      else this.#connections.postpone(wire.ready, signal, start, (error) => (wire.body?.close(), reject(error)));
    });
  }

  /**
   * Sends `request` on with its exact bytes, less its hop-by-hop headers and with the origin as its `Host`. If the
   * request's client leaves, the upstream request ends too.
   */
  forward(request: Request, options: ForwardOptions = NO_OPTIONS): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (!(request instanceof Request)) {
        throw new TypeError(`forward() takes a Request of this package, not ${show(request)}. See fromNodeRequest().`);
      }
      const { method, entity, downstream } = request;
      const { buffering } = entity;
      const signal = checkSignal(checkOptions(options).signal);
      if (buffering !== undefined) {
        return this.#connections.postpone(buffering, signal, () => resolve(this.forward(request, options)), reject);
      }
      const { config } = this.#connections;
      const path = options.path === undefined ? forwardedPath(request) : checkPath(options.path, method);
      const headers = forwardedHeaders(request, options.headers, config);
      const wire = toWire(entity, headers, undefined, config.settings, NO_WISHES);
      this.#start(
        { method, path, wire, entity, lent: true, downstream, principal: downstream?.connection, signal },
        resolve,
        reject,
      );
    });
  }

  /** The connections and the queue at this moment. */
  stats(): ClientStats {
    return this.#connections.stats();
  }

  /** Takes no more requests, and resolves when those that are running or queued have finished. */
  close(): Promise<void> {
    return this.#connections.close();
  }

  /** Takes no more requests, and fails those that are running or queued. */
  destroy(): void {
    this.#connections.destroy();
  }

  #start(request: OutgoingRequest, resolve: (response: Response) => void, reject: (error: unknown) => void): void {
    new Exchange(this.#connections, request, resolve, reject).start();
  }
}

function entityOf(request: ClientRequest & { body?: unknown }): unknown {
  const { entity } = request;
  if (entity === undefined && request.body !== undefined) {
    throw new TypeError('request() takes what it sends as entity, not as body.');
  }
  // As JSON it would show its headers and the package's own state.
  if (entity instanceof Message || entity instanceof ResponseBuilder) {
    throw new TypeError('A message or a builder is not an entity. Pass its stream(), or use forward().');
  }
  return entity;
}
