import { sameName } from '../headers/header-map.ts';
import { trimBlanks } from '../headers/list.ts';

/** Pieces of regular expressions, from the grammar of RFC 9110. */
export const TOKEN = String.raw`[!#$%&'*+.^_${'`'}|~\w-]+`;
export const FIELD_TEXT = String.raw`[\t\x20-\x7e\x80-\xff]*`;

const FIELD_LINE = new RegExp(`^${TOKEN}:${FIELD_TEXT}$`);

export function isHeaderLine(line: string): boolean {
  return FIELD_LINE.test(line);
}

/** The number that `text` spells in decimal digits alone, or -1. */
export function parseLength(text: string): number {
  let number = text.length === 0 ? -1 : 0;
  for (let i = 0; i < text.length; i++) {
    const digit = text.charCodeAt(i) - 48;
    if (digit < 0 || digit > 9) return -1;
    number = number * 10 + digit;
  }
  return number < 1e15 ? number : -1;
}

/** Whether the list `value` has the entry `token`, in any case. */
export function hasToken(value: string | undefined, token: string): boolean {
  return value !== undefined && value.split(',').some((entry) => sameName(trimBlanks(entry), token));
}

/** Whether a message with this `Connection` header leaves its connection open (RFC 9112, 9.3). */
export function isPersistent(connection: string | undefined, isHttp10: boolean): boolean {
  if (connection === undefined) return !isHttp10;
  if (sameName(connection, 'keep-alive')) return true;
  if (hasToken(connection, 'close')) return false;
  return !isHttp10 || hasToken(connection, 'keep-alive');
}
