// The values of a document. Each is a range of a source; an object or an array adds the changes made to it.
import type { Steps } from '../../base/steps.ts';
import { type ByteString, lengthOf, type Piece, toByteString } from './byte-string.ts';
import { Layout } from './layout.ts';
import { ABSENT, emptyIndex, indexNames, type NameIndex } from './name-index.ts';
import { Source } from './source.ts';
import { Survivors } from './survivors.ts';
import { STRIDE } from './scanner.ts';

/** A name in an object, or an index in an array. */
export type Key = string | number;
export type Value = Scalar | Container;

/** Below this many bytes a value is found anew for each use, which takes bounded time and keeps no memory. */
const LARGE = STRIDE;
const NAMES_IN_STEP = 128;
const DELETED = null;
const OPEN_ARRAY = 0x5b;
const OPEN_OBJECT = 0x7b;

/** The one value that `source` holds. */
export function rootOf(source: Source): Value {
  return valueAt(source, source.passSpace(0), source.trimEnd(source.length));
}

function valueAt(source: Source, start: number, end: number): Value {
  const first = source.byteAt(start);
  if (first !== OPEN_OBJECT && first !== OPEN_ARRAY) return new Scalar(source, start, end);
  return new Container(source, start, end, first === OPEN_OBJECT);
}

/** The bytes of `value` as it is now. */
export function piecesOf(value: Value): Piece[] {
  const parts: (Piece | Value)[] = value.parts();
  if (parts.every(isPiece)) return parts;
  const pieces: Piece[] = [];
  const pending = parts.reverse();
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (isPiece(next)) pieces.push(next);
    else for (const part of next.parts().reverse()) pending.push(part);
  }
  return pieces;
}

function isPiece(part: Piece | Value): part is Piece {
  return typeof part === 'string' || part instanceof Uint8Array;
}

/** A string, a number, a boolean or null. */
class Scalar {
  readonly #source: Source;
  readonly #start: number;
  readonly #end: number;

  constructor(source: Source, start: number, end: number) {
    this.#source = source;
    this.#start = start;
    this.#end = end;
  }

  get kind(): 'a string' | 'a number' | 'a boolean' | 'null' {
    const first = String.fromCharCode(this.#source.byteAt(this.#start));
    if (first === '"') return 'a string';
    if (first === 'n') return 'null';
    return first === 't' || first === 'f' ? 'a boolean' : 'a number';
  }

  parts(): Piece[] {
    return this.#source.sliceInto<never>([], this.#start, this.#end);
  }
}

/**
 * An object or an array. A member keeps its slot for good: first those of the source, then those that were added.
 * After a change to a value that {@link Container.valueIn} gave, it must be put back with {@link Container.replace}.
 */
export class Container {
  readonly isObject: boolean;
  readonly #source: Source;
  readonly #start: number;
  readonly #end: number;
  readonly #layout: Layout;
  /** By slot, sparse: the values that were changed or are large. A small one is held as its bytes alone. */
  #held: (Value | ByteString | typeof DELETED | undefined)[] | undefined;
  /** The slots that were changed, so that writing need not visit all the others. */
  #changed: Set<number> | undefined;
  /** The keys under which members were added. */
  #added: Key[] | undefined;
  #names: NameIndex | undefined;
  #survivors: Survivors | undefined;

  #isLarge: boolean;

  constructor(source: Source, start: number, end: number, isObject: boolean) {
    this.isObject = isObject;
    this.#source = source;
    this.#start = start;
    this.#end = end;
    this.#layout = new Layout(source, start, end, isObject);
    this.#isLarge = end - start >= LARGE;
  }

  static empty(isObject: boolean): Container {
    return new Container(Source.small(isObject ? '{}' : '[]'), 0, 2, isObject);
  }

  /** The number of slots, with those of deleted members. */
  get slots(): number {
    return this.#layout.count() + (this.#added?.length ?? 0);
  }

  /** The number of elements of an array. */
  get length(): number {
    return this.#survivors?.count ?? this.slots;
  }

  /** The slot of the member `key`, `ABSENT`, or `TWICE` for a name that stands more than once. */
  find(key: Key): number {
    if (typeof key === 'string') {
      return this.isObject ? (this.#names ??= indexNames(this, this.slots)).find(key) : ABSENT;
    }
    if (this.isObject || !Number.isInteger(key) || key < 0) return ABSENT;
    if (this.#survivors !== undefined) return key < this.length ? this.#survivors.slotOf(key) : ABSENT;
    return this.#layout.has(key) || key < this.slots ? key : ABSENT;
  }

  /** Does in steps what the first `find` of a name would do at once, before anything has been changed. */
  *indexInSteps(): Steps<void> {
    if (!this.isObject) return;
    const names = emptyIndex(this, this.slots);
    for (let slot = 0; slot < this.slots; slot++) {
      names.add(this.nameOf(slot)!, slot);
      if (slot % NAMES_IN_STEP === NAMES_IN_STEP - 1 || this.#layout.sizeOf(slot) >= LARGE) yield;
    }
    this.#names = names;
  }

  /** The name of an object's member, unless it was deleted. */
  nameOf(slot: number): string | undefined {
    if (this.#held?.[slot] === DELETED) return undefined;
    const layout = this.#layout;
    if (layout.has(slot)) return this.#source.nameAt(layout.startOf(slot));
    return this.#added![slot - layout.count()] as string;
  }

  valueIn(slot: number): Value {
    const held = this.#held?.[slot];
    if (typeof held === 'string') return rootOf(Source.small(held));
    if (held) return held;
    const layout = this.#layout;
    const value = valueAt(this.#source, layout.valueStartOf(slot), layout.endOf(slot));
    if (layout.sizeOf(slot) >= LARGE) (this.#held ??= [])[slot] = value;
    return value;
  }

  replace(slot: number, value: Value): void {
    const pieces = value instanceof Container && value.#isLarge ? undefined : piecesOf(value);
    const isSmall = pieces !== undefined && lengthOf(pieces) < LARGE;
    this.#hold(slot, isSmall ? pieces.join('') : value);
    if (isSmall) return;
    this.#isLarge = true;
    if (value instanceof Container) value.#isLarge = true;
  }

  /** Adds a member after the last. `key` is a name that is absent, or the length of the array. */
  append(key: Key, value: Value): void {
    const slot = this.slots;
    (this.#added ??= []).push(key);
    this.replace(slot, value);
    this.#survivors?.append();
    if (this.#names === undefined) return;
    if (slot < this.#names.capacity) this.#names.add(key as string, slot);
    else this.#names = undefined;
  }

  remove(slot: number): void {
    if (this.isObject) this.#names?.remove(slot);
    else (this.#survivors ??= new Survivors(this.slots)).remove(slot);
    this.#hold(slot, DELETED);
  }

  /** What it is written as: ranges of its source, and between them what has changed. */
  parts(): (Piece | Value)[] {
    const parts: (Piece | Value)[] = [];
    if (this.#changed === undefined) return this.#source.sliceInto(parts, this.#start, this.#end);
    const layout = this.#layout;
    const count = layout.count();
    let copied = this.#start;
    const cut = (start: number, end: number): void => {
      this.#source.sliceInto(parts, copied, start);
      copied = end;
    };

    /** How many members at the start were deleted. */
    let leading = 0;
    for (const slot of this.#changed.size > 1 ? Int32Array.from(this.#changed).sort() : this.#changed) {
      if (slot >= count) break;
      const held = this.#held![slot]!;
      if (held !== DELETED) {
        cut(layout.valueStartOf(slot), layout.endOf(slot));
        parts.push(held);
      } else if (slot > leading) {
        // A member goes with the comma before it, and the first one with the comma after it.
        cut(layout.endOf(slot - 1), layout.endOf(slot));
      } else cut(layout.startOf(slot), ++leading < count ? layout.startOf(slot + 1) : layout.endOf(slot));
    }

    let isFirst = leading === count;
    const lastEnd = count === 0 ? this.#start + 1 : layout.endOf(count - 1);
    this.#added?.forEach((key, index) => {
      const held = this.#held![count + index];
      if (!held) return;
      cut(lastEnd, lastEnd);
      parts.push((isFirst ? '' : ',') + (typeof key === 'string' ? labelOf(key) : ''), held);
      isFirst = false;
    });
    cut(this.#end, this.#end);
    return parts;
  }

  #hold(slot: number, held: Value | ByteString | typeof DELETED): void {
    (this.#held ??= [])[slot] = held;
    (this.#changed ??= new Set()).add(slot);
  }
}

/** What stands before the value of the member `name`. */
function labelOf(name: string): ByteString {
  return `${toByteString(JSON.stringify(name))}:`;
}
