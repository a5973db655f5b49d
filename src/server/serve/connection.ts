import type { AsyncResource } from 'node:async_hooks';
import type { Socket } from 'node:net';
import { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { type Containable, contained } from '../../base/contain.ts';
import { messageOf, WebApplicationError } from '../../base/errors.ts';
import { HeaderMap } from '../../headers/header-map.ts';
import { Deadline } from '../../base/clock.ts';
import type { RequestHead } from '../../http1/request-head.ts';
import { RequestParser } from '../../http1/request-parser.ts';
import { type SocketListener, SocketReader } from '../../http1/socket-reader.ts';
import { reset } from '../../http1/socket.ts';
import { TunnelEnd } from '../../http1/tunnel.ts';
import { GRACE_MS, LINGER_MS, MAX_DISCARDED } from '../lingering.ts';
import type { Application } from '../options.ts';
import type { Peer } from '../peer.ts';
import { hostRefusal } from '../received.ts';
import { publishRefusal } from '../refusals.ts';
import { Transaction } from '../transaction.ts';
import type { ServeConfig } from './options.ts';
import { type ResponderOwner, SocketResponder } from './responder.ts';
import { formatRefusal } from './response-head.ts';
import { SendWatch, timedOut } from './timeouts.ts';
import { Upload, type UploadOwner } from './upload.ts';

/** The socket is paused once this much of pipelined requests waits for its turn. */
const MAX_READ_AHEAD = 64 * 1024;
/** A client that has just connected is about to send a request, which it would not send again. `close()` waits so long. */
export const FIRST_REQUEST_MS = 1000;

/** What a connection knows of the server that it belongs to. */
export interface ConnectionOwner {
  readonly application: Application;
  readonly config: ServeConfig;
  /** Whether the server has been told to close. */
  readonly isClosing: boolean;
  /** The header lines that offer a connection for another request. */
  readonly keepAlive: string;
  closed(connection: OwnedConnection): void;
}

/** What a server knows of a connection, of either version. */
export interface OwnedConnection extends Containable {
  /** How many requests it carries. */
  readonly activeCount: number;
  closeWhenIdle(now: number): void;
  destroy(): void;
  tick(now: number): void;
}

/**
 * | Phase      | Waits for                                 | For                      | Then                        |
 * | ---------- | ----------------------------------------- | ------------------------ | --------------------------- |
 * | head       | a whole head                              | headersTimeout           | running                     |
 * | running    | the answer to be out, and reads the body  | bodyTimeout, sendTimeout | idle, uploading, discarding |
 * | uploading  | the rest of a body that is still wanted   | bodyTimeout              | idle, discarding            |
 * | discarding | the rest of a body that nobody wants      | LINGER_MS                | idle                        |
 * | idle       | the first byte of the next request        | keepAliveTimeout         | head, running               |
 * | tunnel     | either side to end it, after a 101        | ever                     | closed                      |
 * | lingering  | the client's end, and drops what it sends | LINGER_MS                | closed                      |
 *
 * A body that nobody wants is dropped as it comes, also while `running`, up to MAX_DISCARDED bytes.
 * A last request leads to `lingering` in place of `idle`, and so does a refusal in any phase.
 */
type Phase = 'head' | 'running' | 'uploading' | 'discarding' | 'idle' | 'tunnel' | 'lingering' | 'closed';

/**
 * One client's socket, which carries one request at a time. The parser stops at the end of each request until that is
 * answered, and what follows waits unparsed.
 *
 * A call to the responder or to a body runs the application's code. So the state is set before such a call, and read
 * again after it.
 */
export class ServerConnection implements SocketListener, ResponderOwner, UploadOwner {
  readonly reader: SocketReader;
  readonly peer: Peer;
  acceptedAt = 0;
  /** Whether the current request, or else the next, is the last. */
  isLast = false;
  readonly #owner: ConnectionOwner;
  readonly #context: AsyncResource;
  readonly #parser: RequestParser;
  readonly #deadline = new Deadline();
  readonly #sendWatch = new SendWatch();
  #phase: Phase = 'head';
  #responder: SocketResponder | undefined;
  /** The body of the current request, until its last byte has come. */
  #upload: Upload | undefined;
  /** What has come after the current request, if anything has. */
  #readAhead: ChunkBuffer | undefined;
  #tunnel: TunnelEnd | undefined;
  #discarded = 0;

  /** @param context - Where each of its requests starts. */
  constructor(owner: ConnectionOwner, peer: Peer, context: AsyncResource) {
    this.peer = peer;
    this.#context = context;
    this.#owner = owner;
    this.#parser = new RequestParser(owner.config.maxHeadSize);
    this.reader = new SocketReader(owner.application.settings.pool, this);
    this.#deadline.set(owner.config.headersTimeout);
  }

  get socket(): Socket {
    return this.reader.socket;
  }

  /** Whether a request is being answered, or its body is still being read. */
  get isActive(): boolean {
    return this.#phase === 'running' || this.#phase === 'uploading' || this.#phase === 'tunnel';
  }

  get activeCount(): number {
    return this.isActive ? 1 : 0;
  }

  /** Lets go of a socket that has turned out to speak HTTP/2. */
  release(): void {
    this.#phase = 'closed';
    this.#owner.closed(this);
  }

  /** Takes no further request. One whose head has begun to come is still served, and so is the first if it is prompt. */
  closeWhenIdle(now: number): void {
    this.isLast = true;
    if (this.#phase === 'tunnel') return this.destroy();
    const isUnused = this.#awaitsHead() && !this.#parser.isWithinHead;
    const isNew = this.#phase === 'head' && now - this.acceptedAt < FIRST_REQUEST_MS;
    if (!isUnused || isNew) return;
    if (this.#readAhead === undefined) this.destroy();
    else this.#linger();
  }

  crash(cause: unknown): void {
    this.destroy(new WebApplicationError(500, `The connection has failed: ${messageOf(cause)}`, { cause }));
  }

  destroy(fault?: WebApplicationError): void {
    this.#tunnel?.destroy();
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    if (this.#responder?.needsReset) reset(this.socket);
    this.socket.destroy();
    this.#abortRequest(fault);
    this.#owner.closed(this);
  }

  tick(now: number): void {
    const { config } = this.#owner;
    const phase = this.#phase;
    if (phase === 'tunnel') return this.#tunnel!.probe(now);
    if (phase === 'running' && this.reader.probe(now) !== undefined) return this.destroy();
    if (phase === 'running' && this.#sendWatch.hasStalled(this.socket, config.sendTimeout, now)) {
      return this.destroy(timedOut(config, 'sendTimeout'));
    }
    if (this.isActive && !this.#upload?.isAwaited) return this.#deadline.extend();
    if (!this.#deadline.hasPassed(now)) return;
    if (phase === 'head') this.#refuse(timedOut(config, 'headersTimeout'));
    else if (this.isActive) this.#refuse(timedOut(config, 'bodyTimeout'));
    else this.destroy();
  }

  // What the socket says.

  get expectsBody(): boolean {
    return this.#upload?.isWanted === true;
  }

  received(bytes: Buffer, length: number): void {
    if (this.#readsNoRequests()) this.#discard(length);
    else if (this.#parser.done || this.#readAhead !== undefined) this.#keepAhead(bytes, 0, length);
    else this.#parse(bytes, length, undefined);
    this.#regulate();
  }

  ended(): void {
    // Its own end is under way, and closes the socket.
    if (this.#phase === 'lingering') return;
    const mayStillAnswer = this.#phase === 'running' && this.#responder!.isInMemory;
    if (!mayStillAnswer) return this.destroy();
    this.isLast = true;
    this.#abortUpload(undefined);
  }

  closed(): void {
    this.destroy();
  }

  // What the upload and the responder say.

  invite(): void {
    if (this.#responder?.sent === 'nothing') this.socket.write(this.takeInvitation(), 'latin1');
  }

  takeInvitation(): string {
    const upload = this.#upload;
    if (!upload?.awaitsContinue || !upload.isWanted) return '';
    upload.awaitsContinue = false;
    return 'HTTP/1.1 100 Continue\r\n\r\n';
  }

  uploadChanged(): void {
    if (this.#phase === 'uploading' && !this.#upload?.isWanted) this.#enterDiscarding('discarding');
    this.#regulate();
  }

  get keepAlive(): string | undefined {
    // A client that was not asked for its body may send it or not, so what comes next cannot be told.
    if (this.isLast || this.#upload?.awaitsContinue) return undefined;
    // What has followed a handshake was meant for the tunnel, and is no request.
    return this.#readAhead !== undefined && this.#parser.head!.upgrades ? undefined : this.#owner.keepAlive;
  }

  answered(closes: boolean): void {
    if (closes) this.isLast = true;
    if (this.#upload === undefined) return this.#finishRequest();
    if (closes) this.socket.end();
    if (this.#upload.isWanted) this.#phase = 'uploading';
    else this.#enterDiscarding('discarding');
  }

  switchProtocols(upstream: TunnelEnd, over: (client: TunnelEnd) => void): void {
    const early = this.#readAhead ?? new ChunkBuffer(this.#owner.application.settings.pool);
    const client = new TunnelEnd(this.reader, early, () => {
      over(client);
      this.destroy();
    });
    this.#phase = 'tunnel';
    this.#tunnel = client;
    this.#readAhead = undefined;
    client.join(upstream);
    if (this.#owner.isClosing) this.destroy();
  }

  /** @param readAhead - What `bytes` are the front of, unless they have just been read. */
  #parse(bytes: Buffer, length: number, readAhead: ChunkBuffer | undefined): void {
    const parser = this.#parser;
    let newHead: RequestHead | undefined;
    try {
      parser.feed(bytes, length);
      if (this.#awaitsHead()) newHead = this.#takeHead();
    } catch (error) {
      return this.#refuse(error as WebApplicationError);
    }
    // All of the bytes leave the read's memory before any code runs that could start another read.
    const upload = this.#upload;
    const { bodyStart, bodyEnd, consumed } = parser;
    if (upload?.isWanted && readAhead) upload.channel.buffer.writeCopyOf(bytes, bodyStart, bodyEnd);
    else if (upload?.isWanted) this.reader.moveTo(upload.channel.buffer, bytes, bodyStart, bodyEnd);
    if (readAhead !== undefined) this.#skipAhead(readAhead, consumed);
    else if (consumed < length) this.#keepAhead(bytes, consumed, length);

    if (upload !== undefined) this.#uploadArrived(upload, bodyEnd > bodyStart, consumed);
    if (newHead !== undefined) this.#start(newHead, upload);
  }

  /** Begins a request if its head is whole. */
  #takeHead(): RequestHead | undefined {
    const { config, application } = this.#owner;
    const { head, hasBody, isWithinHead } = this.#parser;
    if (head === undefined) {
      if (this.#phase === 'idle' && isWithinHead) this.#enter('head', config.headersTimeout);
      return undefined;
    }
    const refusal = hostRefusal(head.lines.host, head.target);
    if (refusal !== undefined) throw refusal;
    this.#enter('running', config.bodyTimeout);
    if (!head.persistent) this.isLast = true;
    if (hasBody) this.#upload = new Upload(head, application.settings.pool, this);
    return head;
  }

  #start(head: RequestHead, upload: Upload | undefined): void {
    const { application } = this.#owner;
    const { method, target, lines } = head;
    const received = { method, target, headers: HeaderMap.ofLines(lines), body: upload?.channel };
    const responder = new SocketResponder(this, head);
    this.#responder = responder;
    this.#context.runInAsyncScope(() => new Transaction(application, received, responder).run());
  }

  #uploadArrived(upload: Upload, hasBytes: boolean, wireBytes: number): void {
    if (this.#parser.done) {
      this.#upload = undefined;
      if (this.#phase !== 'running') this.#finishRequest();
      return upload.channel.end();
    }
    if (!upload.isWanted) return this.#discard(wireBytes);
    this.#deadline.extend();
    if (hasBytes) upload.arrived();
  }

  #keepAhead(bytes: Buffer, start: number, end: number): void {
    this.#readAhead ??= new ChunkBuffer(this.#owner.application.settings.pool);
    this.#readAhead.writeCopyOf(bytes, start, end);
  }

  #skipAhead(readAhead: ChunkBuffer, count: number): void {
    readAhead.skip(count);
    if (readAhead.length === 0) this.#readAhead = undefined;
  }

  #parseAhead(): void {
    while (this.#readAhead !== undefined && !this.#parser.done) {
      const bytes = this.#readAhead.front(Infinity);
      this.#parse(bytes, bytes.length, this.#readAhead);
    }
    this.#regulate();
  }

  /** Pauses the socket while what it brings could not be held within bounds, and resumes it otherwise. */
  #regulate(): void {
    if (this.#phase === 'tunnel') return;
    const isFull = this.#upload?.isBackedUp === true || (this.#readAhead?.length ?? 0) >= MAX_READ_AHEAD;
    if (isFull || this.#discarded > MAX_DISCARDED) this.reader.paused = true;
    else this.reader.resume();
  }

  #finishRequest(): void {
    this.#responder = undefined;
    if (this.isLast) return this.#closeAfterLast();
    this.#enter('idle', this.#owner.config.keepAliveTimeout);
    this.#discarded = 0;
    this.#parser.begin();
    this.#regulate();
    // Not at once, because the last request's transaction has yet to hear that it is over.
    if (this.#readAhead !== undefined) process.nextTick(contained(this, () => this.#parseAhead()));
  }

  #closeAfterLast(): void {
    const sendsNoMore = this.#parser.done && !this.#parser.head!.persistent && this.#readAhead === undefined;
    // A client that has announced its last request sends nothing that could reset the connection.
    if (sendsNoMore && this.peer.tls === undefined) return this.destroy();
    this.#linger();
    // TLS has yet to send its own end.
    if (sendsNoMore) this.socket.destroySoon();
  }

  /** Answers with `error` if that is still possible, and reads nothing more as a request. */
  #refuse(error: WebApplicationError): void {
    if (this.#responder === undefined) publishRefusal(error, this.peer);
    const sent = this.#responder?.sent ?? 'nothing';
    if (sent === 'part' || this.#responder?.needsReset) return this.destroy(error);
    if (sent === 'nothing') this.socket.write(formatRefusal(error, this.#parser.head?.method === 'HEAD'), 'latin1');
    this.#linger();
    this.#abortRequest(error);
  }

  #linger(): void {
    this.#enterDiscarding('lingering');
    this.#dropAhead();
    this.socket.end();
    this.#regulate();
  }

  #enterDiscarding(phase: 'discarding' | 'lingering'): void {
    this.#enter(phase, this.#discarded > MAX_DISCARDED ? GRACE_MS : LINGER_MS);
  }

  #discard(count: number): void {
    const wasWithinBounds = this.#discarded <= MAX_DISCARDED;
    this.#discarded += count;
    const isAnswered = this.#phase !== 'running';
    if (isAnswered && wasWithinBounds && this.#discarded > MAX_DISCARDED) this.#deadline.set(GRACE_MS);
  }

  #abortRequest(fault: WebApplicationError | undefined): void {
    const responder = this.#responder;
    this.#responder = undefined;
    this.#dropAhead();
    responder?.abort(fault);
    this.#abortUpload(fault);
  }

  #abortUpload(fault: WebApplicationError | undefined): void {
    const upload = this.#upload;
    this.#upload = undefined;
    upload?.channel.fail(fault ?? new Error('the client closed the connection'));
  }

  #dropAhead(): void {
    this.#readAhead?.clear();
    this.#readAhead = undefined;
  }

  #awaitsHead(): boolean {
    return this.#phase === 'idle' || this.#phase === 'head';
  }

  #readsNoRequests(): boolean {
    return this.#phase === 'lingering' || this.#phase === 'closed';
  }

  #enter(phase: Phase, timeout: number): void {
    this.#phase = phase;
    this.#deadline.set(timeout);
  }
}
