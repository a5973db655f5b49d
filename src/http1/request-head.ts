import { detach } from '../buffer/slices.ts';
import { excerpt, WebApplicationError } from '../base/errors.ts';
import { sameName } from '../headers/header-map.ts';
import type { RawLines } from '../headers/raw-lines.ts';
import type { ScannedHead } from './head-scanner.ts';
import { hasToken, isPersistent, parseLength } from './header-lines.ts';

const ABSOLUTE_TARGET = /^[a-z][a-z\d+.-]*:\/\//i;

/** The request line and headers of a request, and what they ask of the connection. */
export interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly isHttp10: boolean;
  readonly lines: RawLines;
  /** The length of the body, or -1 for a chunked one. */
  readonly length: number;
  /** Whether the client would send another request on the connection. */
  readonly persistent: boolean;
  /** Whether the client waits for `100 Continue` before it sends the body. */
  readonly expectsContinue: boolean;
  /** Whether it is a WebSocket handshake. */
  readonly upgrades: boolean;
}

/** The error for a request that, for instance, "has no Host". Its answer ends the connection. */
export function refuseRequest(status: number, fault: string, quoted?: string): WebApplicationError {
  const quote = quoted === undefined ? '' : `: ${excerpt(quoted)}`;
  const options = { code: 'ERR_REQUEST_REFUSED', headers: { Connection: 'close' } };
  return new WebApplicationError(status, `The request ${fault}${quote}.`, options);
}

/** Takes apart the valid lines of a head. Throws if two servers could read them in two ways (RFC 9112, 6). */
export function parseRequestHead(lines: ScannedHead): RequestHead {
  const { text } = lines;
  const end = lines.start - 2;
  const space = text.indexOf(' ');
  const method = text.slice(0, space);
  const target = detach(text.slice(space + 1, end - ' HTTP/1.1'.length), text);
  const isHttp10 = text.charCodeAt(end - 1) === 0x30;
  checkTarget(method, target);
  const length = lengthOf(lines, isHttp10);
  if (lines.host === undefined && !isHttp10) throw refuseRequest(400, 'has no Host');
  const persistent = isPersistent(lines.connection, isHttp10);
  // HTTP/1.0 has no interim answers (RFC 9110, 10.1.1).
  const expectsContinue = !isHttp10 && checkExpectation(lines.expect);
  const upgrades = isHandshake(method, isHttp10, length, lines);
  return { method, target, isHttp10, lines, length, persistent, expectsContinue, upgrades };
}

/** Whether a request is an HTTP/1.1 GET with no body that offers to switch to WebSocket (RFC 6455, 4.1). */
export function isHandshake(
  method: string,
  isHttp10: boolean,
  length: number,
  { connection, upgrade }: Pick<ScannedHead, 'connection' | 'upgrade'>,
): boolean {
  return (
    hasToken(upgrade, 'websocket') && hasToken(connection, 'upgrade') && method === 'GET' && !isHttp10 && length === 0
  );
}

export function checkTarget(method: string, target: string): void {
  if (method === 'CONNECT') throw refuseRequest(501, 'asks to CONNECT, which this server does not do');
  const isValid = target.startsWith('/') || (target === '*' ? method === 'OPTIONS' : ABSOLUTE_TARGET.test(target));
  if (!isValid) throw refuseRequest(400, 'has a target that is neither a path nor a URL', target);
}

function lengthOf({ contentLength, transferEncoding }: ScannedHead, isHttp10: boolean): number {
  if (transferEncoding === undefined) {
    const length = contentLength === undefined ? 0 : parseLength(contentLength);
    if (length < 0) throw refuseRequest(400, 'does not have one valid Content-Length', contentLength);
    return length;
  }
  if (contentLength !== undefined) throw refuseRequest(400, 'has both Content-Length and Transfer-Encoding');
  if (isHttp10) throw refuseRequest(400, 'has a Transfer-Encoding, which HTTP/1.0 does not know');
  if (sameName(transferEncoding, 'chunked')) return -1;
  const codings = transferEncoding.split(',').map((coding) => coding.trim().toLowerCase());
  const isFramed = codings.length > 1 && !codings.includes('') && codings.indexOf('chunked') === codings.length - 1;
  if (isFramed) {
    throw refuseRequest(501, 'has a transfer coding other than chunked', transferEncoding);
  }
  throw refuseRequest(400, 'has a Transfer-Encoding that does not end in one chunked', transferEncoding);
}

/** Whether the client waits to be asked for the body. No other expectation can be met. */
export function checkExpectation(expect: string | undefined): boolean {
  if (expect === undefined) return false;
  if (hasToken(expect, '100-continue')) return true;
  throw refuseRequest(417, 'has an expectation other than 100-continue', expect);
}
