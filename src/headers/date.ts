import { trimBlanks } from './list.ts';
import { refusal } from './refusal.ts';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

// Every repeat is bounded. Date.parse will not do: it reads "0" as a year, and asctime's form in local time.
const WEEKDAY = '(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}';
const DAY = String.raw`(?<day>\d\d?)`;
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;
const FIXDATE_OR_RFC_850 = new RegExp(
  String.raw`^${WEEKDAY}, ${DAY}[ -]${MONTH}[ -](?<year>\d{4}|\d\d) ${TIME} (?:GMT|UTC|[+-]0000)$`,
  'i',
);
const ASCTIME = new RegExp(String.raw`^${WEEKDAY} ${MONTH} {1,2}${DAY} ${TIME} (?<year>\d{4})$`, 'i');

type Fields = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second', string>;

/** Reads any of the three forms of RFC 9110 as UTC. A day that the calendar does not have is no date. */
export function parseHttpDate(value: string): Date | undefined {
  const text = trimBlanks(value);
  const fields = (FIXDATE_OR_RFC_850.exec(text) ?? ASCTIME.exec(text))?.groups as Fields | undefined;
  if (fields === undefined) return undefined;

  const day = Number(fields.day);
  const date = new Date(0);
  date.setUTCFullYear(fullYear(fields.year), MONTHS.indexOf(fields.month.toLowerCase()), day);
  // A Date has no leap seconds.
  date.setUTCHours(Number(fields.hour), Number(fields.minute), Math.min(Number(fields.second), 59));
  return date.getUTCDate() === day ? date : undefined;
}

/** Writes `Sun, 06 Nov 1994 08:49:37 GMT`, dropping the milliseconds. */
export function formatHttpDate(date: Date): string {
  const year = date instanceof Date ? date.getUTCFullYear() : NaN;
  if (!(year >= 0 && year <= 9999)) throw refusal('An HTTP date', 'a Date in the years 0 to 9999', date);
  return date.toUTCString();
}

// Two digits stand for the latest such year that is no more than 50 years ahead (RFC 9110, section 5.6.7).
function fullYear(digits: string): number {
  if (digits.length === 4) return Number(digits);
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - Number(digits)) % 100);
}
