import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import { contained } from '../../../base/contain.ts';
import { messageOf, WebApplicationError } from '../../../base/errors.ts';
import type { ChunkPool } from '../../../buffer/chunk-pool.ts';
import { endToEndFields } from '../../../headers/hop-by-hop.ts';
import { takeAsText } from '../../../http1/body-writer.ts';
import { Deadline } from '../../../base/clock.ts';
import { headOfFields, sendHead } from '../../../http2/heads.ts';
import { cutStream } from '../../../http2/resets.ts';
import { type StreamListener, StreamReader } from '../../../http2/stream-reader.ts';
import { endWith, isOnePiece, sendTrailersAtEnd, type StreamBodyOwner } from '../../../http2/stream-writer.ts';
import { StreamWriter, whenSent } from '../../../http2/stream-writer.ts';
import { lengthToSend } from '../../../message/writing.ts';
import { Channel } from '../../../stream/channel.ts';
import { GRACE_MS, LINGER_MS, MAX_DISCARDED } from '../../lingering.ts';
import type { Peer } from '../../peer.ts';
import { problemOf } from '../../problems.ts';
import { mayHaveTrailers, mayWantUpload, type OutgoingResponse, trailersOf } from '../../responder.ts';
import type { Responder, ResponderListener } from '../../responder.ts';
import type { ServeConfig } from '../options.ts';
import { timedOut } from '../timeouts.ts';
import type { StreamHead } from './request-head.ts';

const METHODS_WITH_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** The connection that a stream belongs to. */
export interface StreamOwner {
  readonly config: ServeConfig;
  readonly peer: Peer;
  readonly session: ServerHttp2Session;
  streamClosed(): void;
  /** The stream has closed, and its function has returned. */
  forget(responder: StreamResponder): void;
}

/**
 * One stream of HTTP/2 under {@link serve}: the source of its request's body, and the way to answer it.
 *
 * | While                                      | The client has | Or else                     |
 * | ------------------------------------------ | -------------- | --------------------------- |
 * | bytes of the answer wait                   | sendTimeout    | a reset with an error       |
 * | a reader waits for the upload              | bodyTimeout    | a 408, or a reset           |
 * | the answer is out, and the upload unwanted | LINGER_MS      | a reset with no error code  |
 */
export class StreamResponder implements Responder, StreamListener, StreamBodyOwner {
  readonly offersTunnel = false;
  sent: 'nothing' | 'part' | 'all' = 'nothing';
  hasLeft = false;
  fault: WebApplicationError | undefined;
  isOpen = true;

  readonly #owner: StreamOwner;
  readonly #stream: ServerHttp2Stream;
  readonly #request: IncomingHttpHeaders;
  readonly #sendDeadline = new Deadline();
  readonly #uploadDeadline = new Deadline();
  #reader!: StreamReader;
  /** The body of the request, until the client has ended it. */
  #upload: Channel | undefined;
  #awaitsContinue = false;
  #discarded = 0;
  #isLingering = false;
  /** Whether the application's function has been called, and has not returned. */
  #isRunning = false;
  /** Absent for a request that was refused, and once it has been told the end. */
  #listener: ResponderListener | undefined;
  #response: OutgoingResponse | undefined;
  #writer: StreamWriter | undefined;

  constructor(owner: StreamOwner, stream: ServerHttp2Stream, request: IncomingHttpHeaders) {
    this.#owner = owner;
    this.#stream = stream;
    this.#request = request;
    this.#sendDeadline.set(owner.config.sendTimeout);
    this.#uploadDeadline.set(owner.config.bodyTimeout);
  }

  /** Starts to read the stream, and gives the body of its request. Without a `head` that is dropped. */
  read(head: StreamHead | undefined, pool: ChunkPool): Channel | undefined {
    const upload = this.#stream.endAfterHeaders ? undefined : Channel.empty(pool);
    this.#upload = upload;
    this.#reader = new StreamReader(this.#stream, upload, this);
    if (head === undefined) upload?.close();
    else if (upload !== undefined) {
      upload.declaredLength = head.length;
      // Some clients end a GET with a frame of its own, and have announced no body by that.
      if (head.length > 0 || METHODS_WITH_BODY.has(head.method)) this.#reader.firstByteWait = 0;
      this.#awaitsContinue = head.expectsContinue;
    }
    this.#reader.start();
    return upload;
  }

  /** Answers with `error` if that is still possible, whatever the function returns. */
  refuse(error: WebApplicationError): void {
    const stream = this.#stream;
    if (stream.headersSent || stream.closed) return this.#reset(error);
    const problem = problemOf(error);
    stream.respond({ ':status': error.status, 'content-type': problem.headers.get('content-type') });
    if (!stream.writableEnded) stream.end(takeAsText(problem.stream().channel), 'latin1');
    this.abort(error);
    if (this.#upload !== undefined) whenSent(stream, () => this.#linger());
  }

  /** Says that the stream is gone, or that the server has ended the request because of `fault`. */
  abort(fault: WebApplicationError | undefined): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.fault = fault;
    this.#close(false);
    this.#upload?.fail(fault ?? new Error('the client reset its stream, or closed the connection'));
  }

  /** @param waitsForOthers - Whether the connection is busy, so that the silence of one stream says nothing. */
  tick(now: number, waitsForOthers: boolean): void {
    if (!this.isOpen) return;
    const { config } = this.#owner;
    if (waitsForOthers || !this.#isSending()) this.#sendDeadline.extend();
    else if (this.#sendDeadline.hasPassed(now)) return this.#reset(timedOut(config, 'sendTimeout'));

    if (this.#isLingering) {
      // With no error code, which keeps the answer valid (RFC 9113, 8.1).
      if (this.#uploadDeadline.hasPassed(now)) this.#stream.destroy();
    } else if (waitsForOthers || !this.#isUploadAwaited()) this.#uploadDeadline.extend();
    else if (this.#uploadDeadline.hasPassed(now)) this.refuse(timedOut(config, 'bodyTimeout'));
  }

  crash(cause: unknown): void {
    this.#reset(new WebApplicationError(500, `The stream has failed: ${messageOf(cause)}`, { cause }));
  }

  // What the transaction asks and says.

  get isHead(): boolean {
    return this.#request[':method'] === 'HEAD';
  }

  get peer(): Peer {
    return this.#owner.peer;
  }

  get connection(): ServerHttp2Session {
    return this.#owner.session;
  }

  requestHeader(name: string): string | undefined {
    return this.#request[name] as string | undefined;
  }

  listen(listener: ResponderListener): void {
    this.#listener = listener;
    this.#isRunning = true;
  }

  returned(): void {
    this.#isRunning = false;
    if (!this.isOpen) this.#owner.forget(this);
  }

  write(response: OutgoingResponse): void {
    const { body } = response;
    this.#response = response;
    if (body !== undefined && !isOnePiece(body)) {
      this.#writer = new StreamWriter(body, this.#stream, this);
      return this.#writer.start();
    }
    this.writeHead(body === undefined || body.buffer.length === 0);
    endWith(this.#stream, body);
    this.bodyWritten();
  }

  stop(): void {
    // The callbacks of one that has written everything give its chunks back.
    if (this.#writer?.isRunning || this.hasLeft) this.#writer?.stop();
    this.#writer = undefined;
  }

  cut(): void {
    this.#reset(undefined);
  }

  // What the reader says.

  bodyArrived(count: number): boolean {
    this.#awaitsContinue = false;
    if (!this.#isLingering) this.#uploadDeadline.extend();
    if (this.#upload!.open) return true;
    const wasWithinBounds = this.#discarded <= MAX_DISCARDED;
    this.#discarded += count;
    if (this.#discarded <= MAX_DISCARDED) return true;
    if (wasWithinBounds && this.#isLingering) this.#linger();
    return false;
  }

  bodyWanted(): void {
    const stream = this.#stream;
    if (!this.#awaitsContinue || stream.headersSent || stream.closed) return;
    this.#awaitsContinue = false;
    stream.additionalHeaders({ ':status': 100 });
  }

  bodyUnwanted(): void {
    if (this.sent === 'all' && this.#listener === undefined) this.#linger();
  }

  bodyEnded(): void {
    this.#upload = undefined;
  }

  streamClosed(wasWritten: boolean): void {
    this.isOpen = false;
    this.#owner.streamClosed();
    if (!this.#isRunning) this.#owner.forget(this);
    if (wasWritten && this.sent === 'all') this.#close(true);
    else this.abort(undefined);
  }

  // What the writer says.

  writeHead(isEmpty: boolean): void {
    const stream = this.#stream;
    const response = this.#response!;
    const { status, wire, body } = response;
    // The reader is about to tell of the reset.
    if (stream.closed) return;
    if (this.#awaitsContinue && this.#upload?.open && mayWantUpload(response)) this.bodyWanted();

    const head = headOfFields(endToEndFields(wire.headers));
    const waitForTrailers = mayHaveTrailers(response, this.isHead);
    const length = lengthToSend(status, wire, this.isHead);
    head[':status'] = status;
    // Some clients stop reading at the last byte of a length.
    if (length >= 0 && (!waitForTrailers || body?.declaredLength === length)) head['content-length'] = length;
    sendHead(head, () => stream.respond(head, { endStream: isEmpty && !waitForTrailers, waitForTrailers }));
    if (waitForTrailers) sendTrailersAtEnd(stream, this, () => trailersOf(response));
    this.sent = 'part';
  }

  bodyProgressed(): void {
    this.#sendDeadline.extend();
    if (!this.#isLingering) this.#uploadDeadline.extend();
  }

  bodyWritten(): void {
    if (this.sent === 'nothing') return;
    this.sent = 'all';
    // Otherwise the end of the answer closes the stream.
    if (this.#upload !== undefined)
      whenSent(
        this.#stream,
        contained(this, () => this.#answeredEarly()),
      );
  }

  bodyFailed(error: unknown): void {
    this.#listener?.fail(error);
  }

  #answeredEarly(): void {
    this.#close(true);
    if (this.#upload?.open === false) this.#linger();
  }

  #linger(): void {
    const sendsNoMore = this.#awaitsContinue || this.#discarded > MAX_DISCARDED;
    this.#isLingering = true;
    this.#uploadDeadline.set(sendsNoMore ? GRACE_MS : LINGER_MS);
  }

  #isSending(): boolean {
    const stream = this.#stream;
    return stream.writableLength > 0 || (stream.headersSent && stream.writableEnded && this.#upload === undefined);
  }

  /** While this side is the slow one, the client owes nothing. */
  #isUploadAwaited(): boolean {
    const upload = this.#upload;
    if (upload === undefined || this.#awaitsContinue || !this.#reader.isReading) return false;
    return upload.open && upload.busy && upload.mark > 0;
  }

  #reset(fault: WebApplicationError | undefined): void {
    cutStream(this.#stream);
    this.abort(fault);
  }

  #close(isAnswered: boolean): void {
    const listener = this.#listener;
    this.#listener = undefined;
    listener?.close(isAnswered);
  }
}
