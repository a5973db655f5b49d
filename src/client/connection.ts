import type { Socket } from 'node:net';
import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import { contained } from '../base/contain.ts';
import { HeaderMap } from '../headers/header-map.ts';
import { type BodyOwner, BodyWriter, type FramedHead, writeWhole } from '../http1/body-writer.ts';
import { Deadline } from '../base/clock.ts';
import { followsOrderlyEnd } from '../http1/direct-write.ts';
import { protocolError, type ResponseHead } from '../http1/response-head.ts';
import { ResponseParser } from '../http1/response-parser.ts';
import { type SocketListener, SocketReader } from '../http1/socket-reader.ts';
import { afterWrites } from '../http1/socket.ts';
import { type QueuedWriter, queueWrite } from '../http1/write-queue.ts';
import { Channel, type Source } from '../stream/channel.ts';
import type { Caller } from './dialer.ts';
import { type Failure, headBrokeOff, notLetOut, timedOut, unanswered, unreachable } from './failure.ts';
import type { Carrier, ConnectionOwner, PendingRequest, Principal } from './pending-request.ts';
import { type ForwardProxy, refusalOfProxy } from './proxy.ts';
import { Reuse } from './reuse.ts';
import { afterNextPoll, encryptedBytesRead, failOnWriteErrors, probeReset, surviveWriteErrors } from './socket.ts';

/** An unread rest is drained to save the connection if it is this small and comes this soon. */
const MAX_DRAIN = 128 * 1024;
const DRAIN_MS = 250;
/** A proxy that leaves a connection open for this long does not close after each answer. */
const KEPT_MS = 1000;

/**
 * | Phase      | Waits for                              | For            | Then                      |
 * | ---------- | -------------------------------------- | -------------- | ------------------------- |
 * | connecting | TCP, a proxy's tunnel and TLS          | connectTimeout | assigned                  |
 * | assigned   | the end of the turn, to write          | a turn or two  | waiting                   |
 * | waiting    | the head, while the request is written | headersTimeout | body                      |
 * | body       | the rest of the response               | bodyTimeout    | idle, uploading, draining |
 * | draining   | the rest of a response nobody wants    | DRAIN_MS       | idle                      |
 * | uploading  | the rest of a request accepted early   | headersTimeout | idle                      |
 * | idle       | the next request                       | idleTimeout    | assigned                  |
 *
 * A timeout, a failure or any doubt leads to `closed`. So does a 101, after which the socket belongs to a tunnel.
 */
type Phase = 'connecting' | 'assigned' | 'waiting' | 'body' | 'draining' | 'uploading' | 'idle' | 'closed';

/** How a request that meets the rest of an earlier response has lost its connection. */
const STRAY_BYTES: Partial<Record<Phase, Failure['lost']>> = { assigned: 'unsent', waiting: 'reused' };

/**
 * One socket to the origin, which carries one exchange at a time. It is idle only once every byte of the request has
 * left, and then refers to nothing of that exchange.
 *
 * A call to the request or to a body runs the application's code, which may close the body or destroy the connection.
 * So the state is set before such a call, and read again after it.
 */
export class Connection implements Carrier, Caller, SocketListener, Source, BodyOwner, QueuedWriter {
  readonly #owner: ConnectionOwner<Connection>;
  readonly #reader: SocketReader;
  readonly #parser: ResponseParser;
  readonly #reuse: Reuse;
  readonly #deadline = new Deadline();
  /** The proxy that reads its requests, as opposed to one that is a tunnel. */
  readonly #proxy: ForwardProxy | undefined;
  readonly #readsIntoPool: boolean;
  #socket: Socket;
  #phase: Phase = 'connecting';
  #request: PendingRequest | undefined;
  #upload: BodyWriter | undefined;
  #writeError: Error | undefined;
  #body: Channel | undefined;
  #hasResponseBegun = false;
  #drained = 0;
  /** Whether the upstream's end of the connection may still lie unread behind the last response. */
  #mayHaveEnded = false;
  /** Over TLS, how much had come from the network when the request was sent. */
  #readBeforeSend: number | undefined;

  /** @param socket - One that was opened for HTTP/2, and is to be given to {@link connected}. */
  constructor(owner: ConnectionOwner<Connection>, request: PendingRequest, socket?: Socket) {
    const { config, dialer } = owner;
    this.#owner = owner;
    this.#request = request;
    this.#parser = new ResponseParser(config.maxHeadSize, config.lenient);
    this.#reuse = new Reuse(config.maxConnectionAge);
    this.#deadline.set(config.connectTimeout);
    this.#reader = new SocketReader(config.settings.pool, this);
    const isTunnel = dialer.tunnels(request.head);
    this.#proxy = isTunnel ? undefined : config.proxy;
    this.#readsIntoPool = !isTunnel && socket === undefined;
    if (this.#readsIntoPool) this.#socket = dialer.open(this, this.#reader.onread());
    else this.#socket = socket ?? dialer.openFor(this, ['http/1.1']);
    request.connection = this;
  }

  /** Whether anything is awaited of it. */
  get isWorking(): boolean {
    return this.#phase !== 'idle' && !this.#reader.paused;
  }

  get isUploadingPastAnswer(): boolean {
    return this.#phase === 'uploading';
  }

  /** Whether it serves no request. */
  get isSpare(): boolean {
    return this.#phase === 'idle' || this.#phase === 'draining';
  }

  /** Who has logged it in, if anyone has. */
  get principal(): Principal | undefined {
    return this.#reuse.principal;
  }

  /** Whether the last response asked for credentials. */
  get isChallenged(): boolean {
    const status = this.#parser.head?.status;
    return status === 401 || status === 407;
  }

  /** Whether it may carry `request`, once it is idle. */
  suits({ principal, head, isRepeatable }: PendingRequest): boolean {
    if (this.principal !== undefined) return this.principal === principal;
    if (this.#proxy === undefined) return true;
    const staysOpen = this.#proxy.keepsConnections || this.#parser.head!.lines.connection !== undefined;
    return (staysOpen || isRepeatable) && !this.#owner.dialer.tunnels(head);
  }

  send(request: PendingRequest): void {
    request.connection = this;
    this.#request = request;
    this.#phase = 'assigned';
    this.#deadline.set(Infinity);
    if (this.#mayHaveEnded) return;
    // A body that is still arriving would have to be paused meanwhile.
    if (request.body?.open) this.writeQueued();
    else queueWrite(this);
  }

  writeQueued(): void {
    if (this.#phase !== 'assigned') return;
    if (this.#reuse.isStale) return this.closed(new Error('the connection was idle for too long'));
    const request = this.#request!;
    const { config } = this.#owner;
    const { socket } = this.#reader;
    this.#phase = 'waiting';
    this.#hasResponseBegun = false;
    this.#reuse.begin(request);
    if (this.#reuse.wasUsed && config.tls) this.#readBeforeSend = encryptedBytesRead(socket);
    this.#parser.begin(request.isHead, request.head.upgrades);
    this.#deadline.set(request.timeouts.headersTimeout);
    if (writeWhole(request.body, socket, this)) return;

    surviveWriteErrors(
      socket,
      contained(this, (error) => this.writeFailed(error)),
    );
    this.#upload = new BodyWriter(request.body!, socket, this);
    try {
      this.#upload.start();
    } catch (error) {
      this.destroy({ error });
    }
  }

  /** Closes the socket, and fails whatever depends on it. */
  destroy(failure?: Failure): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    const body = this.#takeBody();
    this.#socket.destroy();
    this.#upload?.stop();
    if (failure?.isAbort) body?.abort(failure.error as Error);
    else body?.fail(failure?.error);
    this.#detach(failure);
    this.#owner.closed(this);
  }

  crash(error: unknown): void {
    this.destroy({ error });
  }

  tick(now: number): void {
    if (this.#reuse.hasAged(now) && this.#phase === 'idle') return this.destroy();
    if (this.#proxy && this.#phase === 'idle' && now - this.#reuse.idleSince > KEPT_MS)
      this.#proxy.keepsConnections = true;
    // While this side is the slow one, the upstream owes nothing.
    if (this.#reader.paused || this.#upload?.starved) return this.#deadline.extend();
    if (!this.#deadline.hasPassed(now)) return;
    this.destroy(this.#request && timedOut(this.#owner.config, this.#request.timeouts, this.#phase));
  }

  // What the socket says.

  connected(socket: Socket): void {
    if (this.#phase !== 'connecting') return;
    this.#phase = 'assigned';
    this.#socket = socket;
    if (this.#readsIntoPool) this.#reader.attach(socket);
    else this.#reader.attachToEvents(socket);
    this.writeQueued();
  }

  get expectsBody(): boolean {
    return this.#phase === 'body';
  }

  received(bytes: Buffer, length: number): void {
    if (!this.#expectsBytes()) {
      const lost = STRAY_BYTES[this.#phase];
      return this.destroy({ error: protocolError('goes on after its end'), lost });
    }
    const parser = this.#parser;
    this.#hasResponseBegun = true;
    let fault: unknown;
    try {
      parser.feed(bytes, length);
    } catch (error) {
      fault = error;
    }
    const newHead = this.#phase === 'waiting' ? parser.head : undefined;
    if (newHead?.status === 101) return this.#switchProtocols(newHead, bytes, length);
    if (newHead?.status === 407 && this.#proxy !== undefined)
      return this.destroy(notLetOut(this.#owner.config, refusalOfProxy(407)));
    if (newHead !== undefined) this.#openBody(newHead);
    const body = this.#body;
    if (body !== undefined) this.#reader.moveTo(body.buffer, bytes, parser.bodyStart, parser.bodyEnd);
    if (newHead !== undefined) {
      const { status, reason, lines, transferEncoding } = newHead;
      this.#request!.answered(status, reason, HeaderMap.ofLines(lines), body, transferEncoding !== undefined);
    }

    if (fault !== undefined) this.destroy({ error: fault });
    else if (parser.done) this.#responseEnded(parser.consumed === length);
    else if (this.#body !== undefined) this.#bodyArrived(this.#body);
    else if (this.#phase === 'draining') this.#drain(length);
  }

  ended(): void {
    const mayEndBody = this.#phase === 'body' && this.#parser.endsWithConnection;
    if (!mayEndBody) return this.closed(this.#writeError ?? new Error('the upstream closed the connection'));
    const isRequestWhole = !this.#upload?.isRunning && this.#writeError === undefined;
    this.#upload?.stop();
    const judge = (probed?: Error | null): void => {
      const error = this.#writeError ?? probed;
      if (!error || followsOrderlyEnd(error)) this.#responseEnded(false);
      else this.closed(error);
    };
    probeReset(this.#reader.socket, isRequestWhole, contained(this, judge));
  }

  closed(error: Error | undefined): void {
    if (this.#phase === 'closed') return;
    const { config } = this.#owner;
    const cause = error ?? new Error('the connection was closed');
    if (this.#phase === 'connecting') this.destroy(unreachable(config, cause));
    else if (this.#phase === 'assigned') this.destroy({ error: cause, lost: 'unsent' });
    else if (this.#phase !== 'waiting') this.destroy({ error: cause });
    else if (this.#hasResponseBegun) this.destroy(headBrokeOff(config, cause));
    else this.destroy(unanswered(config, cause, this.#reuse.wasUsed ? 'reused' : 'new'));
  }

  // What the reader of the response's body says.

  resume(): void {
    if (!this.#reader.paused) return;
    this.#reuse.resumed();
    this.#owner.working();
    this.#reader.resume();
  }

  cancel(): void {
    this.#body = undefined;
    // The body is being ended or aborted at this moment.
    if (this.#parser.done || this.#phase === 'closed') return;
    const isWorthDraining = this.#reuse.isAllowed && !this.#upload?.isRunning && this.#parser.remaining <= MAX_DRAIN;
    if (!isWorthDraining) return this.destroy();
    this.#phase = 'draining';
    this.#drained = 0;
    this.#deadline.set(DRAIN_MS);
    this.resume();
    this.#detach();
  }

  // What the writer of the request's body says.

  frameHead(): FramedHead {
    const head = this.#request!.frameHead();
    return this.#proxy === undefined ? head : this.#proxy.address(head, this.#owner.config.origin);
  }

  bodyProgressed(): void {
    this.#deadline.extend();
  }

  bodyWritten(): void {
    this.#deadline.extend();
    if (this.#phase === 'uploading') this.#finishAfterWrites();
  }

  bodyFailed(error: unknown): void {
    this.destroy({ error });
  }

  writeFailed(error: Error): void {
    this.#writeError ??= error;
    this.#reuse.forbid();
    this.#upload?.stop();
    if (this.#phase === 'uploading') this.destroy({ error });
  }

  #expectsBytes(): boolean {
    if (this.#phase !== 'waiting') return this.#phase === 'body' || this.#phase === 'draining';
    // The next request can start between two TLS records that came together. The second is no answer to it.
    return this.#readBeforeSend === undefined || this.#readBeforeSend !== encryptedBytesRead(this.#reader.socket);
  }

  get firstByteWait(): number {
    return 0;
  }

  #openBody(head: ResponseHead): void {
    const { config } = this.#owner;
    this.#phase = 'body';
    this.#deadline.set(this.#request!.timeouts.bodyTimeout);
    this.#reuse.consider(head, this.#parser.endsWithConnection);
    if (!this.#parser.hasBody) return;
    this.#body = Channel.empty(config.settings.pool);
    this.#body.declaredLength = head.length;

    this.#body.attach(this);
  }

  #switchProtocols(head: ResponseHead, bytes: Buffer, length: number): void {
    const early = new ChunkBuffer(this.#owner.config.settings.pool);
    this.#reader.moveTo(early, bytes, this.#parser.consumed, length);
    this.#phase = 'closed';
    failOnWriteErrors(this.#reader.socket);
    this.#request!.switched(head, this.#reader, early);
    this.#request = undefined;
    this.#owner.closed(this);
  }

  #bodyArrived(body: Channel): void {
    this.#deadline.extend();
    // A paused socket may still deliver, and does not restart by itself.
    if (body.arrived()) this.resume();
    else if (this.#body !== undefined) this.#pause();
  }

  #pause(): void {
    if (this.#reader.paused) return;
    this.#reader.paused = true;
    this.#reuse.paused();
  }

  #drain(length: number): void {
    if (this.#drained > MAX_DRAIN) this.destroy();
    this.#drained += length;
  }

  /** @param isClean - Whether the connection is open, and nothing has come after the response. */
  #responseEnded(isClean: boolean): void {
    if (this.#phase === 'closed') return;
    const body = this.#takeBody();
    const trailers = this.#parser.takeTrailers();
    if (trailers !== undefined) this.#request?.trailed(trailers);
    if (!isClean) this.#reuse.forbid();
    const isRequestUnsent = this.#isRequestUnsent();
    if (isRequestUnsent && this.#mayUpstreamStillRead()) {
      this.#continueUpload();
      return body?.end();
    }
    if (isRequestUnsent) this.#reuse.forbid();
    body?.end();
    this.#finish();
  }

  #isRequestUnsent(): boolean {
    return this.#upload !== undefined && (this.#upload.isRunning || this.#reader.socket.writableLength > 0);
  }

  /** An upstream that has accepted the request may still be reading it. One that has refused it is done with it. */
  #mayUpstreamStillRead(): boolean {
    return this.#reuse.isAllowed && this.#parser.head!.status < 300;
  }

  #continueUpload(): void {
    this.#phase = 'uploading';
    // An answer that was closed unread has taken its request with it.
    const { timeouts } = this.#request ?? this.#owner.config;
    this.#deadline.set(timeouts.headersTimeout);
    this.resume();
    if (!this.#upload!.isRunning) this.#finishAfterWrites();
  }

  #finishAfterWrites(): void {
    afterWrites(
      this.#reader.socket,
      contained(this, () => this.#finish()),
    );
  }

  #finish(): void {
    if (this.#phase === 'closed') return;
    this.resume();
    const now = performance.now();
    const idleTime = this.#reuse.end(this.#parser.head!, this.#owner.config.idleTimeout, now);
    if (idleTime <= 0) return this.destroy();
    this.#phase = 'idle';
    this.#upload = undefined;
    this.#deadline.set(idleTime);
    if (this.#reuse.pausedFor > 0 || this.#owner.clock.isLate(now)) this.#checkForEnd();
    this.#detach();
    if (this.#phase === 'idle') this.#owner.idle(this);
  }

  /** Holds the next request back until the event loop has polled the socket once more. */
  #checkForEnd(): void {
    this.#mayHaveEnded = true;
    afterNextPoll(() => {
      this.#mayHaveEnded = false;
      queueWrite(this);
    });
  }

  #takeBody(): Channel | undefined {
    const body = this.#body;
    this.#body = undefined;
    return body;
  }

  #detach(failure?: Failure): void {
    const request = this.#request;
    this.#request = undefined;
    request?.detached(failure);
  }
}
