import { ProcessingError } from '../base/errors.ts';
import type { Downstream, DownstreamConnection, DownstreamPeer, UpstreamRequest } from '../message/downstream.ts';
import { clientGone } from '../message/downstream.ts';
import type { Entity } from '../message/entity.ts';
import type { Request } from '../message/request.ts';
import { ResponseBuilder } from '../message/response-builder.ts';
import { refuseFetchResponse } from '../message/foreign.ts';
import { Response } from '../message/response.ts';
import { isThenable } from '../stream/sinks.ts';
import { Delivery, type Sender } from './delivery.ts';
import type { Application } from './options.ts';
import { type ReceivedRequest, requestOf } from './received.ts';
import type { Responder } from './responder.ts';
import { Tally } from './tally.ts';

const NO_UPSTREAMS: readonly UpstreamRequest[] = [];

/**
 * One request under any host, from its head until everything that was held for it is released. That is when the answer
 * is out or the client has left, the application has returned, and no upstream is still taking the upload.
 */
export class Transaction implements Downstream, Sender {
  readonly #application: Application;
  readonly #responder: Responder;
  readonly #request: Request;
  readonly #delivery: Delivery;
  readonly #refusal: Error | undefined;
  #upstreams = NO_UPSTREAMS;
  #hasReturned = false;
  #closed = false;
  /** Why the work for this request was ended, if its client has left. */
  #gone: Error | undefined;
  #aborter: AbortController | undefined;
  #tally: Tally | undefined;

  constructor(application: Application, received: ReceivedRequest, responder: Responder) {
    this.#application = application;
    this.#responder = responder;
    this.#refusal = received.refusal;
    if (application.onFinish !== undefined) this.#tally = new Tally(received.body);
    this.#request = requestOf(received, application.settings, this);
    this.#delivery = new Delivery(responder, application, this);
  }

  /** Calls the application, and answers with what it returns or throws. */
  run(): void {
    if (this.#refusal !== undefined) return this.#fail(this.#refusal);
    // In a scope of its own, so that a store which the application enters does not stay with the connection.
    this.#delivery.context.runInAsyncScope(() => this.#respond());
  }

  // What the request and its upstream requests ask.

  get peer(): DownstreamPeer {
    return this.#responder.peer;
  }

  get clientAddress(): string | undefined {
    return this.#responder.peer.clientAddress(this.#responder.requestHeader('x-forwarded-for'));
  }

  get connection(): DownstreamConnection | undefined {
    return this.#responder.connection;
  }

  get offersTunnel(): boolean {
    return this.#responder.offersTunnel;
  }

  get signal(): AbortSignal {
    this.#aborter ??= new AbortController();
    if (this.#gone !== undefined) this.#aborter.abort(this.#gone);
    return this.#aborter.signal;
  }

  follow(upstream: UpstreamRequest): void {
    if (this.#gone !== undefined) throw this.#gone;
    this.#upstreams = this.#upstreams.length === 0 ? [upstream] : [...this.#upstreams, upstream];
  }

  finished(): void {
    this.#releaseIfOver();
  }

  // What the delivery asks and says.

  get requestEntity(): Entity {
    return this.#request.entity;
  }

  report(error: unknown): void {
    this.#tally?.note(error);
    this.#application.report(error, this.#request);
  }

  closed(isAnswered: boolean): void {
    this.#closed = true;
    if (!isAnswered) this.#delivery.context.runInAsyncScope(() => this.#abort());
    this.#releaseIfOver();
  }

  #respond(): void {
    try {
      const result = this.#application.respond(this.#request);
      if (!isThenable(result)) return this.#answer(result);
      result.then(
        (value) => this.#answer(value),
        (error: unknown) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  #answer(value: unknown): void {
    try {
      this.#delivery.start(responseOf(value));
    } catch (error) {
      this.#delivery.fail(error);
    }
    this.#returned();
  }

  #fail(error: unknown): void {
    this.#delivery.fail(error);
    this.#returned();
  }

  #returned(): void {
    this.#hasReturned = true;
    this.#responder.returned?.();
    this.#releaseIfOver();
  }

  #abort(): void {
    this.#gone = clientGone();
    this.#tally?.note(this.#gone);
    for (const upstream of this.#upstreams) upstream.abort(this.#gone);
    this.#request.entity.abort(this.#responder.fault ?? uploadCut());
    this.#aborter?.abort(this.#gone);
  }

  #releaseIfOver(): void {
    if (!this.#closed) return;
    if (this.#hasReturned) for (const upstream of this.#upstreams) upstream.close();
    if (this.#upstreams.some((upstream) => upstream.outlivesAnswer)) return;
    this.#delivery.reportFault();
    // Whether or not the application has returned, which it may never do.
    if (this.#tally !== undefined) this.#finish(this.#tally);
    if (this.#hasReturned) this.#request.close();
  }

  #finish(tally: Tally): void {
    const { context, outgoing } = this.#delivery;
    this.#tally = undefined;
    context.runInAsyncScope(() => this.#application.onFinish!(tally.summary(this.#request, this.#responder, outgoing)));
  }
}

function uploadCut(): Error {
  return new ProcessingError('ERR_ENTITY_TRUNCATED', 'The client left during its upload.');
}

function responseOf(value: unknown): Response {
  if (value instanceof Response) return value;
  if (value instanceof ResponseBuilder) return value.build();
  refuseFetchResponse(value);
  return (value === undefined || value === null ? Response.noContent() : Response.ok(value)).build();
}
