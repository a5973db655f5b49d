/** A short list is cheapest as an array. A long one takes half the memory in a typed array, and none of the heap. */
const MAX_ON_HEAP = 1024;

/** A list of 32-bit integers that can grow. */
export class IntList {
  length = 0;
  #items: number[] | Int32Array = [];

  get(index: number): number {
    return this.#items[index]!;
  }

  set(index: number, value: number): void {
    this.#items[index] = value;
  }

  push(value: number): void {
    if (this.length >= MAX_ON_HEAP && this.length === this.#items.length) {
      const larger = new Int32Array(2 * this.length);
      larger.set(this.#items);
      this.#items = larger;
    }
    this.#items[this.length++] = value;
  }
}
