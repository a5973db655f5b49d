import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { ChunkPool } from '../buffer/chunk-pool.ts';
import type { Snapshot } from '../buffer/snapshot.ts';
import { contain, type Containable } from '../base/contain.ts';
import { IllegalStateError, isClassified, messageOf, ProcessingError } from '../base/errors.ts';
import { isTurnOver, SMALL_BODY, STEP } from '../base/turn.ts';
import { StoreReader } from './store-reader.ts';

/** A source is paused once this much is queued, and resumed below half of it. */
export const HIGH_WATER_MARK = 128 * 1024;

/** How long the first byte of a source is waited for that says nothing of it. */
const FIRST_BYTE_WAIT = 200;

/** Turns an error into the one that the owner of a stream sees. */
export type Restater = (error: Error) => Error;

/** How far a stream has been taken. */
export type EntityStreamState = 'fresh' | 'partial' | 'consumed' | 'closed' | 'failed';

/** What fills a channel. It pauses itself when {@link Channel.arrived} says so. */
export interface Source {
  /**
   * For how many milliseconds its first byte is worth waiting for, to learn whether it fails or is empty. It is 0 where
   * somebody has already promised the bytes.
   */
  readonly firstByteWait?: number | undefined;
  /** Whether it cannot be paused. Its consumer then works in the source's turn, since it would fall behind in its own. */
  readonly isUnstoppable?: boolean;
  /** Bytes are wanted. It may deliver them before it returns. */
  resume(): void;
  /** No more bytes are wanted, ever. Called once at most, and not after the source has ended or failed. */
  cancel(): void;
}

/**
 * The queue between one source and one consumer: flow control, the end, and how much was taken.
 *
 * Every byte that leaves passes {@link advance}, so `position` and `state` need no second look. Bytes that came
 * before a failure can still be taken; whatever needs more than those meets the failure.
 */
export class Channel implements Containable {
  buffer: ChunkBuffer;
  /** The buffered entity that it replays, if any. */
  readonly snapshot: Snapshot | undefined;
  position = 0;
  /** Whether the source has delivered its last byte. */
  ended = false;
  /** The length that the source must turn out to have, or -1. */
  declaredLength = -1;

  /** How many bytes the consumer wants queued: 0 while it is stalled, `Infinity` while it needs more than is queued. */
  mark = HIGH_WATER_MARK;
  #source: Source | undefined;
  #paused = true;
  #consumer: (() => void) | undefined;
  #error: Error | undefined;
  #closed = false;
  #metEnd = false;
  #limit = Infinity;
  /** The position at which the consumer next asks for its turn. */
  #checkpoint = SMALL_BODY;
  #restater: Restater | undefined;

  constructor(buffer: ChunkBuffer, snapshot?: Snapshot) {
    this.buffer = buffer;
    this.snapshot = snapshot;
  }

  static empty(pool: ChunkPool): Channel {
    return new Channel(new ChunkBuffer(pool));
  }

  /** A channel of all the bytes of `snapshot`. */
  static over(snapshot: Snapshot): Channel {
    const channel = new Channel(snapshot.cursor(), snapshot);
    if (snapshot.store === undefined) channel.ended = true;
    else channel.replay();
    return channel;
  }

  /** Whether someone else counts what is queued against `maxHeldBytes`, so that a whole read need not. */
  get isCounted(): boolean {
    return this.snapshot !== undefined && this.snapshot.store === undefined;
  }

  /** Whether the consumer's code may be run within the call that brings the bytes. */
  get wakesAtOnce(): boolean {
    return false;
  }

  /** Its source, until that has ended, failed or been cancelled. */
  get source(): Source | undefined {
    return this.#source;
  }

  get firstByteWait(): number {
    return this.#source?.firstByteWait ?? FIRST_BYTE_WAIT;
  }

  get isUnstoppable(): boolean {
    return this.#source?.isUnstoppable === true;
  }

  /** The most that the source may deliver. */
  get limit(): number {
    return this.#limit;
  }

  get restater(): Restater | undefined {
    return this.#restater;
  }

  get state(): EntityStreamState {
    if (this.#isConsumed()) return 'consumed';
    if (this.closed) return 'closed';
    if (this.#error !== undefined) return 'failed';
    return this.position > 0 ? 'partial' : 'fresh';
  }

  /** Whether the stream was closed before it was taken to its end. */
  get closed(): boolean {
    return (this.#closed || this.snapshot?.released === true) && !this.#isConsumed();
  }

  get failed(): boolean {
    return this.#error !== undefined;
  }

  /** What the stream has failed with. */
  get error(): Error | undefined {
    return this.#error;
  }

  /** The reason that the stream was aborted with, if that is the application's own, as a signal's is. */
  get abortReason(): unknown {
    return isClassified(this.#error) ? undefined : this.#error;
  }

  /** Whether the source may still deliver. */
  get open(): boolean {
    return !this.ended && !this.#closed && this.#error === undefined;
  }

  get busy(): boolean {
    return this.#consumer !== undefined;
  }

  /** How many bytes the source has delivered. */
  get received(): number {
    return this.position + this.buffer.length;
  }

  /** The whole length where it is known, or -1. */
  get knownLength(): number {
    return this.ended ? this.received : this.declaredLength;
  }

  #isConsumed(): boolean {
    return this.ended && this.buffer.length === 0 && (this.position > 0 || this.#metEnd);
  }

  // The source's side.

  /** Connects the source, which starts paused. */
  attach(source: Source): void {
    this.#source = source;
  }

  /** Tells the consumer of bytes just written to `buffer`. False means: pause until `resume` is called. */
  arrived(): boolean {
    if (this.#checkSize()) this.#tell();
    this.#paused = !this.open || this.buffer.length >= this.mark;
    return !this.#paused;
  }

  end(): void {
    if (!this.open || !this.#checkSize()) return;
    this.#source = undefined;
    if (this.received < this.declaredLength) return this.fail(this.#tooShort());
    this.ended = true;
    this.buffer.seal();
    this.#tell();
  }

  fail(cause: unknown): void {
    if (!this.open) return;
    this.#source = undefined;
    this.#error = isClassified(cause)
      ? cause
      : new ProcessingError(
          'ERR_ENTITY_TRUNCATED',
          `The entity was cut short after ${this.received} bytes: ${messageOf(cause)}`,
          { cause },
        );
    this.#tell();
  }

  // The owner's side.

  /** Holds the source to exactly `length` bytes. */
  declare(length: number): void {
    this.declaredLength = length;
    if (this.#checkSize() && this.ended && this.received < length) this.abort(this.#tooShort());
  }

  /** Holds the source to `limit` bytes at most. */
  restrict(limit: number): void {
    this.#limit = limit;
    this.#checkSize();
  }

  /** Says how its owner sees errors. The first owner's way stays. */
  restateWith(restater: Restater | undefined): void {
    this.#restater ??= restater;
  }

  /** For a failure that is already as the reader should see it. */
  stopRestating(): void {
    this.#restater = undefined;
  }

  /** Fails the stream from outside: queued bytes are dropped and the source is cancelled. */
  abort(error: Error): void {
    if (this.closed || this.#isConsumed()) return;
    this.ended = false;
    this.#error ??= error;
    this.#shut();
  }

  crash(error: unknown): void {
    if (!this.failed) this.abort(error as Error);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#isConsumed()) return;
    this.ended = false;
    this.#shut();
  }

  /** Starts to give the bytes of its snapshot. */
  replay(): void {
    const snapshot = this.snapshot!;
    const { store } = snapshot;
    this.#source?.cancel();
    this.buffer.clear();
    this.buffer = store === undefined ? snapshot.cursor() : new ChunkBuffer(this.buffer.pool);
    this.#source = store && new StoreReader(store, this);
    this.#paused = true;
    this.ended = store === undefined;
    this.declaredLength = snapshot.length;
    if (this.ended) this.#tell();
    else if (this.busy) this.pull();
  }

  /** Goes back to the first byte of the snapshot. */
  rewind(snapshot: Snapshot): void {
    if (this.#closed || snapshot.released) throw closedError();
    this.checkIdle();
    // A replay that has not been started, or that has failed, has no bytes to go back to.
    if (!this.ended && this.#source === undefined) return;
    this.position = 0;
    this.#checkpoint = SMALL_BODY;
    this.#metEnd = false;
    this.replay();
  }

  // The consumer's side.

  /** Throws unless an operation may start. */
  checkIdle(): void {
    if (this.closed) throw closedError();
    if (this.#consumer === undefined) return;
    throw new IllegalStateError(
      'ERR_ENTITY_BUSY',
      'Another operation is still waiting on this stream. Await it before you start the next.',
    );
  }

  /** Makes `consumer` the one operation in progress. It is called on every change, until {@link unclaim}. */
  claim(consumer: () => void): void {
    this.checkIdle();
    this.#consumer = consumer;
  }

  /** Says that the consumer waits for something other than bytes. It still hears of a close or a failure. */
  stall(): void {
    this.mark = 0;
    this.snapshot?.watch(this.#consumer!);
  }

  unclaim(): void {
    this.snapshot?.unwatch(this.#consumer!);
    this.#consumer = undefined;
    this.mark = HIGH_WATER_MARK;
  }

  /** The count of bytes that can be taken now, or -1 at the end. Throws if there will be none. */
  poll(): number {
    if (this.buffer.length === 0) this.pull();
    if (this.closed) throw closedError();
    if (this.buffer.length > 0) return this.buffer.length;
    this.checkHealthy();
    if (!this.ended) return 0;
    this.#metEnd = true;
    return -1;
  }

  /** Throws if the stream was closed early or has failed. A failure drops what is still queued. */
  checkHealthy(): void {
    if (this.closed) throw closedError();
    if (this.#error === undefined) return;
    this.buffer.clear();
    this.checkUnfailed();
  }

  /** Throws if the stream has failed, and leaves what is queued. */
  checkUnfailed(): void {
    if (this.#error !== undefined) throw (this.#error = this.restate(this.#error));
  }

  /** A close waits for no turn. Nor does a failure, unless more is queued before it than back-pressure would allow. */
  get isUrgent(): boolean {
    return this.closed || (this.failed && this.buffer.length <= 2 * HIGH_WATER_MARK);
  }

  /** Whether the consumer must wait for its turn. Asked again before more is taken, it says no. */
  mustWait(): boolean {
    if (this.position < this.#checkpoint) return false;
    this.#checkpoint = this.position + STEP;
    return isTurnOver() && !this.isUnstoppable && !this.isUrgent;
  }

  /** Takes `count` queued bytes. */
  advance(count: number): void {
    this.buffer.skip(count);
    this.position += count;
  }

  /** Counts `length` bytes, which the caller has moved out of `buffer`, as the last to be taken. */
  finish(length: number): void {
    this.position += length;
    this.#metEnd = true;
  }

  /** Resumes the source if it is paused and its bytes are wanted. */
  pull(): void {
    if (!this.#paused || this.#source === undefined || this.buffer.length >= this.mark / 2) return;
    this.#paused = false;
    this.#source.resume();
  }

  /** `error` as the owner of the stream sees it. */
  restate(error: Error): Error {
    return this.#restater === undefined ? error : this.#restater(error);
  }

  #checkSize(): boolean {
    const { received, declaredLength, limit } = this;
    if (received > limit || declaredLength > limit) this.abort(tooLarge('maxEntitySize', limit));
    else if (declaredLength >= 0 && received > declaredLength) {
      const message = `The entity is longer than its declared length of ${declaredLength} bytes.`;
      this.abort(new ProcessingError('ERR_ENTITY_MALFORMED', message));
    } else return true;
    return false;
  }

  #tooShort(): Error {
    const message = `The entity ended after ${this.received} of its ${this.declaredLength} declared bytes.`;
    return new ProcessingError('ERR_ENTITY_TRUNCATED', message);
  }

  #shut(): void {
    const source = this.#source;
    this.#source = undefined;
    this.buffer.clear();
    source?.cancel();
    this.#tell();
  }

  /** Every source calls back from the event loop through here. */
  #tell(): void {
    try {
      this.#consumer?.();
    } catch (error) {
      contain(error, this);
    }
  }
}

/** The error for an entity that is larger than the limit called `name`. */
export function tooLarge(name: string, limit: number): ProcessingError {
  const advice = `Stream it, or raise ${name}.`;
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', `The entity is larger than ${limit} bytes.`, { advice });
}

export function closedError(): IllegalStateError {
  return new IllegalStateError(
    'ERR_ENTITY_CLOSED',
    'The stream was closed before its end, by close() on it or on its message. Finish reading before you close.',
  );
}
