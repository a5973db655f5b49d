import { ProcessingError } from '../errors.ts';

/** One entity's share of a {@link Budget}. The count is an object of its own so that it outlives a lost share. */
export interface Share {
  readonly count: { bytes: number };
}

const MAX_SPARE_SHARES = 1024;

/** Counts the bytes that entities being read whole or buffered hold together. `held` is the sum of all shares. */
export class Budget {
  held = 0;
  readonly #max: number;
  // Registering with the collector costs more than buffering a small entity, so shares are used again.
  readonly #spare: Share[] = [];
  readonly #lost = new FinalizationRegistry<Share['count']>((count) => (this.held -= count.bytes));

  constructor(max: number) {
    this.#max = max;
  }

  /** Throws unless `bytes` more fit. */
  check(bytes: number): void {
    if (this.held + bytes <= this.#max) return;
    throw new ProcessingError(
      'ERR_POOL_EXHAUSTED',
      `Entities in memory would hold more than maxHeldBytes (${this.#max}). Try again later, or raise the limit.`,
    );
  }

  /** An empty share. Its bytes come back by {@link close}, or when it is collected. */
  open(): Share {
    let share = this.#spare.pop();
    if (share === undefined) {
      share = { count: { bytes: 0 } };
      this.#lost.register(share, share.count);
    }
    return share;
  }

  /** Makes `share` hold `bytes`, or throws and leaves it as it was. */
  resize({ count }: Share, bytes: number): void {
    this.check(bytes - count.bytes);
    this.held += bytes - count.bytes;
    count.bytes = bytes;
  }

  /** Gives back all of `share`, which the caller must forget. */
  close(share: Share): void {
    this.held -= share.count.bytes;
    share.count.bytes = 0;
    if (this.#spare.length < MAX_SPARE_SHARES) this.#spare.push(share);
  }
}
