import { show } from '../../base/arguments.ts';
import { excerpt } from '../../base/errors.ts';
import type { Key } from './value.ts';

/** Where a value stands in a {@link JsonDocument}: one name or index, or an array of them. `[]` is the whole. */
export type JsonPath = string | number | readonly (string | number)[];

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

/** A key for an error message. A name may be another party's input. */
export function showKey(key: Key): string {
  return typeof key === 'string' ? excerpt(key) : String(key);
}

/** The first `count` of `keys` as a place, for an error message. */
export function showPlace(keys: readonly Key[], count: number): string {
  if (count === 0) return 'the top level';
  const shown = keys.slice(Math.max(0, count - MAX_SHOWN), count).map(showKey);
  return `[${count > MAX_SHOWN ? '…, ' : ''}${shown.join(', ')}]`;
}
