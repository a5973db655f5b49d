import { IntList } from './int-list.ts';
import type { Source } from './source.ts';

const COMMA = 0x2c;

/**
 * Where the members of one object or array stand in its source. Each has a slot, numbered from 0. One word is kept
 * for each, and only as many are found as have been asked for.
 */
export class Layout {
  readonly #source: Source;
  readonly #isObject: boolean;
  /** The position of the opening bracket, then of the comma or the closing bracket after each member. */
  readonly #delimiters = new IntList();
  #isComplete: boolean;

  constructor(source: Source, start: number, end: number, isObject: boolean) {
    this.#source = source;
    this.#isObject = isObject;
    this.#delimiters.push(start);
    this.#isComplete = source.passSpace(start + 1) === end - 1;
  }

  /** The number of members. */
  count(): number {
    while (!this.#isComplete) this.#findNext();
    return this.#delimiters.length - 1;
  }

  /** Whether there is a member in `slot`. The methods below are only for those that are known to be there. */
  has(slot: number): boolean {
    while (!this.#isComplete && this.#delimiters.length - 1 <= slot) this.#findNext();
    return slot < this.#delimiters.length - 1;
  }

  /** The length of a member, with the white space around it. */
  sizeOf(slot: number): number {
    return this.#delimiters.get(slot + 1) - this.#delimiters.get(slot);
  }

  /** Where a member starts: at its name, if it has one. */
  startOf(slot: number): number {
    return this.#source.passSpace(this.#delimiters.get(slot) + 1);
  }

  valueStartOf(slot: number): number {
    const start = this.startOf(slot);
    return this.#isObject ? this.#source.passName(start) : start;
  }

  endOf(slot: number): number {
    return this.#source.trimEnd(this.#delimiters.get(slot + 1));
  }

  #findNext(): void {
    const delimiters = this.#delimiters;
    const next = this.#source.passMember(delimiters.get(delimiters.length - 1) + 1);
    delimiters.push(next);
    this.#isComplete = this.#source.byteAt(next) !== COMMA;
  }
}
