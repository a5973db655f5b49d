import type { Share, Yielder } from '../buffer/budget.ts';
import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { ChunkPool } from '../buffer/chunk-pool.ts';
import { currentContext } from '../base/context.ts';
import { isClassified, messageOf, ProcessingError } from '../base/errors.ts';
import { Channel, HIGH_WATER_MARK, type Source } from '../stream/channel.ts';

/** The channel of a copy. Its branch counts what it holds, and its relay may run the reader's code at any time. */
class CopyChannel extends Channel {
  override get isCounted(): boolean {
    return true;
  }

  override get wakesAtOnce(): boolean {
    return true;
  }
}

/** A channel that a relay fills, and what its reader wants. While `isWanted` is false, the channel is paused. */
export class Outlet implements Source {
  readonly channel: Channel;
  /** Whether the reader has asked for more than it has. */
  isWanted = false;
  /** Called when the reader wants more, or has gone. */
  onChange: (() => void) | undefined;
  firstByteWait: number | undefined;
  #input: Channel | undefined;

  constructor(pool: ChunkPool, kind: typeof Channel = Channel) {
    this.channel = new kind(new ChunkBuffer(pool));
    this.channel.attach(this);
  }

  get isUnstoppable(): boolean {
    return this.#input?.isUnstoppable === true;
  }

  /** Whether more bytes would keep within back-pressure. A closed channel drops any number. */
  get hasRoom(): boolean {
    const { open, buffer, mark } = this.channel;
    return this.isWanted || !open || buffer.length < Math.min(mark, HIGH_WATER_MARK);
  }

  /** Takes on what is known of the bytes that will come from `input`. */
  follow(input: Channel): void {
    this.#input = input;
    this.firstByteWait = input.firstByteWait;
    this.channel.restateWith(input.restater);
    // A head that declares no bytes is a whole message by itself, so that length is not volunteered.
    this.channel.declaredLength = input.knownLength > 0 ? input.knownLength : input.declaredLength;
  }

  /** Tells the reader of bytes that were just queued. This runs the application's code. */
  announce(): void {
    const { channel } = this;
    if (channel.open && (this.isWanted || channel.busy)) this.isWanted = channel.arrived();
  }

  end(): void {
    this.channel.end();
  }

  /** Fails the channel with `error` itself, which `fail` would wrap if it were the application's own. */
  fail(error: Error): void {
    if (isClassified(error)) this.channel.fail(error);
    else if (this.channel.open) this.channel.abort(error);
  }

  resume(): void {
    const input = this.#input;
    this.isWanted = true;
    // Readers ask again after nearly every chunk, and a relay that is already waiting for the next has nothing to do.
    const isFlowing = input !== undefined && input.mark === Infinity && input.buffer.length === 0;
    if (!isFlowing) this.changed();
  }

  cancel(): void {
    this.isWanted = false;
    this.changed();
  }

  protected changed(): void {
    this.onChange?.();
  }
}

/**
 * The outlet that a copy is read from. Its reader runs in the async context in which it was made, and what is held for
 * it counts against `maxHeldBytes` until {@link close}.
 */
export class Branch extends Outlet {
  /** Set where what it holds gives way to others. */
  protected readonly yielder: Yielder | undefined;
  readonly #context = currentContext();
  #share: Share | undefined;
  #isClosed = false;

  constructor(pool: ChunkPool) {
    super(pool, CopyChannel);
  }

  /** Its reader wakes a moment after the bytes have come. Pausing a socket for that moment would cost two system calls. */
  override get hasRoom(): boolean {
    return super.hasRoom || this.channel.buffer.length < 2 * HIGH_WATER_MARK;
  }

  /** Counts `bytes` as held. If the budget has no room for them, it returns the error. */
  hold(bytes: number): Error | undefined {
    if (this.#isClosed || (bytes === 0 && this.#share === undefined)) return undefined;
    const { budget } = this.channel.buffer.pool;
    try {
      budget.resize((this.#share ??= budget.open()), bytes, this.yielder);
      return undefined;
    } catch (error) {
      return error as Error;
    }
  }

  /** Counts what is queued as held. */
  holdQueued(): Error | undefined {
    return this.hold(this.channel.buffer.length);
  }

  override announce(): void {
    this.#context.runInAsyncScope(() => super.announce());
  }

  override end(): void {
    this.#context.runInAsyncScope(() => super.end());
  }

  override fail(error: Error): void {
    this.#context.runInAsyncScope(() => super.fail(error));
  }

  protected override changed(): void {
    this.#context.runInAsyncScope(() => super.changed());
  }

  /** Fails the copy, and lets go of what it has not read. */
  drop(error: Error): void {
    this.#context.runInAsyncScope(() => this.channel.abort(error));
    this.hold(0);
  }

  close(): void {
    this.hold(0);
    if (this.#share !== undefined) this.channel.buffer.pool.budget.close(this.#share);
    this.#share = undefined;
    this.#isClosed = true;
    this.channel.close();
  }
}

/** What a copy fails with whose message has failed with `cause`, or was closed, before its last byte. */
export function cutShort(cause?: unknown): ProcessingError {
  if (cause === undefined) {
    return new ProcessingError('ERR_ENTITY_TRUNCATED', 'The entity was closed before its last byte had come.');
  }
  return new ProcessingError('ERR_ENTITY_TRUNCATED', `The entity failed before its end: ${messageOf(cause)}`, {
    cause,
  });
}
