import { inspect, type InspectOptions } from 'node:util';
import { show, showPublic } from '../base/arguments.ts';
import { http } from '../base/node-http.ts';
import { type RawLines, splitLines } from './raw-lines.ts';

/** The value of a header. An array gives one field for each element. */
export type HeaderValue = string | number | readonly (string | number)[];

/** Headers as a record, or as pairs: a `HeaderMap`, fetch's `Headers`, a `Map` or an array. */
export type HeaderSource = Readonly<Record<string, HeaderValue | undefined>> | Iterable<readonly [string, HeaderValue]>;

/** Headers that can only be looked at. */
export interface ReadonlyHeaderMap extends Iterable<[name: string, value: string]> {
  /** The values of `name` joined as one, or `undefined`. `Set-Cookie` cannot be joined: use `getAll`. */
  get(name: string): string | undefined;
  /** The values of `name`, one for each field. */
  getAll(name: string): string[];
  /** Whether there is a field called `name`. */
  has(name: string): boolean;
}

/**
 * The headers of a message. It ignores the case of names, keeps their spelling, order and repeats, and refuses a
 * name or value that HTTP cannot carry. A character of a value stands for one byte.
 *
 * @example
 * ```ts
 * response.headers.append('set-cookie', 'theme=dark');
 * for (const [name, value] of response.headers) console.log(name, value);
 * ```
 */
export class HeaderMap implements ReadonlyHeaderMap {
  /** @internal The lines that the headers came in, until they are changed. */
  raw: RawLines | undefined;
  /** @internal The lower-case names that this program has set, as opposed to those that came with the message. */
  own: Set<string> | undefined;
  /** Absent until `raw` is taken apart. */
  #fields: readonly string[] | undefined;
  /** `fields`, while nobody else has been given it. */
  #writable: string[] | undefined;
  #lockedBecause: string | undefined;

  constructor(source?: HeaderSource) {
    this.#fields = source === undefined ? NO_FIELDS : fieldsOf(source);
    if (source instanceof HeaderMap) {
      source.#writable = undefined;
      this.own = source.own && new Set(source.own);
    }
  }

  /** @internal Wraps fields that a parser has already checked. */
  static adopt(fields: readonly string[]): HeaderMap {
    const headers = new HeaderMap();
    headers.fields = fields;
    return headers;
  }

  /** @internal Wraps lines that a parser has already checked. */
  static ofLines(raw: RawLines): HeaderMap {
    const headers = new HeaderMap();
    headers.#fields = undefined;
    headers.raw = raw;
    return headers;
  }

  /** @internal Names and values in turn, all valid. Copies share the array until one of them changes. */
  get fields(): readonly string[] {
    return (this.#fields ??= splitLines(this.raw!));
  }

  /** @internal */
  set fields(fields: readonly string[]) {
    this.#fields = fields;
    this.raw = undefined;
  }

  /** @internal Makes every later change throw. */
  lock(because: string): this {
    this.#lockedBecause = because;
    return this;
  }

  /** @internal */
  get isLocked(): boolean {
    return this.#lockedBecause !== undefined;
  }

  /** {@inheritDoc ReadonlyHeaderMap.get} */
  get(name: string): string | undefined {
    const { fields } = this;
    let joined: string | undefined;
    for (let i = 0; i < fields.length; i += 2) {
      if (!sameName(fields[i]!, name)) continue;
      joined = joined === undefined ? fields[i + 1] : joined + (sameName(name, 'cookie') ? '; ' : ', ') + fields[i + 1];
    }
    return joined;
  }

  /** {@inheritDoc ReadonlyHeaderMap.getAll} */
  getAll(name: string): string[] {
    return this.fields.filter((_, i, fields) => i % 2 === 1 && sameName(fields[i - 1]!, name));
  }

  /** {@inheritDoc ReadonlyHeaderMap.has} */
  has(name: string): boolean {
    return this.#indexOf(name) >= 0;
  }

  /** Replaces every field called `name`, in the place of the first. */
  set(name: string, value: HeaderValue): this {
    const added = addFields([], name, value);
    const at = this.#indexOf(name);
    this.delete(name);
    const fields = this.#edit(name);
    fields.splice(at < 0 ? fields.length : at, 0, ...added);
    return this;
  }

  /** Adds a field after all others. */
  append(name: string, value: HeaderValue): this {
    const added = addFields([], name, value);
    this.#edit(name).push(...added);
    return this;
  }

  /** Removes every field called `name`, and says whether there was one. */
  delete(name: string): boolean {
    this.#checkUnlocked();
    if (!this.has(name)) return false;
    this.fields = this.#writable = this.fields.filter((_, i, fields) => !sameName(fields[i - (i % 2)]!, name));
    return true;
  }

  /** @internal Removes every field with one of `names`, in one pass however many they are. */
  deleteAll(names: readonly string[]): void {
    this.#checkUnlocked();
    const unwanted = new Set(names.map((name) => name.toLowerCase()));
    this.fields = this.#writable = this.fields.filter(
      (_, i, fields) => !unwanted.has(fields[i - (i % 2)]!.toLowerCase()),
    );
  }

  /** Every field in order, with its name as it was spelt. */
  *[Symbol.iterator](): IterableIterator<[name: string, value: string]> {
    const { fields } = this;
    this.#writable = undefined;
    for (let i = 0; i < fields.length; i += 2) yield [fields[i]!, fields[i + 1]!];
  }

  /** @internal A record by lower-case name, with an array for a field that is repeated. */
  toJSON(): Record<string, string | string[]> {
    const byName = new Map<string, string[]>();
    for (const [name, value] of this) {
      const values = byName.get(name.toLowerCase());
      if (values === undefined) byName.set(name.toLowerCase(), [value]);
      else values.push(value);
    }
    return Object.fromEntries(Array.from(byName, ([name, values]) => [name, values.length > 1 ? values : values[0]!]));
  }

  /** @internal */
  [inspect.custom](depth: number | null, options: InspectOptions): string {
    return showPublic(this, depth, options);
  }

  #indexOf(name: string): number {
    const { fields } = this;
    for (let i = 0; i < fields.length; i += 2) if (sameName(fields[i]!, name)) return i;
    return -1;
  }

  #edit(name: string): string[] {
    this.#checkUnlocked();
    (this.own ??= new Set()).add(name.toLowerCase());
    return (this.fields = this.#writable ??= [...this.fields]);
  }

  #checkUnlocked(): void {
    if (this.#lockedBecause !== undefined) throw new TypeError(`These headers cannot change: ${this.#lockedBecause}.`);
  }
}

const NO_FIELDS: readonly string[] = [];

/** Whether two header names are the same but for case. It allocates nothing, unlike `toLowerCase`. */
export function sameName(a: string, b: string): boolean {
  if (a.length !== b.length) return false;
  if (a === b) return true;
  for (let i = 0; i < a.length; i++) {
    const x = a.charCodeAt(i);
    const y = b.charCodeAt(i);
    if (x !== y && ((x ^ y) !== 0x20 || (x | 0x20) < 0x61 || (x | 0x20) > 0x7a)) return false;
  }
  return true;
}

/** The `Content-Length` of `headers`, if it is a length and `Transfer-Encoding` does not override it. */
export function contentLengthOf(headers: ReadonlyHeaderMap): number | undefined {
  const value = headers.get('content-length');
  if (value === undefined || !/^[ \t]*\d{1,15}[ \t]*$/.test(value)) return undefined;
  return headers.has('transfer-encoding') ? undefined : Number(value);
}

function fieldsOf(source: HeaderSource): readonly string[] {
  if (source instanceof HeaderMap) return source.fields;
  if (typeof source !== 'object' || source === null) {
    throw new TypeError(`headers must be a record or pairs, not ${show(source)}.`);
  }
  const fields: string[] = [];
  if (Symbol.iterator in source) {
    for (const pair of source) {
      if (!Array.isArray(pair)) throw new TypeError(`A header must be a [name, value] pair, not ${show(pair)}.`);
      addFields(fields, pair[0], pair[1]);
    }
  } else {
    for (const name of Object.keys(source)) {
      const value = source[name];
      if (value !== undefined) addFields(fields, name, value);
    }
  }
  return fields;
}

function addFields(fields: string[], name: string, value: HeaderValue): string[] {
  http.validateHeaderName(name);
  if (typeof value === 'string') {
    http.validateHeaderValue(name, value);
    fields.push(name, value);
  } else if (typeof value === 'number' && Number.isFinite(value)) fields.push(name, String(value));
  else if (Array.isArray(value)) for (const element of value as readonly string[]) addFields(fields, name, element);
  else throw new TypeError(`The header ${name} must be a string or a number, not ${show(value)}.`);
  return fields;
}
