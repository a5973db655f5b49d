import type { AsyncResource } from 'node:async_hooks';
import { type Channel as DiagnosticsChannel, channel as diagnostics } from 'node:diagnostics_channel';
import { watchAbort } from '../base/watchers.ts';
import type { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import { Snapshot } from '../buffer/snapshot.ts';
import { currentContext } from '../base/context.ts';
import { IllegalStateError, ProcessingError } from '../base/errors.ts';
import { HeaderMap } from '../headers/header-map.ts';
import { Trailers } from '../headers/trailers.ts';
import type { SocketReader } from '../http1/socket-reader.ts';
import { openTunnels, TunnelEnd } from '../http1/tunnel.ts';
import { Entity } from '../message/entity.ts';
import type { Downstream, UpstreamRequest } from '../message/downstream.ts';
import { Response } from '../message/response.ts';
import type { Wire } from '../message/writing.ts';
import { bindSource } from '../stream/bound-source.ts';
import { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import type { FramedHead } from '../http1/body-writer.ts';
import type { ResponseHead } from '../http1/response-head.ts';
import type { Call, Connections } from './connections.ts';
import { clientClosed, type Failure } from './failure.ts';
import { http2HeadOf } from './http2/request-head.ts';
import type { Carrier, PendingRequest, Principal } from './pending-request.ts';
import { finishHead, formatHandshake, formatRequestHead, type OutgoingRequestHead } from './request-head.ts';
import type { Timeouts } from './timeouts.ts';

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);
/** How often a request that an HTTP/2 upstream has refused is sent again. */
const MAX_REFUSALS = 3;

const onStart = diagnostics('entity-stream:request:start');
const onAnswer = diagnostics('entity-stream:request:answer');
const onFailure = diagnostics('entity-stream:request:failure');

/** A request that is ready to be sent. */
export interface OutgoingRequest extends Call {
  readonly method: string;
  readonly path: string;
  readonly wire: Wire;
  readonly entity: Entity;
  /** Whether the entity belongs to a message that outlives the exchange. */
  readonly lent: boolean;
  /** The client that it is forwarded for. */
  readonly downstream: Downstream | undefined;
  readonly principal: Principal | undefined;
}

/** One request and its answer, over as many connections as its retries take. */
export class Exchange implements PendingRequest, UpstreamRequest {
  readonly head: OutgoingRequestHead;
  readonly isHead: boolean;
  body: Channel | undefined;
  connection: Carrier | undefined;
  needsHttp1: boolean;

  readonly #connections: Connections;
  readonly #request: OutgoingRequest;
  readonly #resolve: (response: Response) => void;
  readonly #reject: (error: unknown) => void;
  /** A written value, kept so that it can be sent again. */
  #kept: Snapshot | undefined;
  /** The length of the body, -1 if it was unknown at the start, and `undefined` for none. */
  readonly #length: number | undefined;
  /** Where the request was made. A socket calls back in the context of whoever opened it. */
  readonly #context: AsyncResource = currentContext();
  #retries: number;
  #refusals = 0;
  /** Whether the present try, and whether an earlier one, can have reached the upstream. */
  #isSent = false;
  #wasSent = false;
  #mayRetryStale = true;
  #answer: Entity | undefined;
  #trailers: Trailers | undefined;
  #tunnel: TunnelEnd | undefined;
  #finished = false;
  #unwatch: (() => void) | undefined;
  #untime: (() => void) | undefined;
  #subject: object | undefined;

  constructor(
    connections: Connections,
    request: OutgoingRequest,
    resolve: (response: Response) => void,
    reject: (error: unknown) => void,
  ) {
    const { method, path, wire } = request;
    const { config } = connections;
    const upgrades = request.downstream?.offersTunnel === true && wire.body === undefined;
    this.head = upgrades
      ? formatHandshake(path, wire.headers, config)
      : formatRequestHead(method, path, wire.headers, config);
    this.needsHttp1 = upgrades || this.head.logsIn;
    this.isHead = method === 'HEAD';
    this.body = wire.body;
    this.#length = wire.body?.knownLength;
    this.#connections = connections;
    this.#request = request;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#retries = connections.config.retries;
  }

  get outlivesAnswer(): boolean {
    return this.connection?.isUploadingPastAnswer === true;
  }

  get principal(): Principal | undefined {
    return this.#request.principal;
  }

  get isRepeatable(): boolean {
    return this.body === undefined && IDEMPOTENT.has(this.#request.method);
  }

  get timeouts(): Timeouts {
    return this.#request.timeouts;
  }

  start(): void {
    const { body } = this;
    const { signal, downstream, entity, method } = this.#request;
    // Before the checks, because a subscriber may abort the request or close the client.
    if (onStart.hasSubscribers) onStart.publish({ request: this.#describe() });
    try {
      signal?.throwIfAborted();
      if (this.#connections.isClosing) throw clientClosed();
      body?.checkHealthy();
      downstream?.follow(this);
    } catch (error) {
      return this.#finish({ error });
    }
    if (entity.isValue && body?.ended && (IDEMPOTENT.has(method) || this.#connections.config.http2)) {
      this.#kept = new Snapshot(body.buffer);
      this.body = Channel.over(this.#kept);
    }
    if (body !== undefined) bindSource(body, this.#context);
    if (signal !== undefined) this.#unwatch = watchAbort(signal, () => this.abort(signal.reason as Error));
    if (this.timeouts !== this.#connections.config.timeouts) {
      this.#untime = this.#connections.time(this.timeouts, (error) => this.#expire(error));
    }
    this.#connections.dispatch(this);
  }

  frameHead(): FramedHead {
    return finishHead(this.head, this.#request.method, this.#beginSending());
  }

  http2Head(): string[] {
    const length = this.#beginSending();
    // A length of 0 would make the request look whole before its source has ended.
    const isUnproven = length === 0 && !this.body!.ended;
    return http2HeadOf(this.head.fields!, this.#request, isUnproven ? -1 : length, this.#connections.config);
  }

  answered(status: number, reason: string | undefined, headers: HeaderMap, body?: Channel, mayTrail = false): void {
    this.#answer = Entity.received(body && EntityStream.over(body), this.#connections.config.settings);
    const response = Response.of(status, reason, headers, this.#answer);
    if (body !== undefined && mayTrail) response.knownTrailers = this.#trailers = new Trailers(true);
    this.#resolve(response);
    if (onAnswer.hasSubscribers) this.#publish(onAnswer, { request: this.#describe(), response });
  }

  trailed(fields: readonly string[]): void {
    this.#trailers?.arrive(fields);
  }

  switched(head: ResponseHead, reader: SocketReader, early: ChunkBuffer): void {
    const { tunnels, isClosing } = this.#connections;
    const tunnel = new TunnelEnd(reader, early, () => {
      tunnels.delete(tunnel);
      this.#finish(undefined);
    });
    tunnels.add(tunnel);
    this.#tunnel = tunnel;
    this.connection = undefined;
    this.#untime?.();
    this.answered(head.status, head.reason, HeaderMap.ofLines(head.lines));
    openTunnels.set(this.#answer!, tunnel);
    if (isClosing) tunnel.destroy();
  }

  detached(failure?: Failure): void {
    const carrier = this.connection;
    const lost = failure?.lost;
    this.connection = undefined;
    const isUndone = (lost === 'refused' || lost === 'surplus') && this.#isBodyWhole();
    this.#wasSent ||= this.#isSent && !isUndone;
    this.#isSent = false;
    if (lost !== undefined && this.#rewind(lost)) this.#connections.retry(this, carrier);
    else this.#finish(failure);
  }

  abort(error: Error): void {
    if (this.#finished) return this.#answer?.abandon(error);
    if (this.#tunnel !== undefined) return this.#tunnel.destroy();
    if (this.connection !== undefined) return this.connection.destroy({ error, isAbort: true });
    this.#connections.withdraw(this);
    this.#finish({ error });
  }

  close(): void {
    this.#tunnel?.destroy();
    if (this.#answer !== undefined) return this.#answer.close();
    if (this.#finished) return;
    const message = 'The handler returned before this forward() had its answer. Await it, or use request().';
    this.abort(new IllegalStateError('ERR_ENTITY_CLOSED', message));
  }

  /** Gives the length with which to frame the body, as `#length` has it. */
  #beginSending(): number | undefined {
    this.#isSent = true;
    // A stream that stood for a body and has ended without a byte was none.
    const provedEmpty = this.#length === -1 && this.body!.knownLength === 0;
    return provedEmpty ? undefined : this.#length;
  }

  #expire(error: ProcessingError): void {
    // The answer has had its last byte.
    if (this.outlivesAnswer) return;
    this.abort(Object.assign(error, { requestSent: this.#isSent || this.#wasSent }));
  }

  /** Makes ready to send again, if that is allowed. */
  #rewind(lost: NonNullable<Failure['lost']>): boolean {
    const { body } = this;
    if (lost === 'unsent') return true;
    if (!this.#isBodyWhole() || !this.#spendTry(lost)) return false;
    if (body?.snapshot !== undefined) body.rewind(body.snapshot);
    return true;
  }

  #isBodyWhole(): boolean {
    const { body } = this;
    if (body === undefined) return true;
    if (body.closed || body.failed) return false;
    return body.snapshot === undefined ? body.position === 0 : !body.snapshot.released;
  }

  #spendTry(lost: Failure['lost']): boolean {
    // The upstream has taken other requests, so these tries come to an end.
    if (lost === 'surplus') return true;
    if (lost === 'refused') return this.#refusals++ < MAX_REFUSALS;
    if (!IDEMPOTENT.has(this.#request.method)) return false;
    if (lost !== 'reused' || !this.#mayRetryStale) return this.#retries-- > 0;
    this.#mayRetryStale = false;
    return true;
  }

  #finish(failure: Failure | undefined): void {
    if (this.#finished) return;
    this.#finished = true;
    const { downstream, entity, wire } = this.#request;
    this.#unwatch?.();
    this.#untime?.();
    this.#kept?.release();
    if (entity.isValue) wire.body?.close();
    else if (this.#request.lent) entity.giveBack();
    else entity.close();
    if (failure !== undefined) this.#fail(failure);
    downstream?.finished(this);
  }

  #fail({ error }: Failure): void {
    // The error knows of the last try alone.
    const hidesEarlierTry = this.#wasSent && error instanceof ProcessingError && error.requestSent === false;
    if (hidesEarlierTry) Object.assign(error, { requestSent: true });
    this.#reject(error);
    if (onFailure.hasSubscribers) this.#publish(onFailure, { request: this.#describe(), error });
  }

  #publish(channel: DiagnosticsChannel, message: object): void {
    this.#context.runInAsyncScope(() => channel.publish(message));
  }

  /** The same object in every event of this exchange. */
  #describe(): object {
    const { method, path } = this.#request;
    return (this.#subject ??= { origin: this.#connections.config.origin, method, path });
  }
}
