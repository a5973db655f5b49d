import type { AsyncResource } from 'node:async_hooks';
import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { contain, contained, listen } from '../../../base/contain.ts';
import { messageOf, WebApplicationError } from '../../../base/errors.ts';
import { logsInConnection } from '../../../headers/credentials.ts';
import { Deadline } from '../../../base/clock.ts';
import { refuseRequest } from '../../../http1/request-head.ts';
import { handleOf } from '../../../http1/socket.ts';
import { sizeOfHead } from '../../../http2/heads.ts';
import { HTTP_1_1_REQUIRED, REFUSED_STREAM } from '../../../http2/resets.ts';
import { loadHttp2, openWindow, sessionOptions } from '../../../http2/session.ts';
import { LINGER_MS } from '../../lingering.ts';
import type { Peer } from '../../peer.ts';
import { publishRefusal } from '../../refusals.ts';
import { Transaction } from '../../transaction.ts';
import { type ConnectionOwner, FIRST_REQUEST_MS } from '../connection.ts';
import type { ServeConfig } from '../options.ts';
import { timedOut } from '../timeouts.ts';
import { parseStreamHead, type StreamHead } from './request-head.ts';
import { type StreamOwner, StreamResponder } from './responder.ts';

/**
 * Node holds a client to its limit only once that has acknowledged it. Until then a few kilobytes can unfold into a head
 * of 16 MiB, again and again. So a head that is this much too large costs the connection.
 */
const MAX_EXCESS = 256 * 1024;
/** Less than this may be no more than answers to pings. */
const MIN_PROGRESS = 1024;

/**
 * One client's session of HTTP/2. Each stream times itself; these are the times of the whole:
 *
 * | While                            | It waits for     | Then     |
 * | -------------------------------- | ---------------- | -------- |
 * | no stream has come yet           | headersTimeout   | GOAWAY   |
 * | no stream is open                | keepAliveTimeout | GOAWAY   |
 * | no stream is open, after GOAWAY  | LINGER_MS        | the end  |
 * | the kernel takes nothing         | sendTimeout      | the end  |
 */
export class Http2Connection implements StreamOwner {
  readonly config: ServeConfig;
  readonly peer: Peer;
  readonly session: ServerHttp2Session;
  /** How many streams are open. */
  activeCount = 0;
  readonly #owner: ConnectionOwner;
  readonly #socket: Socket;
  readonly #context: AsyncResource;
  /** Those that are open, and those that were reset while their function still runs. */
  readonly #streams = new Set<StreamResponder>();
  readonly #idleDeadline = new Deadline();
  readonly #sendDeadline = new Deadline();
  /** When it was accepted, until its first request comes. */
  #unusedSince: number;
  #bytesSent = 0;
  #isDestroyed = false;

  /** @param context - Where each of its requests starts. */
  constructor(owner: ConnectionOwner, socket: Socket, peer: Peer, context: AsyncResource, acceptedAt: number) {
    const { config } = owner;
    this.config = config;
    this.peer = peer;
    this.#owner = owner;
    this.#socket = socket;
    this.#context = context;
    this.#unusedSince = acceptedAt;
    this.#idleDeadline.set(config.headersTimeout);
    this.#sendDeadline.set(config.sendTimeout);

    const options = sessionOptions(config.maxHeadSize);
    options.settings.maxConcurrentStreams = config.maxConcurrentStreams;
    this.session = loadHttp2().performServerHandshake(socket, options);
    openWindow(this.session);
    listen(this, this.session, 'stream', this.#accept.bind(this));
    listen(this, this.session, 'error', this.#failed.bind(this));
    const gone = contained(this, () => this.destroy());
    socket.on('end', gone).on('close', gone);
  }

  /** Sends GOAWAY, unless a first request may be on its way. */
  closeWhenIdle(now: number): void {
    if (now - this.#unusedSince >= FIRST_REQUEST_MS) this.#goAway();
  }

  crash(cause: unknown): void {
    this.destroy(new WebApplicationError(500, `The connection has failed: ${messageOf(cause)}`, { cause }));
  }

  destroy(fault?: WebApplicationError): void {
    if (this.#isDestroyed) return;
    this.#isDestroyed = true;
    // With an error, because Node would otherwise reset the streams with no error code.
    this.session.destroy(this.activeCount > 0 ? new Error('The connection was closed.') : undefined);
    this.#socket.destroy();
    for (const stream of this.#streams) if (stream.isOpen) contained(stream, () => stream.abort(fault))();
    this.#owner.closed(this);
  }

  tick(now: number): void {
    const handle = handleOf(this.#socket);
    const backlog = handle?.writeQueueSize ?? 0;
    const bytesSent = (handle?.bytesWritten ?? 0) - backlog;
    const hasMoved = bytesSent - this.#bytesSent >= MIN_PROGRESS;
    if (hasMoved) this.#bytesSent = bytesSent;
    if (hasMoved || backlog === 0) this.#sendDeadline.extend();
    else if (this.#sendDeadline.hasPassed(now)) return this.destroy(timedOut(this.config, 'sendTimeout'));

    const isBusy = hasMoved && (backlog > 0 || this.session.state.remoteWindowSize === 0);
    for (const stream of this.#streams) {
      try {
        stream.tick(now, isBusy);
      } catch (error) {
        contain(error, stream);
      }
    }

    if (this.activeCount > 0 || backlog > 0) this.#idleDeadline.extend();
    else if (!this.#idleDeadline.hasPassed(now)) return;
    else if (this.session.closed || this.session.destroyed) this.destroy();
    else this.#goAway();
  }

  forget(stream: StreamResponder): void {
    this.#streams.delete(stream);
  }

  streamClosed(): void {
    if (--this.activeCount === 0)
      this.#idleDeadline.set(this.session.closed ? LINGER_MS : this.config.keepAliveTimeout);
  }

  #accept(stream: ServerHttp2Stream, request: IncomingHttpHeaders, _flags: number, raw: string[] = []): void {
    const { maxConcurrentStreams, maxHeadSize } = this.config;
    this.#unusedSince = -Infinity;
    stream.on('error', ignore);
    const size = sizeOfHead(raw);
    if (size > maxHeadSize + MAX_EXCESS) {
      publishRefusal(refuseRequest(431, `has a head of ${size} bytes`), this.peer);
      return this.destroy();
    }
    if (stream.closed) return void stream.destroy();
    if (this.#streams.size >= maxConcurrentStreams) {
      const refusal = refuseRequest(503, `is past the maxConcurrentStreams of ${maxConcurrentStreams}`);
      return this.#turnAway(stream, REFUSED_STREAM, refusal);
    }
    if (logsInConnection(request.authorization)) {
      return this.#turnAway(stream, HTTP_1_1_REQUIRED, refuseRequest(505, 'has a login that needs HTTP/1.1'));
    }

    const responder = new StreamResponder(this, stream, request);
    const { application } = this.#owner;
    this.#streams.add(responder);
    this.activeCount++;
    let head: StreamHead;
    try {
      head = parseStreamHead(request, raw, size, maxHeadSize);
    } catch (error) {
      responder.read(undefined, application.settings.pool);
      responder.refuse(error as WebApplicationError);
      return publishRefusal(error as WebApplicationError, this.peer);
    }
    const { method, target, headers } = head;
    const received = { method, target, headers, body: responder.read(head, application.settings.pool) };
    try {
      this.#context.runInAsyncScope(() => new Transaction(application, received, responder).run());
    } catch (error) {
      contain(error, responder);
    }
  }

  /** Resets a stream with a `code` that tells its client to try again. With no head sent, nothing can look whole. */
  #turnAway(stream: ServerHttp2Stream, code: number, refusal: WebApplicationError): void {
    stream.close(code);
    publishRefusal(refusal, this.peer);
  }

  /** The session has ended, and its streams with it. */
  #failed(error: NodeJS.ErrnoException): void {
    this.#idleDeadline.set(LINGER_MS);
    if (error.code === 'ERR_HTTP2_ERROR') publishRefusal(refuseRequest(400, 'breaks HTTP/2', error.message), this.peer);
  }

  #goAway(): void {
    if (this.session.closed || this.session.destroyed) return;
    this.#idleDeadline.set(LINGER_MS);
    this.session.close();
  }
}

function ignore(): void {}
