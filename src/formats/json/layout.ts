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
  readonly #closer: number;
  /** Where each member that was found starts, and then where the next one does, or else the closing bracket. */
  readonly #starts: IntList;
  #next: number;

  constructor(source: Source, start: number, end: number, isObject: boolean) {
    this.#source = source;
    this.#isObject = isObject;
    this.#closer = end - 1;
    const { outermost } = source;
    const isNoted = outermost !== undefined && outermost.get(outermost.length - 1) === this.#closer;
    this.#next = isNoted ? this.#closer : source.passSpace(start + 1);
    this.#starts = isNoted ? outermost : new IntList(this.#next);
  }

  /** The number of members. */
  count(): number {
    while (this.#next !== this.#closer) this.#findNext();
    return this.#starts.length - 1;
  }

  /** Whether there is a member in `slot`. The methods below are only for those that are known to be there. */
  has(slot: number): boolean {
    while (this.#next !== this.#closer && this.#starts.length - 1 <= slot) this.#findNext();
    return slot < this.#starts.length - 1;
  }

  /** The length of a member, with all that follows it up to the next. */
  sizeOf(slot: number): number {
    return this.#starts.get(slot + 1) - this.#starts.get(slot);
  }

  /** Where a member starts: at its name, if it has one. */
  startOf(slot: number): number {
    return this.#starts.get(slot);
  }

  valueStartOf(slot: number): number {
    const start = this.startOf(slot);
    return this.#isObject ? this.#source.passName(start) : start;
  }

  endOf(slot: number): number {
    const next = this.#starts.get(slot + 1);
    const end = this.#source.trimEnd(next);
    return next === this.#closer ? end : this.#source.trimEnd(end - ','.length);
  }

  #findNext(): void {
    const source = this.#source;
    const end = source.passMember(this.#next);
    this.#next = source.byteAt(end) === COMMA ? source.passSpace(end + 1) : end;
    this.#starts.push(this.#next);
  }
}
