import { sameName } from '../headers/header-map.ts';
import { trimBlanks } from '../headers/list.ts';

/** Pieces of regular expressions, from the grammar of RFC 9110. */
export const TOKEN = String.raw`[!#$%&'*+.^_${'`'}|~\w-]+`;
export const FIELD_TEXT = String.raw`[\t\x20-\x7e\x80-\xff]*`;

const FIELD_LINE = new RegExp(`^${TOKEN}:${FIELD_TEXT}$`);

/** The header lines of a head. The values that HTTP/1 itself acts on stand apart too, with their repeats joined. */
export interface HeaderLines {
  /** Names and values in turn. */
  fields: string[];
  contentLength: string | undefined;
  transferEncoding: string | undefined;
  connection: string | undefined;
  keepAlive: string | undefined;
  upgrade: string | undefined;
  host: string | undefined;
  expect: string | undefined;
}

/** Matches a start line of the form `startLine` and header lines, each with its CRLF. */
export function headPattern(startLine: string): RegExp {
  return new RegExp(String.raw`^${startLine}\r\n(?:${TOKEN}:${FIELD_TEXT}\r\n)*$`);
}

export function isHeaderLine(line: string): boolean {
  return FIELD_LINE.test(line);
}

/** Takes apart the lines of `text` from `start` on, which are known to be valid. */
export function parseHeaderLines(text: string, start: number): HeaderLines {
  const lines: HeaderLines = {
    fields: [],
    contentLength: undefined,
    transferEncoding: undefined,
    connection: undefined,
    keepAlive: undefined,
    upgrade: undefined,
    host: undefined,
    expect: undefined,
  };
  while (start < text.length) {
    const colon = text.indexOf(':', start);
    const end = text.indexOf('\r', colon);
    let from = colon + 1;
    let to = end;
    while (isBlank(text.charCodeAt(from))) from++;
    while (to > from && isBlank(text.charCodeAt(to - 1))) to--;
    addField(lines, text.slice(start, colon), text.slice(from, to));
    start = end + 2;
  }
  return lines;
}

function addField(lines: HeaderLines, name: string, value: string): void {
  lines.fields.push(name, value);
  // By length first, so that most names are passed with one comparison or none.
  switch (name.length) {
    case 4:
      if (sameName(name, 'Host')) lines.host = join(lines.host, value);
      break;
    case 6:
      if (sameName(name, 'Expect')) lines.expect = join(lines.expect, value);
      break;
    case 7:
      if (sameName(name, 'Upgrade')) lines.upgrade = join(lines.upgrade, value);
      break;
    case 10:
      if (sameName(name, 'Connection')) lines.connection = join(lines.connection, value);
      else if (sameName(name, 'Keep-Alive')) lines.keepAlive = value;
      break;
    case 14:
      if (sameName(name, 'Content-Length')) lines.contentLength = join(lines.contentLength, value);
      break;
    case 17:
      if (sameName(name, 'Transfer-Encoding')) lines.transferEncoding = join(lines.transferEncoding, value);
  }
}

function join(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier}, ${value}`;
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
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
