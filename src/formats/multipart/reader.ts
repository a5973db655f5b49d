import { isClassified } from '../../base/errors.ts';
import { afterTurn } from '../../base/turn.ts';
import { Channel, HIGH_WATER_MARK, type Source } from '../../stream/channel.ts';
import { END, type ItemReader } from '../item-reader.ts';
import { isPlainJson, type PartHead, transferEncodingError } from './head.ts';
import { type MultipartLimits, MultipartParser, type PartListener } from './parser.ts';

/** A part as it starts: its head, and the channel that its content arrives in. */
export interface RawPart {
  readonly head: PartHead;
  readonly content: Channel;
}

interface Waiter {
  resolve(part: RawPart | typeof END): void;
  reject(error: unknown): void;
}

/**
 * Gives each part of a multipart entity a channel of its own, which shares the entity's chunks.
 *
 * It is the entity's one consumer and the present part's source. It takes bytes only while that part wants them or the
 * next is sought, so back-pressure passes through it. The parser's calls only queue and take notes: a part's consumer,
 * which may do anything, hears of them after the step.
 */
export class PartReader implements ItemReader<RawPart>, PartListener, Source {
  readonly #whole: Channel;
  readonly #parser: MultipartParser;
  readonly #isAnswer: boolean;
  /** The piece that is being parsed: the front of the entity's queue. */
  #piece: Buffer | undefined;
  /** The channel that content goes to. Without one it is dropped. */
  #content: Channel | undefined;
  #isContentWanted = false;
  #isContentWhole = false;
  #isSeeking = false;
  /** The part that was sought, until it is handed out. */
  #found: RawPart | undefined;
  #waiter: Waiter | undefined;
  #isPumping = false;
  #awaitsTurn = false;
  #hasEnded = false;
  #error: Error | undefined;

  constructor(whole: Channel, boundary: string, limits: MultipartLimits, isAnswer: boolean) {
    this.#isAnswer = isAnswer;
    this.#whole = whole;
    this.#parser = new MultipartParser(boundary, limits, this);
    whole.claim(() => this.#pump());
  }

  /** The caller has closed the part before, unless that has ended. */
  read(): RawPart | typeof END | Promise<RawPart | typeof END> {
    this.#isSeeking = !this.#hasEnded;
    this.#pump();
    if (!this.#isSeeking) return this.#handOut();
    return new Promise((resolve, reject) => (this.#waiter = { resolve, reject }));
  }

  close(): void {
    this.#whole.close();
  }

  get firstByteWait(): number {
    return this.#whole.firstByteWait;
  }

  get isUnstoppable(): boolean {
    return this.#whole.isUnstoppable;
  }

  resume(): void {
    this.#isContentWanted = true;
    this.#pump();
  }

  cancel(): void {
    this.#content = undefined;
  }

  partStarted(head: PartHead): void {
    const content = Channel.empty(this.#whole.buffer.pool);

    this.#found = { head, content };
    this.#isSeeking = false;
    const refusal = transferEncodingError(head);
    if (refusal !== undefined) return content.fail(refusal);
    content.attach(this);
    this.#content = content;
    this.#isContentWanted = false;
    this.#isContentWhole = false;
  }

  /** GraphQL's `@defer` sends the rest of a boundary line only with the next part. A request is read strictly. */
  endsAtBoundary(head: PartHead): boolean {
    return this.#isAnswer && isPlainJson(head);
  }

  content(bytes: Buffer, start: number, end: number): void {
    const queue = this.#content?.buffer;
    if (queue === undefined) return;
    const chunk = bytes === this.#piece ? this.#whole.buffer.frontChunk : undefined;
    if (chunk === undefined) return queue.write(bytes.subarray(start, end));
    const offset = bytes.byteOffset - chunk.bytes.byteOffset;
    queue.writeShared(chunk, offset + start, offset + end);
  }

  partEnded(): void {
    this.#isContentWhole = true;
  }

  #handOut(): RawPart | typeof END {
    const part = this.#found;
    this.#found = undefined;
    if (part === undefined && this.#error !== undefined) throw this.#error;
    return part ?? END;
  }

  #pump(): void {
    if (this.#isPumping || (this.#awaitsTurn && !this.#whole.isUrgent)) return;
    this.#isPumping = true;
    try {
      while (this.#needsBytes() && this.#step());
    } catch (error) {
      this.#fail(error as Error);
    }
    this.#isPumping = false;

    const waiter = this.#waiter;
    if (waiter === undefined || this.#isSeeking) return;
    this.#waiter = undefined;
    try {
      waiter.resolve(this.#handOut());
    } catch (error) {
      waiter.reject(error);
    }
  }

  #needsBytes(): boolean {
    if (this.#isSeeking) return true;
    if (this.#content === undefined) return false;
    // A part hears of a failure at once, because its consumer may be waiting for a sink that never drains.
    return this.#isContentWanted || this.#whole.failed || this.#whole.closed;
  }

  /** Parses some of what is queued. False means that nothing is, or that it must wait for its turn. */
  #step(): boolean {
    const whole = this.#whole;
    const available = whole.poll();
    if (available === 0) return false;
    if (available > 0 && whole.mustWait()) {
      this.#awaitsTurn = true;
      afterTurn(whole, () => {
        this.#awaitsTurn = false;
        this.#pump();
      });
      return false;
    }
    if (available < 0) {
      this.#parser.end();
      this.#stop();
    } else {
      const piece = (this.#piece = whole.buffer.front(HIGH_WATER_MARK));
      const wasSeeking = this.#isSeeking;
      let end = this.#parser.step(piece, 0);
      // A small part is then whole when it is handed out, and reading it takes no promise.
      const hasJustStarted = wasSeeking && !this.#isSeeking;
      if (hasJustStarted && end < piece.length) end = this.#parser.step(piece, end);
      this.#piece = undefined;
      whole.advance(end);
    }
    this.#tellContent();
    return true;
  }

  #tellContent(): void {
    const content = this.#content;
    if (content === undefined) return;
    if (this.#isContentWhole) {
      this.#content = undefined;
      content.end();
    } else if (this.#found === undefined) this.#isContentWanted = content.arrived();
  }

  #fail(error: Error): void {
    const content = this.#content;
    this.#error = this.#whole.restate(error);
    this.#content = undefined;
    this.#stop();
    this.#whole.close();
    // The application's own reason, such as a signal's, reaches the part's reader as it is.
    if (isClassified(this.#error)) content?.fail(this.#error);
    else content?.abort(this.#error);
  }

  #stop(): void {
    this.#hasEnded = true;
    this.#isSeeking = false;
    this.#whole.unclaim();
  }
}
