import { randomInt } from 'node:crypto';

/** What a search gives in place of a slot. */
export const ABSENT = -1;
export const TWICE = -2;

/** Up to this many names are searched one by one. */
const MAX_LISTED = 32;
/** A cell of the table is the hash of a name, then its entry: its slot plus one, negated if the name stands twice. */
const CELL = 2;
const UNUSED = 0;

/** Unknown to a sender, who could otherwise choose names that all collide. */
let seed: number | undefined;

/** The slots of an object's members, by name. */
export interface NameIndex {
  /** The number of slots that it has room for. */
  readonly capacity: number;
  /** The slot of `name`, {@link ABSENT} or {@link TWICE}. */
  find(name: string): number;
  add(name: string, slot: number): void;
  /** Forgets the name in `slot`, which stands once. */
  remove(slot: number): void;
}

/** The members of an object. A slot whose member was deleted has no name. */
interface Members {
  nameOf(slot: number): string | undefined;
}

/** An empty index with room for `slots` names. */
export function emptyIndex(members: Members, slots: number): NameIndex {
  return slots <= MAX_LISTED ? new NameList() : new NameTable(members, slots);
}

export function indexNames(members: Members, slots: number): NameIndex {
  const index = emptyIndex(members, slots);
  for (let slot = 0; slot < slots; slot++) {
    const name = members.nameOf(slot);
    if (name !== undefined) index.add(name, slot);
  }
  return index;
}

class NameList implements NameIndex {
  readonly capacity = MAX_LISTED;
  readonly #names: (string | undefined)[] = [];

  find(name: string): number {
    const slot = this.#names.indexOf(name);
    return slot !== ABSENT && this.#names.includes(name, slot + 1) ? TWICE : slot;
  }

  add(name: string, slot: number): void {
    this.#names[slot] = name;
  }

  remove(slot: number): void {
    this.#names[slot] = undefined;
  }
}

/** A hash table of integers that keeps no name, because a `Map` of millions of names would fill the heap. */
class NameTable implements NameIndex {
  readonly capacity: number;
  readonly #members: Members;
  readonly #cells: Int32Array;

  constructor(members: Members, slots: number) {
    const cells = 2 ** Math.ceil(Math.log2(1.5 * slots));
    this.capacity = 0.75 * cells;
    this.#members = members;
    this.#cells = new Int32Array(CELL * cells);
  }

  find(name: string): number {
    const entry = this.#cells[this.#cellOf(name, hashOf(name)) + 1]!;
    if (entry === UNUSED) return ABSENT;
    return entry < 0 ? TWICE : entry - 1;
  }

  add(name: string, slot: number): void {
    const hash = hashOf(name);
    const cell = this.#cellOf(name, hash);
    const earlier = this.#cells[cell + 1]!;
    this.#cells[cell] = hash;
    this.#cells[cell + 1] = earlier === UNUSED ? slot + 1 : -Math.abs(earlier);
  }

  remove(slot: number): void {
    const cells = this.#cells;
    const mask = cells.length - 1;
    const name = this.#members.nameOf(slot)!;
    let gap = this.#cellOf(name, hashOf(name));
    // A search stops at an unused cell, so each later name whose search leads over the gap moves into it.
    for (let cell = (gap + CELL) & mask; cells[cell + 1] !== UNUSED; cell = (cell + CELL) & mask) {
      const searched = (cell - cells[cell]! * CELL) & mask;
      if (searched < ((cell - gap) & mask)) continue;
      cells.copyWithin(gap, cell, cell + CELL);
      gap = cell;
    }
    cells[gap + 1] = UNUSED;
  }

  /** The cell that holds `name`, or else the unused one where it belongs. */
  #cellOf(name: string, hash: number): number {
    const cells = this.#cells;
    const mask = cells.length - 1;
    for (let cell = (hash * CELL) & mask; ; cell = (cell + CELL) & mask) {
      const entry = cells[cell + 1]!;
      if (entry === UNUSED) return cell;
      if (cells[cell] === hash && this.#members.nameOf(Math.abs(entry) - 1) === name) return cell;
    }
  }
}

function hashOf(name: string): number {
  let hash = (seed ??= randomInt(2 ** 30));
  for (let at = 0; at < name.length; at++) {
    hash = Math.imul(hash ^ name.charCodeAt(at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}
