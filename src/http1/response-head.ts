import { excerpt, ProcessingError } from '../errors.ts';
import { sameName } from '../headers/header-map.ts';
import { type HeaderLines, isPersistent, parseHeaderLines, parseLength } from './header-lines.ts';

/** The status line and headers of a response, and what they say of its framing. */
export interface ResponseHead {
  readonly status: number;
  readonly reason: string;
  /** Names and values in turn. */
  readonly fields: string[];
  /** `Content-Length`, or -1. */
  readonly length: number;
  readonly transferEncoding: string | undefined;
  /** Whether the connection may carry another exchange. */
  readonly persistent: boolean;
  readonly keepAlive: string | undefined;
  readonly upgrade: string | undefined;
}

export function protocolError(fault: string, quoted?: string, advice?: string): ProcessingError {
  const quote = quoted === undefined ? '' : `: ${excerpt(quoted)}`;
  return new ProcessingError('ERR_UPSTREAM_PROTOCOL', `The upstream's answer ${fault}${quote}.`, {
    requestSent: true,
    advice,
  });
}

/** Takes apart the valid lines of a head. Throws if they do not say clearly where the body ends. */
export function parseResponseHead(text: string): ResponseHead {
  const end = text.indexOf('\r');
  const status = digitAt(text, 9) * 100 + digitAt(text, 10) * 10 + digitAt(text, 11);
  const isHttp10 = digitAt(text, 7) === 0;
  const lines = parseHeaderLines(text, end + 2);
  const length = lengthOf(lines);
  const { fields, transferEncoding, keepAlive, upgrade } = lines;
  if (transferEncoding !== undefined) {
    if (length >= 0) throw protocolError('has both Content-Length and Transfer-Encoding');
    if (isHttp10) throw protocolError('has a Transfer-Encoding, which HTTP/1.0 does not know');
  }
  const persistent = isPersistent(lines.connection, isHttp10);
  return { status, reason: text.slice(13, end), fields, length, transferEncoding, persistent, keepAlive, upgrade };
}

function digitAt(text: string, index: number): number {
  return text.charCodeAt(index) - 0x30;
}

function lengthOf(lines: HeaderLines): number {
  if (lines.contentLength === undefined) return -1;
  const length = parseLength(lines.contentLength);
  return length >= 0 ? length : mergeLengths(lines, lines.contentLength);
}

/** A length that is repeated with the same value is that length (RFC 9110, 8.6). It is left as one field. */
function mergeLengths(lines: HeaderLines, value: string): number {
  const lengths = new Set(value.split(/, ?/).map(parseLength));
  if (lengths.has(-1)) throw protocolError('has an invalid Content-Length', value);
  if (lengths.size > 1) throw protocolError('has two lengths that differ');
  const [length] = lengths;
  const { fields } = lines;
  const isLength = (index: number): boolean => sameName(fields[index - (index % 2)]!, 'content-length');
  const first = fields.findIndex((_, index) => isLength(index));
  fields[first + 1] = String(length);
  lines.fields = fields.filter((_, index) => index <= first + 1 || !isLength(index));
  return length!;
}
