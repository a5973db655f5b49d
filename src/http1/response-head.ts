import { excerpt, ProcessingError } from '../errors.ts';
import { sameName } from '../headers/header-map.ts';

/** The status line and headers of an answer, and what they say of its framing. */
export interface Head {
  readonly status: number;
  readonly reason: string;
  /** Names and values in turn. */
  readonly fields: string[];
  /** `Content-Length`, or -1. */
  readonly length: number;
  /** `Transfer-Encoding`. */
  readonly coding: string | undefined;
  /** Whether the connection may carry another exchange. */
  readonly persistent: boolean;
  /** `Keep-Alive`. */
  readonly hint: string | undefined;
}

const STATUS = String.raw`HTTP/1\.[01] [1-9]\d\d(?: [\t\x20-\x7e\x80-\xff]*)?`;
const FIELD = String.raw`[!#$%&'*+.^_${'`'}|~\w-]+:[\t\x20-\x7e\x80-\xff]*`;
const STATUS_LINE = new RegExp(`^${STATUS}$`);
const FIELD_LINE = new RegExp(`^${FIELD}$`);
const HEAD = new RegExp(String.raw`^${STATUS}\r\n(?:${FIELD}\r\n)*$`);

export function protocolError(fault: string, quoted?: string): ProcessingError {
  const quote = quoted === undefined ? '' : `: ${excerpt(quoted)}`;
  return new ProcessingError('ERR_UPSTREAM_PROTOCOL', `The upstream's answer ${fault}${quote}.`);
}

export function checkStatusLine(line: string): void {
  if (!STATUS_LINE.test(line)) throw protocolError('does not begin with an HTTP/1 status line', line);
}

export function checkFieldLine(line: string): void {
  if (!FIELD_LINE.test(line)) throw protocolError('has a line that is no header', line);
}

/** Whether `text` is a status line and header lines, each with its CRLF. */
export function isHead(text: string): boolean {
  return HEAD.test(text);
}

/** Takes apart a text for which {@link isHead} holds. Throws if it does not say clearly where the body ends. */
export function parseHead(text: string): Head {
  let end = text.indexOf('\r');
  const status = (text.charCodeAt(9) - 48) * 100 + (text.charCodeAt(10) - 48) * 10 + text.charCodeAt(11) - 48;
  const reason = text.slice(13, end);
  const isOld = text.charCodeAt(7) === 48;
  const fields: string[] = [];
  let length = -1;
  let coding: string | undefined;
  let connection: string | undefined;
  let hint: string | undefined;

  for (let start = end + 2; start < text.length; start = end + 2) {
    const colon = text.indexOf(':', start);
    end = text.indexOf('\r', colon);
    let from = colon + 1;
    let to = end;
    while (isBlank(text.charCodeAt(from))) from++;
    while (to > from && isBlank(text.charCodeAt(to - 1))) to--;
    const name = text.slice(start, colon);
    let value = text.slice(from, to);

    if (sameName(name, 'content-length')) {
      const earlier = length;
      length = digitsOf(value);
      if (length < 0) value = String((length = repeatedLength(value)));
      if (earlier >= 0 && earlier !== length) throw protocolError('has two lengths that differ');
      if (earlier >= 0) continue;
    } else if (sameName(name, 'connection')) connection = connection === undefined ? value : `${connection},${value}`;
    else if (sameName(name, 'keep-alive')) hint = value;
    else if (sameName(name, 'transfer-encoding')) coding = coding === undefined ? value : `${coding}, ${value}`;
    fields.push(name, value);
  }
  if (coding !== undefined && length >= 0) throw protocolError('has both Content-Length and Transfer-Encoding');
  if (coding !== undefined && isOld) throw protocolError('has a Transfer-Encoding, which HTTP/1.0 does not know');
  return { status, reason, fields, length, coding, persistent: isPersistent(connection, isOld), hint };
}

/** The time to keep the connection for another request: safely less than the upstream says that it will. */
export function idleTime({ hint }: Head, idleTimeout: number): number {
  const seconds = hint && /timeout ?= ?"?(\d+)/i.exec(hint)?.[1];
  if (!seconds) return idleTimeout;
  const time = Number(seconds) * 1000;
  return Math.min(idleTimeout, Math.max(time - 1000, time / 2));
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** The number that `text` spells in decimal digits alone, or -1. */
function digitsOf(text: string): number {
  let number = text.length === 0 ? -1 : 0;
  for (let i = 0; i < text.length; i++) {
    const digit = text.charCodeAt(i) - 48;
    if (digit < 0 || digit > 9) return -1;
    number = number * 10 + digit;
  }
  return number < 1e15 ? number : -1;
}

/** A proxy may have joined a length that was sent twice (RFC 9110, 8.6). */
function repeatedLength(value: string): number {
  const lengths = new Set(value.split(/, ?/).map(digitsOf));
  const [length = -1] = lengths;
  if (length < 0 || lengths.size > 1) throw protocolError('has an invalid Content-Length', value);
  return length;
}

function isPersistent(connection: string | undefined, isOld: boolean): boolean {
  if (connection === undefined) return !isOld;
  if (sameName(connection, 'keep-alive')) return true;
  const options = connection.split(',').map((option) => option.trim().toLowerCase());
  return !options.includes('close') && (!isOld || options.includes('keep-alive'));
}
