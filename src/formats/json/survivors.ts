import { IntList } from './int-list.ts';

/**
 * Which slot holds each element of an array, once some were deleted. Every operation takes logarithmic time, where
 * shifting the later elements would make n deletions quadratic.
 *
 * It is a Fenwick tree: entry `i`, counted from 1, is the number of elements in the `lowestBit(i)` slots up to `i`.
 */
export class Survivors {
  /** The number of elements. */
  count = 0;
  readonly #tree = new IntList(0);

  constructor(slots: number) {
    while (this.count < slots) this.append();
  }

  /** Adds a slot at the end, with an element in it. */
  append(): void {
    const tree = this.#tree;
    const entry = tree.length;
    let sum = 1;
    for (let step = 1; step < lowestBit(entry); step *= 2) sum += tree.get(entry - step);
    tree.push(sum);
    this.count++;
  }

  remove(slot: number): void {
    const tree = this.#tree;
    for (let entry = slot + 1; entry < tree.length; entry += lowestBit(entry)) tree.set(entry, tree.get(entry) - 1);
    this.count--;
  }

  /** The slot of the element at `index`, which is below `count`. */
  slotOf(index: number): number {
    const tree = this.#tree;
    let slot = 0;
    for (let step = highestBit(tree.length); step > 0; step >>= 1) {
      if (slot + step >= tree.length || tree.get(slot + step) > index) continue;
      slot += step;
      index -= tree.get(slot);
    }
    return slot;
  }
}

function lowestBit(value: number): number {
  return value & -value;
}

function highestBit(value: number): number {
  return 1 << (31 - Math.clz32(value));
}
