import { show } from '../../base/arguments.ts';
import { excerpt } from '../../base/errors.ts';
import type { Key } from './value.ts';

/** Where a value stands in a {@link JsonDocument}: one name or index, or an array of them. `[]` is the whole. */
export type JsonPath = string | number | readonly (string | number)[];

/** In the path of `jsonValues`, it matches every element of an array and every member of an object. */
export const EACH: unique symbol = Symbol('EACH');

/** Where the values of `jsonValues` stand: a {@link JsonPath} that may have {@link EACH} in place of any key. */
export type JsonPattern = JsonPath | typeof EACH | readonly (string | number | typeof EACH)[];

export type Step = Key | typeof EACH;

/** How many keys of a path an error shows. */
const MAX_SHOWN = 8;

export function keysOf(path: JsonPath): readonly Key[] {
  const keys: readonly unknown[] = Array.isArray(path) ? path : [path];
  for (const key of keys) {
    if (typeof key === 'string' || typeof key === 'number') continue;
    throw new TypeError(`A path is a name, an index or an array of names and indexes. ${show(key)} is neither.`);
  }
  return keys as readonly Key[];
}

/** A copy, since the caller may change its array while the values are read. */
export function stepsOf(pattern: JsonPattern): readonly Step[] {
  const steps = Array.isArray(pattern) ? [...(pattern as Step[])] : [pattern as Step];
  keysOf(steps.filter((step) => step !== EACH));
  return steps;
}

/** A key for an error message. A name may be another party's input. */
export function showKey(key: Step): string {
  if (key === EACH) return 'EACH';
  return typeof key === 'string' ? excerpt(key) : String(key);
}

/** The first `count` of `keys` as a place, for an error message. */
export function showPlace(keys: readonly Step[], count: number): string {
  if (count === 0) return 'the top level';
  const shown = keys.slice(Math.max(0, count - MAX_SHOWN), count).map(showKey);
  return `[${count > MAX_SHOWN ? '…, ' : ''}${shown.join(', ')}]`;
}
