import type { Socket } from 'node:net';
import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import { Channel, type Source } from '../stream/channel.ts';
import { type Head, idleTime, protocolError } from '../http1/response-head.ts';
import { AnswerParser } from '../http1/response-parser.ts';
import { Deadline } from '../http1/clock.ts';
import { type Failure, headBrokeOff, timedOut, unanswered, unreachable } from './failure.ts';
import type { Config } from './options.ts';
import { ReadTarget } from '../http1/read-target.ts';
import type { RequestHead } from './request-head.ts';
import {
  afterWrites,
  encryptedBytesRead,
  followsOrderlyEnd,
  openSocket,
  probeReset,
  surviveWriteErrors,
} from './socket.ts';
import { Upload, type UploadListener } from '../http1/body-writer.ts';

/** An unread rest is drained to save the connection if it is this small and comes this soon. */
const MAX_DRAIN = 128 * 1024;
const DRAIN_MS = 250;

/** A request as a connection sees it. */
export interface Job {
  readonly head: RequestHead;
  readonly headOnly: boolean;
  readonly body: Channel | undefined;
  readonly chunked: boolean;
  answered(head: Head, body: Channel | undefined): void;
  /** The connection has let go of the job, with the failure that ended it, if one did. */
  detached(failure?: Failure): void;
}

/** The set of connections that this one belongs to. */
export interface Owner {
  readonly config: Config;
  /** The connection waits for something again. */
  working(): void;
  idle(connection: Connection): void;
  closed(connection: Connection): void;
}

/** `uploading` is an upload that goes on after its answer has ended. */
type Phase = 'connecting' | 'waiting' | 'body' | 'draining' | 'uploading' | 'idle' | 'closed';

/**
 * One socket to the origin, which carries one exchange at a time. Whatever is in doubt closes it. It is idle only once
 * every byte of the request has left, and then refers to nothing of that exchange.
 *
 * A call to the job or to a body runs the application's code, which may close the body or destroy the connection. So
 * the state is set before such a call, and read again after it.
 */
export class Connection implements Source, UploadListener {
  readonly #owner: Owner;
  readonly #socket: Socket;
  readonly #parser: AnswerParser;
  readonly #target: ReadTarget;
  readonly #deadline = new Deadline();
  #phase: Phase = 'connecting';
  #job: Job | undefined;
  #upload: Upload | undefined;
  #writeError: Error | undefined;
  #body: Channel | undefined;
  #paused = false;
  #reused = false;
  #reusable = true;
  /** The size of the last read of this exchange, or 0. */
  #lastRead = 0;
  #drained = 0;
  /** Over TLS, how much had come from the network when the request was sent. */
  #readBeforeSend: number | undefined;

  constructor(owner: Owner, job: Job) {
    const { config } = owner;
    this.#owner = owner;
    this.#job = job;
    this.#parser = new AnswerParser(config.maxHeadSize);
    this.#target = new ReadTarget(config.settings.pool);
    this.#deadline.set(config.connectTimeout);
    const onread = {
      buffer: () => this.#target.next(this.#phase === 'body' && !this.#paused ? this.#lastRead : 0),
      callback: (length: number, bytes: Uint8Array) => this.#read(bytes as Buffer, length),
    };
    this.#socket = openSocket(config, onread, () => this.#phase === 'connecting' && this.send(this.#job!))
      .on('error', (error) => this.#lose(error))
      .on('end', () => this.#ended())
      .on('close', () => {
        this.#lose(new Error('the connection was closed'));
        this.#target.release();
      });
  }

  /** Whether anything is awaited of it. */
  get isWorking(): boolean {
    return this.#phase !== 'idle' && !this.#paused;
  }

  get isUploadingPastAnswer(): boolean {
    return this.#phase === 'uploading';
  }

  /** Whether it serves no request. */
  get isSpare(): boolean {
    return this.#phase === 'idle' || this.#phase === 'draining';
  }

  send(job: Job): void {
    this.#job = job;
    this.#phase = 'waiting';
    this.#lastRead = 0;
    this.#reusable = !job.head.closes;
    if (this.#reused && this.#owner.config.tls) this.#readBeforeSend = encryptedBytesRead(this.#socket);
    this.#parser.begin(job.headOnly);
    this.#deadline.set(this.#owner.config.headersTimeout);
    if (job.body === undefined) return void this.#socket.write(job.head.text, 'latin1');

    surviveWriteErrors(this.#socket, (error) => this.#writeFailed(error));
    this.#upload = new Upload(job.head.text, job.body, job.chunked, this.#socket, this);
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
    const body = this.#body;
    this.#body = undefined;
    this.#socket.destroy();
    this.#upload?.stop();
    if (failure?.isAbort) body?.abort(failure.error as Error);
    else body?.fail(failure?.error);
    this.#detach(failure);
    this.#owner.closed(this);
  }

  tick(now: number): void {
    // While this side is the slow one, the upstream owes nothing.
    if (this.#paused || this.#upload?.starved) return this.#deadline.extend();
    if (!this.#deadline.hasPassed(now)) return;
    const phase = this.#phase;
    if (phase === 'idle' || phase === 'draining' || phase === 'closed') this.destroy();
    else this.destroy(timedOut(this.#owner.config, phase));
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#owner.working();
    this.#socket.resume();
  }

  cancel(): void {
    const parser = this.#parser;
    this.#body = undefined;
    // The body is being ended or aborted at this moment.
    if (parser.done || this.#phase === 'closed') return;
    if (this.#upload?.isRunning || !this.#reusable || parser.remaining > MAX_DRAIN) return this.destroy();
    this.#phase = 'draining';
    this.#drained = 0;
    this.#deadline.set(DRAIN_MS);
    this.resume();
    this.#detach();
  }

  uploadProgressed(): void {
    this.#deadline.extend();
  }

  uploadEnded(): void {
    this.#deadline.extend();
    if (this.#phase === 'uploading') this.#finishAfterWrites();
  }

  uploadFailed(error: unknown): void {
    this.destroy({ error });
  }

  /** Returns false to pause the socket. */
  #read(bytes: Buffer, length: number): boolean {
    const parser = this.#parser;
    if (!this.#expectsBytes()) {
      this.destroy({
        error: protocolError('goes on after its end'),
        lost: this.#phase === 'waiting' ? 'reused' : undefined,
      });
      return false;
    }
    this.#lastRead = length;
    let fault: unknown;
    try {
      parser.feed(bytes, length);
    } catch (error) {
      fault = error;
    }
    const head = this.#phase === 'waiting' ? parser.head : undefined;
    if (head !== undefined) this.#openBody(head);
    const body = this.#body;
    // The bytes leave the read's memory before any code runs that could start another read.
    if (body !== undefined) this.#target.moveTo(body.buffer, bytes, parser.bodyStart, parser.bodyEnd);
    if (head !== undefined) this.#job!.answered(head, body);

    if (fault !== undefined) this.destroy({ error: fault });
    else if (parser.done) this.#answerEnded(!parser.overrun);
    else if (this.#body !== undefined) {
      this.#deadline.extend();
      // A paused socket may still deliver, as TLS does with the records that it has, and does not restart by itself.
      if (this.#body.arrived()) this.resume();
      else this.#paused = this.#body !== undefined;
    } else if (this.#phase === 'draining') {
      if (this.#drained > MAX_DRAIN) this.destroy();
      this.#drained += length;
    }
    return !this.#paused;
  }

  #expectsBytes(): boolean {
    if (this.#phase !== 'waiting') return this.#phase === 'body' || this.#phase === 'draining';
    // The next request can start between two TLS records that came together. The second is no answer to it.
    return this.#readBeforeSend === undefined || this.#readBeforeSend !== encryptedBytesRead(this.#socket);
  }

  #openBody(head: Head): void {
    const parser = this.#parser;
    const { config } = this.#owner;
    this.#phase = 'body';
    this.#deadline.set(config.bodyTimeout);
    // A 204 that announces a body may go on to send it.
    const isSuspect = head.status === 204 && (head.length > 0 || head.coding !== undefined);
    if (!head.persistent || parser.endsWithConnection || isSuspect) this.#reusable = false;
    if (!parser.hasBody) return;
    const body = (this.#body = new Channel(new ChunkBuffer(config.settings.pool)));
    body.declaredLength = head.length;
    body.attach(this);
  }

  #answerEnded(isClean: boolean): void {
    if (this.#phase === 'closed') return;
    const body = this.#body;
    this.#body = undefined;
    this.#reusable &&= isClean;
    const isUnsent = this.#upload !== undefined && (this.#upload.isRunning || this.#socket.writableLength > 0);
    // An upstream that has accepted the request may still be reading it. One that has refused it is done with it.
    if (isUnsent && this.#reusable && this.#parser.head!.status < 300) {
      this.#phase = 'uploading';
      this.#deadline.set(this.#owner.config.headersTimeout);
      this.resume();
      if (!this.#upload!.isRunning) this.#finishAfterWrites();
      body?.end();
    } else {
      if (isUnsent) this.#reusable = false;
      body?.end();
      this.#finish();
    }
  }

  #finishAfterWrites(): void {
    afterWrites(this.#socket, () => this.#finish());
  }

  #finish(): void {
    if (this.#phase === 'closed') return;
    const time = this.#reusable ? idleTime(this.#parser.head!, this.#owner.config.idleTimeout) : 0;
    if (time === 0) return this.destroy();
    this.#phase = 'idle';
    this.#reused = true;
    this.#upload = undefined;
    this.#deadline.set(time);
    this.resume();
    this.#detach();
    if (this.#phase === 'idle') this.#owner.idle(this);
  }

  #ended(): void {
    if (this.#phase !== 'body' || !this.#parser.endsWithConnection) {
      return this.#lose(this.#writeError ?? new Error('the upstream closed the connection'));
    }
    const isRequestWhole = !this.#upload?.isRunning && this.#writeError === undefined;
    this.#upload?.stop();
    probeReset(this.#socket, isRequestWhole, (probed) => {
      const error = this.#writeError ?? probed;
      if (!error || followsOrderlyEnd(error)) this.#answerEnded(false);
      else this.#lose(error);
    });
  }

  #writeFailed(error: Error): void {
    this.#writeError ??= error;
    this.#reusable = false;
    this.#upload?.stop();
    if (this.#phase === 'uploading') this.destroy({ error });
  }

  #lose(cause: Error): void {
    if (this.#phase === 'closed') return;
    const { config } = this.#owner;
    if (this.#phase === 'connecting') this.destroy(unreachable(config, cause));
    else if (this.#phase !== 'waiting') this.destroy({ error: cause });
    else if (this.#lastRead > 0) this.destroy(headBrokeOff(config, cause));
    else this.destroy(unanswered(config, cause, this.#reused ? 'reused' : 'new'));
  }

  #detach(failure?: Failure): void {
    const job = this.#job;
    this.#job = undefined;
    job?.detached(failure);
  }
}
