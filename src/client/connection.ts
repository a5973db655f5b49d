import type { Socket } from 'node:net';
import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import { messageOf, ProcessingError } from '../errors.ts';
import { Channel, type Source } from '../stream/channel.ts';
import { type Head, protocolError } from './answer-head.ts';
import { AnswerParser } from './answer-parser.ts';
import { Deadline } from './deadline.ts';
import type { Config } from './options.ts';
import { ReadTarget } from './read-target.ts';
import type { RequestHead } from './request-head.ts';
import { followsOrderlyEnd, openSocket, probeReset, surviveWriteErrors } from './socket.ts';
import { Upload, type UploadListener } from './upload.ts';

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

/** What ended a job, and whether the connection was lost before any byte of the answer: as a new or a reused one. */
export interface Failure {
  readonly error: unknown;
  readonly lost?: 'new' | 'reused' | undefined;
  /** Whether this side gave up. The body then fails with `error` itself, and not as one that was cut. */
  readonly isAbort?: boolean;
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

/** One socket to the origin, which carries one exchange at a time. Whatever is in doubt closes it. */
export class Connection implements Source, UploadListener {
  readonly #owner: Owner;
  readonly #socket: Socket;
  readonly #parser: AnswerParser;
  readonly #target: ReadTarget;
  readonly #deadline = new Deadline();
  #phase: Phase = 'connecting';
  #job: Job | undefined;
  /** The last upload. It stays after its end, while its chunks may still be in flight. */
  #upload: Upload | undefined;
  #uploading = false;
  #writeError: Error | undefined;
  #body: Channel | undefined;
  #paused = false;
  #reused = false;
  #reusable = true;
  /** The size of the last read of this exchange, or 0. */
  #lastRead = 0;
  #drained = 0;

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
    this.#socket = openSocket(config, onread, () => this.#phase === 'connecting' && this.send(job))
      .on('error', (error) => this.#lose(error))
      .on('end', () => this.#ended())
      .on('close', () => {
        this.#lose(new Error('the connection was closed'));
        this.#target.release();
        this.#upload?.stop();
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
    this.#parser.begin(job.headOnly);
    this.#deadline.set(this.#owner.config.headersTimeout);
    if (job.body === undefined) return void this.#socket.write(job.head.text, 'latin1');

    if (this.#upload === undefined) surviveWriteErrors(this.#socket, (error) => this.#writeFailed(error));
    this.#uploading = true;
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
    this.#stopUpload();
    if (failure?.isAbort) body?.abort(failure.error as Error);
    else body?.fail(failure?.error);
    this.#detach(failure);
    this.#owner.closed(this);
  }

  tick(now: number): void {
    // While this side is the slow one, the upstream owes nothing.
    if (this.#paused || (this.#uploading && this.#upload!.starved)) return this.#deadline.extend();
    if (!this.#deadline.hasPassed(now)) return;
    if (this.isSpare) return this.destroy();
    const { config } = this.#owner;
    const phase = this.#phase;
    const name = phase === 'connecting' ? 'connectTimeout' : phase === 'body' ? 'bodyTimeout' : 'headersTimeout';
    const what = phase === 'connecting' ? 'accept a connection' : phase === 'body' ? 'go on with its answer' : 'answer';
    const message = `${config.origin} did not ${what} within ${name} (${config[name]} ms).`;
    this.destroy({ error: new ProcessingError('ERR_UPSTREAM_TIMEOUT', message) });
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
    if (this.#uploading || !this.#reusable || parser.remaining > MAX_DRAIN) return this.destroy();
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
    this.#uploading = false;
    if (this.#phase === 'uploading') this.#finish();
  }

  uploadFailed(error: unknown): void {
    this.destroy({ error });
  }

  /** Returns false to pause the socket. */
  #read(bytes: Buffer, length: number): boolean {
    const parser = this.#parser;
    if (this.#phase === 'idle' || this.#phase === 'uploading' || this.#phase === 'connecting') {
      this.destroy({ error: protocolError('goes on after its end') });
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
      this.#paused = !this.#body.arrived() && this.#body !== undefined;
    } else if (this.#phase === 'draining' && (this.#drained += length) > MAX_DRAIN + length) this.destroy();
    return !this.#paused;
  }

  #openBody(head: Head): void {
    const parser = this.#parser;
    const { config } = this.#owner;
    this.#phase = 'body';
    this.#deadline.set(config.bodyTimeout);
    // A 204 that announces a body may go on to send it.
    const isSuspect = head.status === 204 && (head.length > 0 || head.coding !== undefined);
    if (!head.persistent || parser.endsWithConnection || isSuspect) this.#reusable = false;
    if (parser.done && parser.bodyEnd === 0 && (head.coding === undefined || !this.#mayHaveBody(head))) return;
    const body = (this.#body = new Channel(new ChunkBuffer(config.settings.pool)));
    body.declaredLength = head.length;
    body.attach(this);
  }

  #mayHaveBody({ status }: Head): boolean {
    return !this.#job!.headOnly && status !== 204 && status !== 304;
  }

  #answerEnded(isClean: boolean): void {
    if (this.#phase === 'closed') return;
    const body = this.#body;
    this.#body = undefined;
    this.#reusable &&= isClean;
    // An upstream that has accepted the request may still be reading it. One that has refused it is done with it.
    if (this.#uploading && this.#reusable && this.#parser.head!.status < 300) {
      this.#phase = 'uploading';
      this.#deadline.set(this.#owner.config.headersTimeout);
      if (this.#paused) this.resume();
      body?.end();
    } else {
      body?.end();
      this.#finish();
    }
  }

  #finish(): void {
    if (this.#phase === 'closed') return;
    const { hint, status } = this.#parser.head!;
    const isUnsent = this.#uploading || (status >= 300 && this.#socket.writableLength > 0);
    if (!this.#reusable || isUnsent) return this.destroy();
    this.#phase = 'idle';
    this.#reused = true;
    this.#deadline.set(idleTime(hint, this.#owner.config.idleTimeout));
    this.resume();
    this.#detach();
    if (this.#phase === 'idle') this.#owner.idle(this);
  }

  #ended(): void {
    if (this.#phase !== 'body' || !this.#parser.endsWithConnection) {
      return this.#lose(this.#writeError ?? new Error('the upstream closed the connection'));
    }
    this.#stopUpload();
    probeReset(this.#socket, (probed) => {
      const error = this.#writeError ?? probed;
      if (error === undefined || followsOrderlyEnd(error)) this.#answerEnded(false);
      else this.#lose(error);
    });
  }

  #writeFailed(error: Error): void {
    this.#writeError ??= error;
    this.#reusable = false;
    this.#stopUpload();
    if (this.#phase === 'uploading') this.destroy({ error });
  }

  #lose(cause: Error): void {
    if (this.#phase === 'closed') return;
    if (this.#phase !== 'connecting' && this.#phase !== 'waiting') return this.destroy({ error: cause });
    const { origin } = this.#owner.config;
    if (this.#lastRead > 0) {
      const message = `The answer of ${origin} broke off before the end of its head: ${messageOf(cause)}`;
      return this.destroy({ error: new ProcessingError('ERR_UPSTREAM_PROTOCOL', message, { cause }) });
    }
    const what = this.#phase === 'connecting' ? `Cannot connect to ${origin}` : `${origin} gave no answer`;
    const why = cause.message || (cause as NodeJS.ErrnoException).code;
    const error = new ProcessingError('ERR_UPSTREAM_CONNECT', `${what}: ${why}`, { cause });
    this.destroy({ error, lost: this.#reused ? 'reused' : 'new' });
  }

  #stopUpload(): void {
    if (this.#uploading) this.#upload!.stop();
    this.#uploading = false;
  }

  #detach(failure?: Failure): void {
    const job = this.#job;
    this.#job = undefined;
    job?.detached(failure);
  }
}

/** The time to keep an idle connection: safely less than the upstream says that it will. */
function idleTime(hint: string | undefined, idleTimeout: number): number {
  const seconds = hint && /timeout ?= ?"?(\d+)/i.exec(hint)?.[1];
  if (!seconds) return idleTimeout;
  const time = Number(seconds) * 1000;
  return Math.min(idleTimeout, Math.max(time - 1000, time / 2));
}
