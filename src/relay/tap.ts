import type { Yielder } from '../buffer/budget.ts';
import { contained } from '../base/contain.ts';
import { ProcessingError } from '../base/errors.ts';
import type { Channel } from '../stream/channel.ts';
import { Branch, cutShort, Outlet } from './outlet.ts';
import { Relay } from './relay.ts';

/** The copy of a tap, to which any failure of its message is a cut. It gives way when the budget is full. */
export class TapBranch extends Branch implements Yielder {
  protected override readonly yielder: Yielder = this;
  #held = 0;

  override get isUnstoppable(): boolean {
    return true;
  }

  override hold(bytes: number): Error | undefined {
    const error = super.hold(bytes);
    if (error === undefined) this.#held = bytes;
    return error;
  }

  recount(): void {
    this.hold(Math.min(this.#held, this.channel.buffer.length));
  }

  yield(error: Error): void {
    this.hold(0);
    // Later, because it runs the application's code, and another entity is in the middle of a read.
    queueMicrotask(() => this.drop(error));
  }
  override fail(error: Error): void {
    super.fail(cutShort(error));
  }
}

/** How many unread bytes the copy of a tap may hold. */
interface LagLimits {
  readonly maxLag: number;
  /** The limit while its reader needs more than it has. */
  readonly maxEntitySize: number;
}

/** A relay that passes everything on at the pace of the output alone, and drops a copy that falls too far behind. */
export class Tap extends Relay {
  declare protected readonly copy: Branch;
  readonly output: Outlet;
  readonly #limits: LagLimits;
  /** The bytes that were there before the copy was. Nobody could have kept up with those. */
  readonly #headStart: number;
  #isCatchingUp = false;

  constructor(input: Channel, copy: TapBranch, limits: LagLimits) {
    super(input, copy);
    this.output = new Outlet(input.buffer.pool);
    this.#limits = limits;
    this.#headStart = input.received;
    this.connect(this.output);
  }

  protected get wantsInput(): boolean {
    return this.isWhole || (this.output.isWanted && !this.#isCatchingUp);
  }

  protected step(): void {
    const { input, output, copy } = this;
    if (input.closed || !output.channel.open) return this.#end();

    const isOver = !input.open;
    const hasShown = this.show(input.received);
    const hasPassed = this.passQueued(output);
    const overBudget = hasShown ? copy.holdQueued() : undefined;
    if (overBudget !== undefined) copy.drop(overBudget);
    if (hasPassed && !input.ended) output.announce();
    if (hasShown) copy.announce();
    if (isOver) this.#end();
    if (hasShown && this.#isBehind()) this.#letCatchUp();
  }

  #end(): void {
    const { input, output, copy } = this;
    const isWhole = this.isWhole && this.shown === input.received;
    const cause = input.error ?? output.channel.error;
    this.finishInto(output);
    if (isWhole) copy.end();
    else if (cause !== undefined) copy.fail(cause);
    else copy.channel.fail(cutShort());
    copy.holdQueued();
  }

  #isBehind(): boolean {
    const { buffer, mark, limit } = this.copy.channel;
    const { maxLag, maxEntitySize } = this.#limits;
    if (buffer.length <= maxLag) return false;
    const isReadWhole = mark === Infinity || limit !== Infinity;
    const lag = Math.min(buffer.length, this.shown - this.#headStart);
    return lag > (isReadWhole ? Math.max(maxLag, maxEntitySize) : maxLag);
  }

  /**
   * A source in memory can deliver any amount before a promise runs. So the copy is judged when the pending promises
   * have run, which is before the next I/O.
   */
  #letCatchUp(): void {
    if (this.#isCatchingUp) return;
    this.#isCatchingUp = true;
    queueMicrotask(() => process.nextTick(contained(this.input, () => this.#judge())));
  }

  #judge(): void {
    this.#isCatchingUp = false;
    if (this.#isBehind()) this.copy.drop(tooFarBehind(this.#limits.maxLag));
    this.update();
  }
}

function tooFarBehind(maxLag: number): ProcessingError {
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', `A tap fell more than ${maxLag} bytes behind its message.`, {
    advice: 'Read the copy sooner, raise maxLag, or use guard(), which slows the message.',
  });
}
