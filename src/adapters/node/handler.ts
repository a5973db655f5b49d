import type { NodeRequest } from './unread-upload.ts';
import { Caller, requestOf } from './from-request.ts';
import { checkType } from '../../arguments.ts';
import { ProcessingError, WebApplicationError } from '../../errors.ts';
import type { MediaType } from '../../headers/media-type.ts';
import { clientGone, type UpstreamRequest } from '../../message/downstream.ts';
import type { Request } from '../../message/request.ts';
import { ResponseBuilder } from '../../message/response-builder.ts';
import { Response } from '../../message/response.ts';
import type { MessageOptions } from '../../message/settings.ts';
import { mediaTypesOf } from '../../providers/providers.ts';
import { isThenable } from '../../stream/sinks.ts';
import { Delivery, type Policy, type Sender } from '../../server/delivery.ts';
import type { NodeResponse } from './response.ts';
import { policyOf, reporterOf } from './send.ts';

/** How {@link handler} reads requests and writes answers. */
export interface HandlerOptions extends MessageOptions {
  /** The media types that a value may be written as, the preferred one first. A `qs` parameter weighs them. */
  produces?: readonly string[] | undefined;
  /** The media types or ranges that a request's entity may have. Any other is a 415. */
  consumes?: readonly string[] | undefined;
  /** Hears of every error that is answered or cuts the answer. The default logs those from 500 up. */
  onError?: ((error: unknown, request: Request) => void) | undefined;
}

interface Route extends Policy {
  readonly respond: (request: Request) => unknown;
  readonly report: (error: unknown, request: Request) => void;
}

/**
 * A listener for `node:http` or `node:http2`. `respond` returns a `Response`, a value (200) or nothing (204), and
 * what it throws is answered too. Afterwards both messages are closed, and every answer that `forward` got.
 *
 * @example
 * ```ts
 * createServer(handler((request) => upstream.forward(request))).listen(8080);
 * ```
 */
export function handler(
  respond: (request: Request) => unknown,
  options: HandlerOptions = {},
): (req: NodeRequest, res: NodeResponse) => void {
  checkType('The first argument of handler()', respond, 'function');
  const policy = policyOf(options);
  const route: Route = {
    ...policy,
    respond: options.consumes
      ? only(mediaTypesOf(options.consumes), policy.settings.defaultMediaType, respond)
      : respond,
    report: reporterOf(options.onError),
  };
  return (req, res) => new Transaction(req, res, route).run();
}

function only(consumes: MediaType[], untyped: MediaType, respond: Route['respond']): Route['respond'] {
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

/**
 * One request, from its head until everything that was held for it is released. That is when the answer is out or
 * the client has left, the application has returned, and no upstream is still taking the upload.
 */
class Transaction extends Caller implements Sender {
  readonly #route: Route;
  readonly #request: Request;
  readonly #delivery: Delivery;
  #upstreams: UpstreamRequest[] | undefined;
  #responding = true;
  #closed = false;
  /** Why the work for this request was ended, if its client has left. */
  #gone: Error | undefined;

  constructor(req: NodeRequest, res: NodeResponse, route: Route) {
    super(req);
    this.#route = route;
    this.#request = requestOf(req, route.settings, this, res);
    this.#delivery = new Delivery(res, route, this);
  }

  run(): void {
    try {
      const result = this.#route.respond(this.#request);
      if (!isThenable(result)) return this.#answer(result);
      result.then(
        (value) => this.#answer(value),
        (error: unknown) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  override follow(upstream: UpstreamRequest): void {
    if (this.#gone !== undefined) throw this.#gone;
    if (this.#upstreams === undefined) this.#upstreams = [upstream];
    else this.#upstreams.push(upstream);
  }

  override finished(): void {
    this.#releaseIfOver();
  }

  report(error: unknown): void {
    this.#route.report(error, this.#request);
  }

  closed(answered: boolean): void {
    this.#closed = true;
    if (!answered) {
      const gone = (this.#gone = clientGone());
      for (const upstream of this.#upstreams ?? []) upstream.abort(gone);
      this.#request.entity.abort(new ProcessingError('ERR_ENTITY_TRUNCATED', 'The client left during its upload.'));
    }
    this.#releaseIfOver();
  }

  #answer(value: unknown): void {
    try {
      this.#delivery.start(responseOf(value));
    } catch (error) {
      this.#delivery.fail(error);
    }
    this.#responding = false;
    this.#releaseIfOver();
  }

  #fail(error: unknown): void {
    this.#delivery.fail(error);
    this.#responding = false;
    this.#releaseIfOver();
  }

  #releaseIfOver(): void {
    if (!this.#closed || this.#responding) return;
    const upstreams = this.#upstreams ?? [];
    for (const upstream of upstreams) upstream.close();
    if (!upstreams.some((upstream) => upstream.outlivesAnswer)) this.#request.close();
  }
}

function responseOf(value: unknown): Response {
  if (value instanceof Response) return value;
  if (value instanceof ResponseBuilder) return value.build();
  return (value === undefined || value === null ? Response.noContent() : Response.ok(value)).build();
}
