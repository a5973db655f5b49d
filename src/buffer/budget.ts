import { ProcessingError } from '../base/errors.ts';

/** One entity's share of a {@link Budget}. The count is an object of its own so that it outlives a lost share. */
export interface Share {
  readonly count: { bytes: number };
}

/** A holder that gives way to any other. */
export interface Yielder {
  /** Gives back at once what it no longer needs. */
  recount(): void;
  /** Gives back all of its share at once, and fails with `error`. */
  yield(error: Error): void;
}

const MAX_SPARE_SHARES = 1024;

/** Counts the bytes that entities being read whole or buffered hold together. `held` is the sum of all shares. */
export class Budget {
  held = 0;
  /** Those that hold bytes now, the earliest first. Without a limit nobody has to give way, and none is listed. */
  readonly yielders: Set<Yielder> | undefined;
  readonly #max: number;
  // Registering with the collector costs more than buffering a small entity, so shares are used again.
  readonly #spare: Share[] = [];
  readonly #lost = new FinalizationRegistry<Share['count']>((count) => (this.held -= count.bytes));

  constructor(max: number) {
    this.#max = max;
    if (max !== Infinity) this.yielders = new Set();
  }

  /** Throws unless `bytes` more fit, if need be in the place of those that give way. */
  check(bytes: number): void {
    if (this.#fits(bytes)) return;
    for (const yielder of this.yielders!) yielder.recount();
    for (const yielder of this.yielders!)
      if (!this.#fits(bytes) && bytes <= this.#max) yielder.yield(this.#exhausted());
    if (!this.#fits(bytes)) throw this.#exhausted();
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

  /** Makes `share` hold `bytes`, or throws and leaves it as it was. That of a `yielder` takes nobody's place. */
  resize({ count }: Share, bytes: number, yielder?: Yielder): void {
    if (yielder === undefined) this.check(bytes - count.bytes);
    else if (!this.#fits(bytes - count.bytes)) throw this.#exhausted();
    else if (bytes > 0) this.yielders?.add(yielder);
    else this.yielders?.delete(yielder);
    this.held += bytes - count.bytes;
    count.bytes = bytes;
  }

  /** Gives back all of `share`, which the caller must forget. */
  close(share: Share): void {
    this.held -= share.count.bytes;
    share.count.bytes = 0;
    if (this.#spare.length < MAX_SPARE_SHARES) this.#spare.push(share);
  }

  #fits(bytes: number): boolean {
    return this.held + bytes <= this.#max;
  }

  #exhausted(): ProcessingError {
    const message = `Entities in memory would hold more than maxHeldBytes (${this.#max}). Try again later, or raise the limit.`;
    return new ProcessingError('ERR_POOL_EXHAUSTED', message);
  }
}
