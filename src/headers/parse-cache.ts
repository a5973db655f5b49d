import { copyText } from '../buffer/slices.ts';

/** The most results that one cache holds. */
export const MAX_CACHE_ENTRIES = 256;

/** The longest text whose result is kept. */
export const MAX_CACHE_KEY_LENGTH = 512;

/** Remembers the results of `parse`, which must be immutable. Clients choose the keys, so memory is bounded. */
export function cached<T extends object | null>(parse: (text: string) => T): (text: string) => T {
  const results = new Map<string, T>();
  return (text) => {
    if (text.length > MAX_CACHE_KEY_LENGTH) return parse(text);
    const known = results.get(text);
    if (known !== undefined) return known;

    // A slice keeps its whole parent string alive. The result holds slices too, so it is parsed from the copy.
    const key = copyText(text);
    const result = parse(key);
    // Starting afresh spares every hit the upkeep of an order, and the few keys of real traffic are soon back.
    if (results.size >= MAX_CACHE_ENTRIES) results.clear();
    results.set(key, result);
    return result;
  };
}
