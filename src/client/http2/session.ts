import type { ClientHttp2Session, ClientHttp2Stream, Settings } from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { contained, listen } from '../../base/contain.ts';
import { Deadline, tickEach } from '../../base/clock.ts';
import { queueWrite } from '../../http1/write-queue.ts';
import { loadHttp2, openWindow, sessionOptions } from '../../http2/session.ts';
import type { Caller } from '../dialer.ts';
import { type Failure, refused, timedOut, unreachable } from '../failure.ts';
import type { ConnectionOwner, PendingRequest } from '../pending-request.ts';
import { openStream } from './request-head.ts';
import { Stream } from './stream.ts';

/** nghttp2 ends a connection, with all of its streams, on which about twice as many were reset. */
const MAX_RESETS = 500;
/** Half of the identifiers that there are. */
const MAX_STREAM_ID = 2 ** 30;
/** How long new streams wait for a silent connection to show that it is alive. */
const PING_MS = 1000;

export interface SessionOwner extends Pick<ConnectionOwner<Session>, 'config' | 'dialer' | 'working' | 'closed'> {
  /** How many streams the upstream allowed last, which a new connection is taken to allow too. */
  streamLimit: number;
  /** The session may have room again, or has no stream left. */
  freed(session: Session): void;
  /** The session takes no more streams, ever. */
  retired(session: Session): void;
  /** Gives other connections to requests that were never sent. They go before those in the queue. */
  redispatch(requests: PendingRequest[]): void;
  /** The upstream has chosen HTTP/1.1 on `socket`. */
  fellBack(session: Session, socket: Socket, requests: PendingRequest[]): void;
}

/**
 * | Phase      | Waits for                                        | For                | Then             |
 * | ---------- | ------------------------------------------------ | ------------------ | ---------------- |
 * | connecting | TCP, TLS and the upstream's settings             | connectTimeout     | open             |
 * | open       | requests                                         | idleTimeout        | pinging, retired |
 * | pinging    | a sign of life, after a stream met only silence  | PING_MS            | open, retired    |
 * | retired    | the end of its streams                           | their own timeouts | closed           |
 *
 * Streams are taken in the first three, and are sent only while it is open.
 */
type Phase = 'connecting' | 'open' | 'pinging' | 'retired' | 'closed';

/** One HTTP/2 connection to the origin, which carries as many exchanges at a time as the upstream allows. */
export class Session implements Caller {
  readonly owner: SessionOwner;
  /** Whether the upstream has taken a request on it. */
  wasUsed = false;
  /** The upstream's last GOAWAY. */
  goaway: { readonly code: number; readonly lastId: number } | undefined;
  readonly #streams = new Set<Stream>();
  readonly #deadline = new Deadline();
  readonly #lifetime = new Deadline();
  #phase: Phase = 'connecting';
  #socket: Socket;
  #http2: ClientHttp2Session | undefined;
  #limit: number;
  /** Set by a refusal, until the next tick or the end of another stream. */
  #isCrowded = false;
  #resets = 0;
  #readAtTick = 0;

  constructor(owner: SessionOwner) {
    this.owner = owner;
    this.#limit = owner.streamLimit;
    this.#deadline.set(owner.config.connectTimeout);
    this.#lifetime.set(owner.config.maxConnectionAge);
    this.#socket = owner.dialer.openFor(this, ['h2', 'http/1.1']);
  }

  get hasRoom(): boolean {
    return this.#streams.size < this.#limit && !this.#isCrowded;
  }

  get isSpare(): boolean {
    return this.#streams.size === 0;
  }

  get isWorking(): boolean {
    for (const stream of this.#streams) if (stream.isWorking) return true;
    return false;
  }

  /** Whether the connection has gone, and all of its streams with it. */
  get isLost(): boolean {
    return this.#http2!.destroyed;
  }

  send(request: PendingRequest): void {
    const stream = new Stream(this, request);
    request.connection = stream;
    this.#streams.add(stream);
    if (this.#phase === 'open') queueWrite(stream);
  }

  /** Closes the socket, and fails whatever depends on it. */
  destroy(failure?: Failure): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    this.owner.retired(this);
    for (const stream of this.#streams) stream.destroy(failure);
    this.#http2?.destroy();
    // Node would wait for the upstream to take the GOAWAY, and to close its side.
    setImmediate(() => this.#socket.destroy());
    this.owner.closed(this);
  }

  crash(error: unknown): void {
    this.destroy({ error });
  }

  tick(now: number): void {
    tickEach(this.#streams, now);
    this.#readAtTick = this.#socket.bytesRead;
    const { config } = this.owner;
    if (this.#phase === 'connecting') {
      if (this.#deadline.hasPassed(now)) this.destroy(timedOut(config, config.timeouts, 'connecting'));
    } else if (this.#phase === 'open' && !this.isSpare) this.#deadline.extend();
    else if (this.#deadline.hasPassed(now)) this.#retire();
    if (this.#lifetime.hasPassed(now) && this.#phase === 'open') this.#retire();
    if (!this.#isCrowded) return;
    this.#isCrowded = false;
    this.owner.freed(this);
  }

  // What the dialer says.

  connected(socket: Socket): void {
    if (this.#phase !== 'connecting') return;
    const { config } = this.owner;
    this.#socket = socket;
    if (config.tls !== undefined && (socket as TLSSocket).alpnProtocol !== 'h2') {
      this.#phase = 'closed';
      return this.owner.fellBack(this, socket, this.#takeUnsent(0));
    }
    // Node learns of the end of a connection only from the close of its socket.
    socket.allowHalfOpen = false;
    const options = {
      ...sessionOptions(config.maxHeadSize),
      maxOutstandingSettings: 2 ** 30,
      createConnection: () => socket,
    };
    const http2 = loadHttp2().connect(config.origin, options);
    this.#http2 = http2;
    const closed = contained(this, (error?: Error) => this.closed(error));
    http2.on('error', closed).on('close', closed);
    listen(this, http2, 'remoteSettings', (settings: Settings) => this.#allow(settings.maxConcurrentStreams!));
    listen(this, http2, 'goaway', (code: number, lastId: number) => this.#goAway(code, lastId));
    openWindow(http2);
  }

  /** Streams that wait for an answer hear of the loss themselves. */
  closed(error: Error | undefined): void {
    let cause = error ?? new Error('the connection was closed');
    for (const stream of this.#streams) if (stream.isUploadingPastAnswer) stream.destroy({ error: cause });
    if (this.#phase !== 'connecting') return this.#retire();
    if (this.#http2 !== undefined) cause = new Error(`it did not begin HTTP/2 (${cause.message})`, { cause });
    this.destroy(unreachable(this.owner.config, cause));
  }

  // What its streams say.

  /** Whether a stream may be sent now. If not, it is queued again later, or its request is given back. */
  maySend(): boolean {
    if (this.#http2!.closed || this.#http2!.destroyed) this.#retire();
    return this.#phase === 'open';
  }

  request(head: string[], endStream: boolean): ClientHttp2Stream {
    const stream = openStream(this.#http2!, head, endStream);
    if (stream.id! > MAX_STREAM_ID) this.#resets = MAX_RESETS;
    return stream;
  }

  /** A stream was reset by this side. If it has waited in vain, the whole connection may be dead. */
  noteReset(hasWaitedInVain: boolean): void {
    this.#resets++;
    const isSilent = hasWaitedInVain && this.#socket.bytesRead === this.#readAtTick;
    if (!isSilent || !this.maySend()) return;
    this.#phase = 'pinging';
    this.#deadline.set(PING_MS);
    this.roundTrip(() => this.#phase === 'pinging' && this.#open());
  }

  /** Calls back if the upstream shows that it has read all that was sent. Not by PING, of which gRPC bears only a few. */
  roundTrip(done: () => void): void {
    this.#http2!.settings(
      {},
      contained(this, (error: Error | null) => error === null && done()),
    );
  }

  /** Takes a stream out, before its request is told. One that was refused is not to come straight back. */
  remove(stream: Stream, wasRefused: boolean): void {
    this.#streams.delete(stream);
    this.#isCrowded = wasRefused;
    if (this.#resets >= MAX_RESETS || (wasRefused && this.isSpare)) this.#retire();
  }

  /** Offers the place of a stream that was taken out, after its request has had the first chance. */
  offerPlace(): void {
    if (this.#phase === 'closed') return;
    if (this.#phase === 'open') this.#deadline.extend();
    const isUnwanted = this.#phase === 'retired' || this.#phase === 'connecting';
    if (isUnwanted && this.isSpare) this.destroy();
    else this.owner.freed(this);
  }

  #allow(limit: number): void {
    if (this.#phase === 'closed') return;
    const isFirst = this.#phase === 'connecting';
    if (isFirst && limit === 0) return this.destroy(unreachable(this.owner.config, new Error('it allows no stream')));
    if (limit === 0) return this.#retire();
    this.#limit = this.owner.streamLimit = limit;
    if (isFirst) this.#open();
    this.owner.redispatch(this.#takeUnsent(limit));
    this.owner.freed(this);
  }

  #open(): void {
    this.#phase = 'open';
    this.#deadline.set(this.owner.config.idleTimeout);
    for (const stream of this.#streams) queueWrite(stream);
  }

  #goAway(code: number, lastId: number): void {
    this.goaway = { code, lastId };
    if (lastId > 0) this.wasUsed = true;
    this.#retire();
  }

  #retire(): void {
    if (this.#phase === 'retired' || this.#phase === 'closed') return;
    this.#phase = 'retired';
    const unsent = this.#takeUnsent(0);
    this.owner.retired(this);
    // An upstream that takes nothing on any connection must not be called for ever.
    if (this.wasUsed) this.owner.redispatch(unsent);
    else for (const request of unsent) request.detached(refused(this.owner.config, 'refused'));
    this.offerPlace();
  }

  /** Takes out the requests that have not been sent, apart from those among the first `kept` streams. */
  #takeUnsent(kept: number): PendingRequest[] {
    const unsent = [...this.#streams].slice(kept).filter((stream) => stream.isUnsent);
    for (const stream of unsent) this.#streams.delete(stream);
    return unsent.map((stream) => stream.withdraw());
  }
}
