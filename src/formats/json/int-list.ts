/** A short list is cheapest as an array. A long one takes half the memory in a typed array, and none of the heap. */
const MAX_SHORT = 1024;

/** The rest lies in blocks, so that growing never copies millions of entries. */
const BLOCK_BITS = 10;
const IN_BLOCK = MAX_SHORT - 1;

/** A list of 32-bit integers that can grow. */
export class IntList {
  length = 1;
  readonly #short: number[];
  #blocks: Int32Array[] | undefined;

  constructor(first: number) {
    // With room for a typical record, because an array's first growth is slow.
    this.#short = [first, 0, 0, 0, 0, 0, 0, 0];
  }

  get(index: number): number {
    return index < MAX_SHORT ? this.#short[index]! : this.#blocks![(index >> BLOCK_BITS) - 1]![index & IN_BLOCK]!;
  }

  set(index: number, value: number): void {
    if (index < MAX_SHORT) this.#short[index] = value;
    else this.#blocks![(index >> BLOCK_BITS) - 1]![index & IN_BLOCK] = value;
  }

  push(value: number): void {
    if ((this.length & IN_BLOCK) === 0) (this.#blocks ??= []).push(new Int32Array(MAX_SHORT));
    this.set(this.length++, value);
  }
}
