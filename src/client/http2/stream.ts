import type { ClientHttp2Stream } from 'node:http2';
import { listen } from '../../base/contain.ts';
import { SMALL_BODY } from '../../base/turn.ts';
import { HeaderMap } from '../../headers/header-map.ts';
import { Deadline } from '../../base/clock.ts';
import { protocolError } from '../../http1/response-head.ts';
import type { QueuedWriter } from '../../http1/write-queue.ts';
import { fieldsOfHead, sizeOfHead } from '../../http2/heads.ts';
import { cancelStream, cutStream, HTTP_1_1_REQUIRED, NO_ERROR, REFUSED_STREAM } from '../../http2/resets.ts';
import { causeOfReset, type StreamListener, StreamReader } from '../../http2/stream-reader.ts';
import { isOnePiece, type StreamBodyOwner, StreamWriter } from '../../http2/stream-writer.ts';
import { Channel } from '../../stream/channel.ts';
import { type Failure, refused, timedOut, unanswered } from '../failure.ts';
import type { Carrier, PendingRequest } from '../pending-request.ts';
import type { Session } from './session.ts';

/** A flag of a head (RFC 9113, 6.2). */
const END_STREAM = 1;
/** The codes with which node:http2 itself turns an answer down, and what they then say of it. */
const FAULTS: Partial<Record<number, string>> = {
  1: 'is not valid HTTP/2, or says that of the request (PROTOCOL_ERROR)',
  11: 'has a head larger than maxHeadSize, or says that the request is too much (ENHANCE_YOUR_CALM)',
};

/**
 * | Phase     | Waits for                              | For            | Then              |
 * | --------- | -------------------------------------- | -------------- | ----------------- |
 * | assigned  | its session, and the end of the turn   | the session's  | waiting           |
 * | waiting   | the head, while the request is written | headersTimeout | body              |
 * | body      | the rest of the response               | bodyTimeout    | uploading, closed |
 * | uploading | the rest of a request accepted early   | headersTimeout | closed            |
 */
type Phase = 'assigned' | 'waiting' | 'body' | 'uploading' | 'closed';

/**
 * One try of an exchange, on a stream of a {@link Session}.
 *
 * A call to the request or to a body runs the application's code, which may close the body or destroy the stream. So
 * the state is set before such a call, and read again after it.
 */
export class Stream implements Carrier, QueuedWriter, StreamListener, StreamBodyOwner {
  readonly #session: Session;
  readonly #request: PendingRequest;
  readonly #deadline = new Deadline();
  #phase: Phase = 'assigned';
  #stream: ClientHttp2Stream | undefined;
  #reader: StreamReader | undefined;
  #body: Channel | undefined;
  #upload: StreamWriter | undefined;
  /** A small body that was sent without being taken, and stays whole until it is known not to have been refused. */
  #spare: Channel | undefined;
  #id = 0;
  #status = 0;
  #isOnUsedSession = false;
  /** Whether the answer has ended before the request. */
  #isUploadLate = false;

  constructor(session: Session, request: PendingRequest) {
    this.#session = session;
    this.#request = request;
  }

  get isUnsent(): boolean {
    return this.#phase === 'assigned';
  }

  get isWorking(): boolean {
    return this.#phase !== 'body' || this.#reader!.isReading;
  }

  get isUploadingPastAnswer(): boolean {
    return this.#phase === 'uploading';
  }

  /** Lets go of a request that was never sent. */
  withdraw(): PendingRequest {
    this.#phase = 'closed';
    this.#request.connection = undefined;
    return this.#request;
  }

  writeQueued(): void {
    if (this.#phase !== 'assigned' || !this.#session.maySend()) return;
    try {
      this.#send(this.#request.body);
    } catch (error) {
      this.destroy({ error });
    }
  }

  /** Resets the stream unless it is over, and fails whatever depends on it. */
  destroy(failure?: Failure): void {
    this.#close(failure, failure?.isAbort === true && this.#phase === 'waiting');
  }

  crash(error: unknown): void {
    this.destroy({ error });
  }

  tick(now: number): void {
    // While this side is the slow one, the upstream owes nothing. In a two-way call, either may be the next to speak.
    const isOurTurn = this.#phase === 'body' ? !this.#reader!.isReading : this.#upload?.starved === true;
    if (isOurTurn) return this.#deadline.extend();
    if (!this.#deadline.hasPassed(now)) return;
    this.#close(timedOut(this.#session.owner.config, this.#request.timeouts, this.#phase), true);
  }

  // What the reader of the stream says.

  bodyArrived(): boolean {
    this.#deadline.extend();
    return true;
  }

  bodyWanted(): void {
    if (this.#phase === 'body') this.#session.owner.working();
  }

  bodyUnwanted(): void {
    if (this.#phase === 'body') this.destroy();
  }

  bodyEnded(trailers: string[] = []): void {
    if (this.#phase !== 'body' || !this.#checkSize('trailers', trailers)) return;
    const body = this.#body!;
    this.#body = undefined;
    this.#request.trailed(trailers);
    this.#phase = 'uploading';
    this.#deadline.set(this.#request.timeouts.headersTimeout);
    const stream = this.#stream!;
    // The reader is about to say how.
    if (stream.closed) return;
    this.#isUploadLate = this.#request.body !== undefined && stream.state.localClose !== 1;
    if (!this.#isUploadLate) this.#stream = this.#upload = undefined;
    // An upstream that has accepted the request may still be reading it. One that has refused it is done with it.
    else if (this.#status < 300) return;
    body.end();
    this.destroy();
  }

  streamClosed(wasWritten: boolean): void {
    const stream = this.#stream;
    if (stream === undefined) return;
    this.#stream = undefined;
    // The callbacks of its last writes are still to give their chunks back.
    if (wasWritten) this.#upload = undefined;
    if (this.#phase === 'waiting') return this.destroy(this.#whyUnanswered(stream));
    // With NO_ERROR, an upstream that has answered says that it needs no more of the request (RFC 9113, 8.1).
    const isOrderly = this.#phase === 'uploading' && (stream.rstCode === NO_ERROR || this.#request.body === undefined);
    // To close the connection now would reset it, and lose what the upstream has not read yet.
    const mayBeUnread = isOrderly && wasWritten && this.#isUploadLate && !this.#session.isLost;
    if (mayBeUnread) return this.#session.roundTrip(() => this.destroy());
    this.destroy(isOrderly ? undefined : { error: causeOfReset(stream) });
  }

  // What the writer of the request's body says.

  bodyProgressed(): void {
    this.#deadline.extend();
  }

  bodyWritten(): void {
    this.#deadline.extend();
  }

  bodyFailed(error: unknown): void {
    this.destroy({ error });
  }

  #send(body: Channel | undefined): void {
    body?.checkHealthy();
    body?.checkIdle();
    const session = this.#session;
    const isEmpty = body === undefined || (body.ended && body.buffer.length === 0);
    const stream = session.request(this.#request.http2Head(), isEmpty);
    this.#stream = stream;
    this.#id = stream.id!;
    this.#phase = 'waiting';
    this.#isOnUsedSession = session.wasUsed;
    this.#deadline.set(this.#request.timeouts.headersTimeout);
    this.#body = Channel.empty(session.owner.config.settings.pool);
    this.#reader = new StreamReader(stream, this.#body, this);
    this.#reader.firstByteWait = 0;
    this.#reader.start();
    listen(this, stream, 'response', this.#answered.bind(this));
    if (body === undefined) return;
    const { buffer } = body;
    const needsNoLending = isOnePiece(body);
    // A snapshot can be sent again as it is.
    if (isEmpty || needsNoLending || (body.ended && body.snapshot === undefined && buffer.length <= SMALL_BODY)) {
      body.claim(() => {});
      this.#spare = body;
      if (!isEmpty) stream.end(needsNoLending ? buffer.front(Infinity) : buffer.copyOf(buffer.length));
    } else {
      this.#upload = new StreamWriter(body, stream, this);
      this.#upload.start();
    }
  }

  #answered(head: { ':status'?: number; 'content-length'?: string }, flags: number, raw: string[]): void {
    if (this.#phase !== 'waiting' || !this.#checkSize('a head', raw)) return;
    const status = head[':status']!;
    if (status < 200) return this.destroy({ error: protocolError(`ends with the status ${status}`) });
    this.#status = status;
    this.#phase = 'body';
    this.#session.wasUsed = true;
    this.#deadline.set(this.#request.timeouts.bodyTimeout);
    this.#releaseSpare(false);
    const mayHaveBody = !this.#request.isHead && status !== 204 && status !== 304;
    const body = mayHaveBody && (flags & END_STREAM) === 0 ? this.#body : undefined;
    const fields = fieldsOfHead(raw);
    const length = head['content-length'];
    if (length !== undefined) body?.declare(Number(length));
    // With neither a body nor a length, it would pass for an answer to HEAD.
    else if (mayHaveBody && body === undefined) fields.push('content-length', '0');
    this.#request.answered(status, undefined, HeaderMap.adopt(fields), body, body !== undefined);
  }

  #checkSize(part: string, fields: string[]): boolean {
    const { maxHeadSize } = this.#session.owner.config;
    if (sizeOfHead(fields) <= maxHeadSize) return true;
    this.destroy({ error: protocolError(`has ${part} larger than maxHeadSize (${maxHeadSize} bytes)`) });
    return false;
  }

  #whyUnanswered(stream: ClientHttp2Stream): Failure {
    const { goaway, wasUsed, isLost, owner } = this.#session;
    const code = stream.rstCode;
    if (code === HTTP_1_1_REQUIRED) this.#request.needsHttp1 = true;
    const isAboveGoaway = goaway !== undefined && this.#id > goaway.lastId;
    if (isAboveGoaway) return refused(owner.config, wasUsed ? 'surplus' : 'refused');
    // Node gives the code of a GOAWAY to every stream, also to those that the upstream has taken.
    const isOwnCode = code !== goaway?.code;
    if (isOwnCode && (code === REFUSED_STREAM || code === HTTP_1_1_REQUIRED)) return refused(owner.config, 'refused');
    if (FAULTS[code] !== undefined) return { error: protocolError(FAULTS[code]) };
    return unanswered(owner.config, causeOfReset(stream), isLost && this.#isOnUsedSession ? 'reused' : 'new');
  }

  #releaseSpare(wasRefused: boolean): void {
    const spare = this.#spare;
    this.#spare = undefined;
    spare?.unclaim();
    if (spare === undefined || wasRefused || spare.closed) return;
    spare.advance(spare.buffer.length);
    spare.finish(0);
  }

  #close(failure: Failure | undefined, hasWaitedInVain: boolean): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    const stream = this.#stream;
    this.#stream = undefined;
    if (stream !== undefined && !stream.closed) {
      // A server of node:http2 tells its reader of no other code, and would take the rest of an upload for all of it.
      if (stream.writableFinished || this.#request.body === undefined) cancelStream(stream);
      else cutStream(stream);
      this.#session.noteReset(hasWaitedInVain);
    }
    this.#upload?.stop();
    const wasRefused = failure?.lost === 'refused' || failure?.lost === 'surplus';
    this.#releaseSpare(wasRefused);
    this.#session.remove(this, wasRefused && !this.#request.needsHttp1);
    // Until the head has come, nobody else could close it.
    if (this.#status === 0) this.#body?.close();
    else if (failure?.isAbort) this.#body?.abort(failure.error as Error);
    else if (failure !== undefined) this.#body?.fail(failure.error);
    this.#request.detached(failure);
    this.#session.offerPlace();
  }
}
