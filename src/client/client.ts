import { checkSignal } from '../base/watchers.ts';
import { checkOptions, show } from '../base/arguments.ts';
import { contentLengthOf, HeaderMap, type HeaderSource } from '../headers/header-map.ts';
import { Entity } from '../message/entity.ts';
import { sendRequest } from '../message/looking/send-request.ts';
import { type EntityOptions, Message } from '../message/message.ts';
import { checkMethod, Request } from '../message/request.ts';
import { ResponseBuilder } from '../message/response-builder.ts';
import type { Response } from '../message/response.ts';
import { toWire } from '../message/writing.ts';
import type { Preferences } from '../providers/negotiation.ts';
import { NO_ANNOTATIONS } from '../providers/provider.ts';
import { type ClientStats, Connections } from './connections.ts';
import { Exchange, type OutgoingRequest } from './exchange.ts';
import { Mount } from './mount.ts';
import { type ClientOptions, configOf } from './options.ts';
import { checkPath, forwardedHeaders, forwardedPath, overlay } from './request-head.ts';
import { type CallTimeouts, type Timeouts, timeoutsOf } from './timeouts.ts';

/** A request for {@link Client.request}. */
export interface ClientRequest extends EntityOptions, CallTimeouts {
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
export interface ForwardOptions extends CallTimeouts {
  /** The path and the query, in place of the request's. */
  path?: string | undefined;
  /**
   * A prefix, such as `/app`, to serve the origin under. It is taken off the request's path, and added to the answer's
   * locations and cookies. A path that is not under it is a 404, and one with a dot segment a 400.
   */
  mount?: string | undefined;
  /** Headers in place of the request's of the same name. In a record, `undefined` removes one. */
  headers?: HeaderSource | undefined;
  /**
   * Any value that a writer takes, or a stream, in place of the request's body, or `null` for none. The headers that
   * described the old bytes are dropped.
   */
  entity?: unknown;
  /** Anything that the writer of `entity` looks at. */
  annotations?: readonly unknown[] | undefined;
  /** Aborts the request, or the body of its answer, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

const NO_PREFERENCES: Preferences = { accept: undefined, produces: undefined, forRequest: true };
const NO_OPTIONS = {};

/**
 * An HTTP client for one origin, over TCP or TLS. In HTTP/1.1 it reads answers straight into the pool.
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
  readonly #origin: URL;

  /** @param origin - A scheme, a host and a port. No request goes anywhere else. */
  constructor(origin: string | URL, options: ClientOptions = {}) {
    this.#connections = new Connections(configOf(origin, checkOptions(options)));
    this.#origin = new URL(origin);
  }

  /** Sends a request, and resolves when the head of its answer has come. */
  request(request: ClientRequest = NO_OPTIONS): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (typeof request !== 'object' || request === null)
        throw new TypeError(`request() takes { method, path }, not ${show(request)}.`);
      refuseBody(request);
      checkOptions(request);
      const method = checkMethod(request.method ?? 'GET');
      const path = checkPath(request.path ?? '/', method);
      const signal = checkSignal(request.signal);
      const timeouts = timeoutsOf(request, this.#connections.config.timeouts);
      const given = request.headers;
      // Another message's headers keep knowing which of them came from its peer.
      const headers = given instanceof HeaderMap ? given : overlay(new HeaderMap(), given);
      const sender = { method, path, signal, timeouts, downstream: undefined, principal: 'request()' } as const;
      this.#send(this.#withValue(sender, headers, request), undefined, resolve, reject);
    });
  }

  /**
   * Sends `request` on with its exact bytes, less its hop-by-hop headers and with the origin as its `Host`. If the
   * request's client leaves, the upstream request ends too.
   */
  forward(request: Request, options: ForwardOptions = NO_OPTIONS): Promise<Response> {
    return this.#forward(request, options, undefined);
  }

  /** @param running - The timeouts of a call that has had to wait. */
  #forward(request: Request, options: ForwardOptions, running: Timeouts | undefined): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (!(request instanceof Request)) {
        throw new TypeError(`forward() takes a Request of this package, not ${show(request)}. See fromNodeRequest().`);
      }
      const { method, entity, downstream } = request;
      const { buffering } = entity;
      const signal = checkSignal(checkOptions(options).signal);
      const { config } = this.#connections;
      const timeouts = running ?? timeoutsOf(options, config.timeouts);
      if (buffering !== undefined) {
        const again = (): void => resolve(this.#forward(request, options, timeouts));
        return this.#connections.postpone(buffering, { signal, timeouts }, again, reject);
      }
      const headers = forwardedHeaders(request, options, config);
      const mount =
        options.mount === undefined ? undefined : new Mount(options.mount, this.#origin, headers.get('host'));
      const path = options.path === undefined ? targetOf(request, mount) : checkPath(options.path, method);
      const answered = mount === undefined ? resolve : mount.rewriting(resolve);
      const principal = downstream?.connection;
      if (options.entity !== undefined) {
        const sender = { method, path, signal, timeouts, downstream, principal };
        return this.#send(this.#withValue(sender, headers, options), entity, answered, reject);
      }
      const wire = toWire(entity, headers, undefined, config.settings, NO_PREFERENCES);
      this.#send(
        { method, path, signal, timeouts, downstream, principal, wire, entity, lent: true },
        undefined,
        answered,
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

  /** A request whose body is a value or a stream that the application has given. */
  #withValue(
    sender: Omit<OutgoingRequest, 'wire' | 'entity' | 'lent'>,
    headers: HeaderMap,
    given: EntityOptions & { entity?: unknown },
  ): OutgoingRequest {
    // As JSON it would show its headers and the package's own state.
    if (given.entity instanceof Message || given.entity instanceof ResponseBuilder) {
      throw new TypeError('A message or a builder is not an entity. Pass its stream(), or use forward().');
    }
    const { settings } = this.#connections.config;
    const entity = Entity.built(given.entity, settings, contentLengthOf(headers));
    const wire = toWire(
      entity,
      headers,
      { annotations: given.annotations ?? NO_ANNOTATIONS },
      settings,
      NO_PREFERENCES,
    );
    return { ...sender, wire, entity, lent: false };
  }

  #send(
    request: OutgoingRequest,
    replaced: Entity | undefined,
    resolve: (response: Response) => void,
    reject: (error: unknown) => void,
  ): void {
    sendRequest(request, replaced, this.#start, resolve, reject);
  }

  readonly #start = (
    request: OutgoingRequest,
    resolve: (response: Response) => void,
    reject: (error: unknown) => void,
  ): void => {
    const connections = this.#connections;
    const { ready, body } = request.wire;
    if (ready === undefined) return new Exchange(connections, request, resolve, reject).start();
    const start = (): void => new Exchange(connections, request, resolve, reject).start();
    connections.postpone(ready, request, start, (error) => {
      if (request.lent) request.entity.giveBack();
      else body?.close();
      reject(error);
    });
  };
}

function targetOf(request: Request, mount: Mount | undefined): string {
  const target = forwardedPath(request);
  return mount === undefined ? target : mount.targetFor(target);
}

function refuseBody(request: ClientRequest & { body?: unknown }): void {
  if (request.entity !== undefined || request.body === undefined) return;
  throw new TypeError('request() takes what it sends as entity, not as body.');
}
