import type { Bookmark } from '../buffer/chunk-buffer.ts';
import type { Channel } from '../stream/channel.ts';
import type { Branch, Outlet } from './outlet.ts';

/**
 * The one consumer of a channel, which shows its bytes to a copy and may pass them on, both by reference.
 *
 * ```text
 * source ─ input ─ relay ─┬─ output   the message's stream from now on; a preview has none
 *                         └─ copy     what the function reads
 * ```
 * Bytes that find no room stay in the input, so that a source which cannot be paused, as a tap's cannot, sees the lag.
 *
 * A subclass says in {@link step} what follows from the present state, whatever has changed. Telling a reader runs the
 * application's code, which may close anything. So a step moves its bytes first, and is run again after any change.
 */
export abstract class Relay {
  protected readonly input: Channel;
  protected readonly copy: Branch | undefined;
  /** How many bytes of the input the copy has been shown. Those that were not passed on are still queued there. */
  protected shown: number;
  #state: 'new' | 'waiting' | 'stepping' | 'changed' | 'done' = 'new';

  constructor(input: Channel, copy: Branch | undefined) {
    this.input = input;
    this.copy = copy;
    this.shown = input.position;
  }

  /** Throws if the input is busy or closed. */
  start(): void {
    this.input.claim(this.update);
    if (this.copy !== undefined) this.connect(this.copy);
    this.#state = 'waiting';
    this.update();
  }

  /** Whether the last byte has come. With a declared length that may be before the source has said so. */
  get isWhole(): boolean {
    const { input } = this;
    return input.ended || (input.open && input.received === input.declaredLength);
  }

  protected get isDone(): boolean {
    return this.#state === 'done';
  }

  /** Whether the source is to go on. After the last declared byte, that is to hear of its end. */
  protected abstract get wantsInput(): boolean;

  protected abstract step(): void;

  protected readonly update = (): void => {
    if (this.#state === 'stepping') this.#state = 'changed';
    if (this.#state !== 'waiting') return;
    do {
      this.#state = 'stepping';
      this.step();
    } while (this.#hasChanged());
    if (this.isDone) return;
    this.#state = 'waiting';
    this.input.mark = this.wantsInput ? Infinity : 0;
    this.input.pull();
  };

  protected connect(outlet: Outlet): void {
    outlet.follow(this.input);
    outlet.onChange = this.update;
  }

  /** Queues for the copy what it has not seen of the first `end` bytes, and says whether there was any. */
  protected show(end: number, since?: Bookmark): boolean {
    const { input, copy, shown } = this;
    if (end <= shown) return false;
    this.shown = end;
    if (!copy?.channel.open) return false;
    input.buffer.shareWith(copy.channel.buffer, shown - input.position, end - input.position, since);
    return true;
  }

  /** Moves `count` bytes to `output`, or drops them if that is closed, and says whether there were any. */
  protected pass(count: number, { channel }: Outlet): boolean {
    if (count === 0) return false;
    if (channel.open) this.input.buffer.shareWith(channel.buffer, 0, count);
    this.input.advance(count);
    return true;
  }

  /** Passes on all that is queued, if there is room. The last bytes always go: a guard further on may need them. */
  protected passQueued(output: Outlet): boolean {
    const { input } = this;
    return (output.hasRoom || !input.open || this.isWhole) && this.pass(input.buffer.length, output);
  }

  /** Lets go of the input, and leaves it as it is. */
  protected finish(): void {
    if (this.isDone) return;
    this.#state = 'done';
    this.input.unclaim();
  }

  /** Lets go of the input and closes it. Then `output` comes to the same end as the input had. */
  protected finishInto(output: Outlet): void {
    const { input } = this;
    const { ended, error } = input;
    this.finish();
    input.close();
    // An output that has failed by itself keeps its own error.
    if (!output.channel.open) return;
    if (ended) return output.end();
    if (error === undefined) return output.channel.close();
    output.channel.stopRestating();
    output.fail(input.restate(error));
  }

  #hasChanged(): boolean {
    return this.#state === 'changed';
  }
}
