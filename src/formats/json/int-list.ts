/** A short list is cheapest as an array. A long one takes half the memory in a typed array, and none of the heap. */
const MAX_SHORT = 1024;

/** A list of 32-bit integers that can grow. */
export class IntList {
  length = 1;
  readonly #short: number[];
  #long: Int32Array | undefined;

  constructor(first: number) {
    // With room for a typical record, because an array's first growth is slow.
    this.#short = [first, 0, 0, 0, 0, 0, 0, 0];
  }

  get(index: number): number {
    return this.#long === undefined ? this.#short[index]! : this.#long[index]!;
  }

  set(index: number, value: number): void {
    if (this.#long === undefined) this.#short[index] = value;
    else this.#long[index] = value;
  }

  push(value: number): void {
    if (this.length === (this.#long?.length ?? MAX_SHORT)) {
      const larger = new Int32Array(2 * this.length);
      larger.set(this.#long ?? this.#short);
      this.#long = larger;
    }
    this.set(this.length++, value);
  }
}
