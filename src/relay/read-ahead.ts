import type { Bookmark } from '../buffer/chunk-buffer.ts';
import { ProcessingError } from '../base/errors.ts';
import { type Channel, closedError } from '../stream/channel.ts';
import type { Branch } from './outlet.ts';
import { Relay } from './relay.ts';

/** A relay that passes nothing on: every byte that the copy asks for stays queued in the input, which stays fresh. */
export class ReadAhead extends Relay {
  declare protected readonly copy: Branch;
  readonly #limit: number;
  #shownUpTo: Bookmark | undefined;

  /** @param limit - The most bytes that the copy is shown. */
  constructor(input: Channel, copy: Branch, limit: number) {
    super(input, copy);
    this.#limit = limit;
  }

  protected get wantsInput(): boolean {
    return this.copy.isWanted;
  }

  protected step(): void {
    const { input, copy } = this;
    if (!copy.channel.open) return this.finish();
    if (input.closed) return this.#end(input.error ?? closedError());

    const { received, ended, error } = input;
    const hasNews = this.show(Math.min(received, this.#limit), this.#shownUpTo);
    this.#shownUpTo = input.buffer.bookmark();
    const overBudget = input.snapshot === undefined ? copy.hold(this.shown) : undefined;
    // The copy can still take what it has been shown, and meets a failure only if it needs more.
    const failure = received > this.#limit ? tooFarAhead(this.#limit) : (overBudget ?? error);
    if (hasNews) copy.announce();
    if (ended || failure !== undefined) this.#end(failure);
  }

  #end(failure: Error | undefined): void {
    this.finish();
    if (failure === undefined) this.copy.end();
    else this.copy.fail(failure);
  }
}

function tooFarAhead(limit: number): ProcessingError {
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', `More than the first ${limit} bytes of the entity were needed.`, {
    advice: 'A preview reads no further than maxEntitySize. Raise that, or use tap() or guard().',
  });
}
