import type { AsyncResource } from 'node:async_hooks';
import { show } from '../base/arguments.ts';
import { currentContext } from '../base/context.ts';
import { IllegalStateError, WebApplicationError } from '../base/errors.ts';
import type { HeaderMap } from '../headers/header-map.ts';
import { keepingUpgrade } from '../headers/hop-by-hop.ts';
import { openTunnels, type TunnelEnd } from '../http1/tunnel.ts';
import { clientGone } from '../message/downstream.ts';
import type { Entity } from '../message/entity.ts';
import { answerToSend } from '../message/looking/send-answer.ts';
import { Response } from '../message/response.ts';
import type { Wire } from '../message/writing.ts';
import { bindSource } from '../stream/bound-source.ts';
import type { Channel } from '../stream/channel.ts';
import { compressed } from './compression.ts';
import type { Policy } from './options.ts';
import { problemOf } from './problems.ts';
import type { OutgoingResponse, Responder, ResponderListener } from './responder.ts';

const EVENT_STREAM = /^text\/event-stream\b/i;

/** Who hears how a delivery went. */
export interface Sender {
  /** The entity of the request that is answered. */
  readonly requestEntity: Entity | undefined;
  report(error: unknown): void;
  /** The answer is out, or the client has left. Called once. */
  closed(isAnswered: boolean): void;
}

/**
 * Gives one answer to a host, and closes it afterwards.
 *
 * A failure before the head has gone out is still answered: by a mapper, then by problem details, then by a plain 500.
 * After that the connection is cut.
 */
export class Delivery implements ResponderListener {
  /** Where the request came in. A socket, of this client or of an upstream, may call back in any other context. */
  readonly context: AsyncResource = currentContext();
  /** What was last given to the host. */
  outgoing: OutgoingResponse | undefined;
  readonly #responder: Responder;
  readonly #policy: Policy;
  readonly #sender: Sender;
  #response: Response | undefined;
  #wire: Wire | undefined;
  #failures = 0;
  #answeredError: unknown;
  #closed = false;
  #isFaultReported = false;

  constructor(responder: Responder, policy: Policy, sender: Sender) {
    this.#responder = responder;
    this.#policy = policy;
    this.#sender = sender;
    responder.listen(this);
  }

  /** Starts to write `response`. What fails at once is thrown, with nothing written; the rest goes to {@link fail}. */
  start(response: Response): void {
    if (this.#closed) return response.close();
    this.#response = response;
    const { buffering } = response.entity;
    if (buffering !== undefined) return this.#after(buffering, () => this.start(response));

    if (this.#responder.sent !== 'nothing') {
      throw new IllegalStateError('ERR_ENTITY_CLOSED', 'This request has already been answered.');
    }
    if (response.status < 200 && this.#tunnelOf(response) === undefined) {
      throw new RangeError(`Status ${response.status} is interim, and cannot end an exchange.`);
    }
    const wire = this.#wireOf(response);
    this.#wire = wire;
    if (wire.ready === undefined) this.#write(response, wire);
    else this.#after(wire.ready, () => this.#write(response, wire));
  }

  /** Answers with `error` if that is still possible, and cuts the connection if not. */
  fail(error: unknown): void {
    this.context.runInAsyncScope(() => this.#fail(error));
  }

  close(isAnswered: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#responder.stop();
    if (!isAnswered) this.reportFault();
    if (!isAnswered) this.#response?.entity.abandon(clientGone());
    this.#sender.closed(isAnswered);
    this.#release();
  }

  /** Reports, once, why the host has ended the request, if it has. */
  reportFault(): void {
    const { fault } = this.#responder;
    if (fault === undefined || this.#isFaultReported) return;
    this.#isFaultReported = true;
    this.context.runInAsyncScope(() => this.#sender.report(fault));
  }

  #fail(error: unknown): void {
    const responder = this.#responder;
    if (error !== undefined && error === responder.fault) return this.reportFault();
    const hasClient = !this.#closed && !responder.hasLeft;
    const isLeaving = error instanceof WebApplicationError && error.code === 'ERR_CLIENT_GONE';
    if (hasClient || !isLeaving) this.#sender.report(error);
    // An answer that something else has given stands.
    if (!hasClient || responder.sent === 'all') return;
    if (responder.sent === 'part' || this.#failures === 2) return responder.cut();
    this.#release();
    this.#failures++;
    this.#answeredError = error;
    try {
      this.start(this.#failures === 1 ? this.#answerTo(error) : problemOf(undefined));
    } catch (another) {
      this.fail(another);
    }
  }

  #wireOf(response: Response): Wire {
    const { settings, produces } = this.#policy;
    const insist = this.#failures > 0;
    return answerToSend(response, settings, {
      accept: response.built && this.#responder.requestHeader('accept'),
      produces: insist ? undefined : produces,
      insist,
      request: this.#sender.requestEntity,
      isHead: this.#responder.isHead,
      error: this.#answeredError,
    });
  }

  /** The tunnel that `response` opens, if it is the 101 that `forward` got for a handshake. */
  #tunnelOf({ status, entity }: Response): TunnelEnd | undefined {
    return status === 101 && this.#responder.offersTunnel ? openTunnels.get(entity) : undefined;
  }

  #write(response: Response, plain: Wire): void {
    const { status, givenReason } = response;
    const tunnel = this.#tunnelOf(response);
    if (tunnel !== undefined) openTunnels.delete(response.entity);
    tunnel?.checkOpen();
    plain.body?.checkHealthy();
    if (plain.body !== undefined) bindSource(plain.body, this.context, firstByteWaitOf(plain.body, plain.headers));
    let wire = this.#policy.compress ? compressed(plain, status, this.#responder) : plain;
    if (status === 426) wire = { ...wire, headers: keepingUpgrade(wire.headers) };
    this.#wire = wire;
    const body = this.#responder.isHead ? undefined : wire.body;

    const isBuilt = response.built !== undefined;
    this.outgoing = { status, reason: givenReason, wire, body, isBuilt, tunnel, message: response };
    this.#responder.write(this.outgoing);
  }

  #answerTo(error: unknown): Response {
    const mapper = this.#policy.settings.providers.mapperFor(error);
    if (mapper === undefined) return problemOf(error);
    const response = mapper.toResponse(error);
    if (response instanceof Response) return response;
    // An async mapper is refused, but its rejection must not end the process.
    Promise.resolve(response).catch((another: unknown) => this.#sender.report(another));
    throw new TypeError(`An exception mapper must return a Response, not ${show(response)}.`, { cause: error });
  }

  #after(promise: Promise<unknown>, next: () => void): void {
    promise.then(() => this.#closed || next()).catch((error: unknown) => this.fail(error));
  }

  #release(): void {
    this.#responder.stop();
    this.#wire?.body?.close();
    this.#response?.close();
    this.#wire = this.#response = undefined;
  }
}

/** The client of an event stream waits for the head to know that it is connected. */
function firstByteWaitOf(body: Channel, headers: HeaderMap): number {
  const isSilent = body.firstByteWait > 0 && body.received === 0;
  return isSilent && EVENT_STREAM.test(headers.get('content-type') ?? '') ? 0 : body.firstByteWait;
}
