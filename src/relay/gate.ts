import type { Channel } from '../stream/channel.ts';
import { type Branch, cutShort, Outlet } from './outlet.ts';
import { Relay } from './relay.ts';
import type { Verdict } from './verdict.ts';

/**
 * A relay whose output never looks whole before a verdict has passed, and fails with a refusal. Until then it goes at
 * the pace of the slower of output and copy. If the bytes fail, or are given up before the last, it refuses them itself.
 *
 * | Before the verdict                         | Held back              |
 * | ------------------------------------------ | ---------------------- |
 * | the last byte came before any was passed   | every byte and the end |
 * | a length is declared                       | the last byte and end  |
 * | otherwise                                  | the end                |
 */
export class Gate extends Relay {
  readonly output: Outlet;
  /** Called once, when the last byte has come and only the verdict is missing. */
  onWhole: (() => void) | undefined;
  readonly #verdict: Verdict;
  #outlivesReader = false;
  /** Set while it reads on with nobody asking. It is called when only a full output is in the way. */
  #makeRoom: (() => void) | undefined;
  #waitingForBytes: (() => void)[] = [];

  constructor(input: Channel, verdict: Verdict, copy?: Branch) {
    super(input, copy);
    this.output = new Outlet(input.buffer.pool);
    this.#verdict = verdict;
  }

  override start(): void {
    this.connect(this.output);
    super.start();
    this.#verdict.watch(this.update);
  }

  override get isWhole(): boolean {
    // A sender may declare a length that only the headers knew.
    return super.isWhole || (this.input.open && this.input.received === this.output.channel.declaredLength);
  }

  /** Says whether the bytes go on to the copy, and are then dropped, once the output is closed. */
  outliveReader(outlives: boolean): void {
    this.#outlivesReader = outlives;
    this.update();
  }

  /** Reads on to the verdict, though nobody asks. `makeRoom` may close an output that is full. */
  drain(makeRoom: () => void): void {
    this.#makeRoom = makeRoom;
    this.outliveReader(true);
  }

  /** Resolves when a byte has come, or none will. */
  firstByte(): Promise<void> {
    if (!this.#awaitsFirstByte()) return Promise.resolve();
    return new Promise((resolve) => this.#waitingForBytes.push(resolve));
  }

  protected get wantsInput(): boolean {
    const { output, copy } = this;
    if (this.isWhole) return true;
    if (this.#verdict.hasPassed) return output.isWanted;
    const isAsked = output.isWanted || copy?.isWanted === true || this.#makeRoom !== undefined;
    return isAsked && this.#hasRoom();
  }

  protected step(): void {
    const { input, output } = this;
    const { error, isPending } = this.#verdict;
    if (error !== undefined) this.#refuse(error);
    else if (input.closed) this.#end();
    else if (!output.channel.open && !(isPending && this.#outlivesReader)) this.#end();
    else if (isPending) this.#holdBack();
    else this.#flow();

    if (this.#waitingForBytes.length === 0 || this.#awaitsFirstByte()) return;
    for (const resolve of this.#waitingForBytes.splice(0)) resolve();
  }

  #awaitsFirstByte(): boolean {
    return !this.isDone && !this.isWhole && this.input.received === 0;
  }

  #holdBack(): void {
    const { input, output, copy } = this;
    const { declaredLength } = output.channel;
    if (declaredLength > input.declaredLength) input.declare(declaredLength);
    const { isWhole } = this;
    const { ended, failed } = input;
    if (!isWhole && !failed && !this.#hasRoom()) return this.#askForRoom();

    const hasShown = this.show(input.received);
    const hasPassed = this.pass(input.buffer.length - this.#countToHold(), output);
    const overBudget = hasShown ? copy?.holdQueued() : undefined;
    if (overBudget !== undefined) return this.#verdict.refuse(input.restate(overBudget));

    if (hasShown) copy?.announce();
    if (ended) {
      copy?.end();
      copy?.holdQueued();
    }
    if (hasPassed) output.announce();
    if (failed) return this.#end();
    if (isWhole) this.#tellWhole();
    else this.#askForRoom();
  }

  #hasRoom(): boolean {
    return this.output.hasRoom && (this.copy?.hasRoom ?? true);
  }

  #askForRoom(): void {
    if (!this.output.hasRoom) this.#makeRoom?.();
  }

  #countToHold(): number {
    const { buffer, position, declaredLength } = this.input;
    if (!this.isWhole || !this.output.channel.open) return 0;
    if (position === 0) return buffer.length;
    return declaredLength < 0 ? 0 : Math.min(buffer.length, 1);
  }

  #tellWhole(): void {
    const { onWhole } = this;
    this.onWhole = undefined;
    onWhole?.();
  }

  #flow(): void {
    const { input, output } = this;
    const isOver = !input.open;
    if (this.passQueued(output) && !input.ended) output.announce();
    if (isOver) this.finishInto(output);
  }

  /** The input has failed or was closed, or the output was closed. */
  #end(): void {
    const { input, output, copy } = this;
    const hasShownAll = this.isWhole && this.shown === input.received;
    const cause = input.error ?? output.channel.error;
    // An input that was closed under its cursor still says that it has ended.
    if (input.closed) input.close();
    this.finishInto(output);
    if (hasShownAll) return copy?.end();
    if (!this.#verdict.isPending) return;
    const failure = input.restate(cause ?? cutShort());
    copy?.fail(failure);
    this.#verdict.refuse(failure);
  }

  #refuse(error: Error): void {
    this.finish();
    this.input.close();
    this.copy?.fail(error);
    refuseReader(this.output.channel, error);
  }
}

/** Fails `channel` with a refusal, and drops what is queued. */
export function refuseReader(channel: Channel, error: Error): void {
  // The error is the application's, and is not restated as a fault of the bytes.
  channel.stopRestating();
  channel.abort(error);
}
