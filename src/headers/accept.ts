import { parseParameters, splitList } from './list.ts';
import { MediaType } from './media-type.ts';
import { cached } from './parse-cache.ts';

/** One entry of an `Accept` header. */
export interface MediaRange {
  /** The range with the parameters that stand before `q`. */
  readonly range: MediaType;
  /** How much the client wants it, from 0 (not at all) to 1. */
  readonly q: number;
}

const ANYTHING = Object.freeze([Object.freeze({ range: MediaType.from('*/*'), q: 1 })]);
const BARE_STAR = /^\*[ \t]*(?=;|$)/;

const parse = cached((value): readonly MediaRange[] => {
  const ranges: MediaRange[] = [];
  const entries = splitList(value);
  for (const [index, entry] of entries.entries()) {
    const weight = parseParameters(entry).find(({ name }) => name === 'q');
    const range = MediaType.parse(entry.slice(0, weight?.start).replace(BARE_STAR, '*/*'));
    if (range !== undefined) ranges.push(Object.freeze({ range, q: quality(weight?.value, entries[index + 1]) }));
  }
  return ranges.length === 0 ? ANYTHING : Object.freeze(ranges);
});

/** The ranges of an `Accept` header in the order sent. One that is absent or names no range accepts anything. */
export function parseAccept(value: string | undefined): readonly MediaRange[] {
  return value === undefined ? ANYTHING : parse(value);
}

// A weight that is no number counts as none, and one out of range as the nearest in range.
function quality(text: string | undefined, nextEntry = ''): number {
  // A client that prints numbers in its locale sends "q=0,8", which must not exclude the range.
  if (text === '0' && /^\d+$/.test(nextEntry)) return Number(`0.${nextEntry}`);
  const q = Number.parseFloat(text ?? '');
  return Number.isNaN(q) ? 1 : Math.min(Math.max(q, 0), 1);
}
