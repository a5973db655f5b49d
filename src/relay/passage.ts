import { ProcessingError } from '../base/errors.ts';
import type { Channel } from '../stream/channel.ts';
import { Outlet } from './outlet.ts';
import { Relay } from './relay.ts';

/** A relay that passes everything on, and fails at the first byte past a limit. */
export class Passage extends Relay {
  readonly output: Outlet;
  readonly #limit: number;

  constructor(input: Channel, limit: number) {
    super(input, undefined);
    this.output = new Outlet(input.buffer.pool);
    this.#limit = limit;
    this.connect(this.output);
  }

  protected get wantsInput(): boolean {
    return this.isWhole || this.output.isWanted;
  }

  protected step(): void {
    const { input, output } = this;
    if (input.closed || !output.channel.open) return this.finishInto(output);
    if (input.received > this.#limit) return this.#refuse();
    const isOver = !input.open;
    if (this.passQueued(output) && !input.ended) output.announce();
    if (isOver) this.finishInto(output);
  }

  #refuse(): void {
    const { input, output } = this;
    const error = overLimit(this.#limit);
    this.pass(this.#limit - input.position, output);
    this.finish();
    input.abort(error);
    output.fail(error);
  }
}

export function overLimit(limit: number): ProcessingError {
  const advice = 'That is the limit() of its message.';
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', `The entity is larger than ${limit} bytes.`, { advice });
}
