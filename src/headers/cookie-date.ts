import { parseHttpDate } from './date.ts';

/** Browsers ignore an `Expires` before this year. */
export const FIRST_COOKIE_YEAR = 1601;

const DATE_TOKEN = /[^\t\x20-\x2f\x3b-\x40\x5b-\x60\x7b-\x7e]+/g;
const FIELDS = [
  /^\d\d?:\d\d?:\d\d?(?!\d)/,
  /^\d\d?(?!\d)/,
  /^(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)/i,
  /^\d{2,4}(?!\d)/,
];

/** Reads `Expires` as browsers do (RFC 6265, section 5.1.1): each word is the first missing field that it can be. */
export function parseCookieDate(value: string): Date | undefined {
  const found: (string | undefined)[] = [];
  for (const [token] of value.matchAll(DATE_TOKEN)) {
    const index = FIELDS.findIndex((field, i) => found[i] === undefined && field.test(token));
    if (index >= 0) found[index] = FIELDS[index]?.exec(token)?.[0];
  }
  const [time, day, month, digits] = found;
  if (time === undefined || day === undefined || month === undefined || digits === undefined) return undefined;

  let year = Number(digits);
  if (year < 100) year += year < 70 ? 2000 : 1900;
  if (year < FIRST_COOKIE_YEAR) return undefined;
  return parseHttpDate(`Sun, ${day} ${month} ${year} ${time.replace(/\b\d\b/g, '0$&')} GMT`);
}
