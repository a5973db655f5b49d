import { detach } from '../buffer/slices.ts';
import { excerpt, ProcessingError } from '../base/errors.ts';
import { type ScannedHead, scanText } from './head-scanner.ts';
import { isPersistent, parseLength } from './header-lines.ts';

const LENGTH_LINES = /^(content-length):.*\r\n/gim;

/** The status line and headers of a response, and what they say of its framing. */
export interface ResponseHead {
  readonly status: number;
  readonly reason: string;
  readonly lines: ScannedHead;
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

/** Takes apart a valid head. Throws if it does not say clearly where the body ends. */
export function parseResponseHead(lines: ScannedHead): ResponseHead {
  const { text, contentLength, transferEncoding, keepAlive, upgrade } = lines;
  const length = contentLength === undefined ? -1 : parseLength(contentLength);
  if (contentLength !== undefined && length < 0) return parseResponseHead(withOneLength(text, contentLength));
  const status = digitAt(text, 9) * 100 + digitAt(text, 10) * 10 + digitAt(text, 11);
  const reason = detach(text.slice('HTTP/1.1 200 '.length, lines.start - 2), text);
  const isHttp10 = digitAt(text, 7) === 0;
  // What follows a 101 is no body, whatever its head says (RFC 9112, 6.3).
  if (transferEncoding !== undefined && status !== 101) {
    if (length >= 0) throw protocolError('has both Content-Length and Transfer-Encoding');
    if (isHttp10) throw protocolError('has a Transfer-Encoding, which HTTP/1.0 does not know');
  }
  const persistent = isPersistent(lines.connection, isHttp10);
  return { status, reason, lines, length, transferEncoding, persistent, keepAlive, upgrade };
}

function digitAt(text: string, index: number): number {
  return text.charCodeAt(index) - 0x30;
}

/** A length that is repeated with the same value is that length (RFC 9110, 8.6). It is left as one line. */
function withOneLength(text: string, joined: string): ScannedHead {
  const lengths = [...new Set(joined.split(/, ?/).map(parseLength))];
  if (lengths.includes(-1)) throw protocolError('has an invalid Content-Length', joined);
  if (lengths.length > 1) throw protocolError('has two lengths that differ');
  let count = 0;
  return scanText(text.replace(LENGTH_LINES, (_, name) => (count++ === 0 ? `${name}: ${lengths[0]}\r\n` : '')));
}
