import { trimBlanks } from './list.ts';
import { refusal } from './refusal.ts';

/** The value of an `ETag` header. */
export interface EntityTag {
  /** The opaque text, without its quotes. */
  readonly value: string;
  /** Whether it promises only the same meaning, not the same bytes. */
  readonly weak: boolean;
}

const OPAQUE = /^[\x21\x23-\x7e\x80-\xff]*$/;
const WELL_FORMED = /^(?:W\/)?"[\x21\x23-\x7e\x80-\xff]*"$/;
// RFC 2616 allowed blanks between the quotes.
const QUOTED = /^"[\t\x20\x21\x23-\x7e\x80-\xff]*"$/;

/** Reads an `ETag` header, also one that lacks its quotes. A list of tags and `*` are no tag. */
export function parseEntityTag(value: string): EntityTag | undefined {
  const text = trimBlanks(value);
  const weak = text.startsWith('W/') || text.startsWith('w/"');
  const tag = weak ? text.slice(2) : text;
  if (QUOTED.test(tag)) return { value: tag.slice(1, -1), weak };
  return tag !== '' && tag !== '*' && OPAQUE.test(tag) ? { value: tag, weak } : undefined;
}

/** Writes an `ETag` header. A string is the value of a strong tag, unless it has the form `"a"` or `W/"a"` already. */
export function formatEntityTag(tag: string | EntityTag): string {
  if (typeof tag === 'string') return WELL_FORMED.test(tag) ? tag : formatEntityTag({ value: tag, weak: false });
  if (typeof tag !== 'object' || tag === null) throw refusal('An entity tag', 'a string or { value, weak }', tag);
  if (typeof tag.value !== 'string' || !OPAQUE.test(tag.value)) {
    throw refusal('The value of an entity tag', 'Latin-1 text without quotes, blanks or controls', tag.value);
  }
  return `${tag.weak ? 'W/' : ''}"${tag.value}"`;
}
