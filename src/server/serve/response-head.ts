import { STATUS_CODES } from '../../base/node-http.ts';
import type { WebApplicationError } from '../../base/errors.ts';
import { HeaderMap, sameName } from '../../headers/header-map.ts';
import { endToEndFields, endToEndLines } from '../../headers/hop-by-hop.ts';
import { type FramedHead, framingLine, takeAsText } from '../../http1/body-writer.ts';
import { hasToken, isPersistent } from '../../http1/header-lines.ts';
import type { RequestHead } from '../../http1/request-head.ts';
import { UPGRADE_LINES } from '../../http1/tunnel.ts';
import { lengthToSend } from '../../message/writing.ts';
import { problemOf } from '../problems.ts';
import { mayHaveTrailers, type OutgoingResponse, trailersOf } from '../responder.ts';

const CLOSE = 'Connection: close\r\n';

/** The head of a response as it goes out. */
export interface OutgoingResponseHead extends FramedHead {
  /** Whether the connection ends after the response. */
  readonly closes: boolean;
  /** Whether nothing but that end tells where the body ends. */
  readonly endsWithConnection: boolean;
}

/** The lines that tell a client that its connection stays open for `timeout` milliseconds. */
export function keepAliveLines(timeout: number): string {
  const hint = Number.isFinite(timeout) ? `Keep-Alive: timeout=${Math.floor(timeout / 1000)}\r\n` : '';
  // A client would read a hint of under a second as "do not use it again".
  return `Connection: keep-alive\r\n${timeout < 1000 ? '' : hint}`;
}

/** @param keepAlive - The {@link keepAliveLines}, or nothing if the connection must end. */
export function formatResponseHead(
  response: OutgoingResponse,
  request: RequestHead,
  keepAlive: string | undefined,
): OutgoingResponseHead {
  const { status, reason, wire, body } = response;
  const isHead = request.method === 'HEAD';
  const hasTrailers = mayHaveTrailers(response, isHead) && takesTrailers(request);
  const length = hasTrailers ? -1 : lengthToSend(status, wire, isHead);
  const isUnsized = hasTrailers || (body !== undefined && length < 0);
  const endsWithConnection = isUnsized && request.isHttp10;
  const isChunked = isUnsized && !endsWithConnection;

  const { lines, hasDate, ownConnection } = linesOf(wire.headers);
  let text = statusLine(status, reason) + lines;
  if (!hasDate) text += dateLine();
  if (length >= 0 || isChunked) text += framingLine(length);

  const programCloses = ownConnection !== undefined && !isPersistent(ownConnection, request.isHttp10);
  const closes = keepAlive === undefined || endsWithConnection || programCloses;
  if (closes) text += hasToken(ownConnection, 'upgrade') ? 'Connection: Upgrade, close\r\n' : CLOSE;
  else text += ownConnection === undefined ? keepAlive : `Connection: ${ownConnection}\r\n`;
  const trailers = hasTrailers ? () => trailersOf(response) : undefined;
  return { text: `${text}\r\n`, isChunked, trailers, closes, endsWithConnection };
}

function takesTrailers({ isHttp10, lines }: RequestHead): boolean {
  return !isHttp10 && hasToken(HeaderMap.ofLines(lines).get('te'), 'trailers');
}

/** The lines of the headers that go out, but for a `Connection` that the application has set. */
function linesOf(headers: HeaderMap): { lines: string; hasDate: boolean; ownConnection: string | undefined } {
  const asTheyCame = endToEndLines(headers);
  if (asTheyCame !== undefined) return { lines: asTheyCame, hasDate: headers.raw!.hasDate, ownConnection: undefined };
  const fields = endToEndFields(headers);
  let lines = '';
  let hasDate = false;
  let ownConnection: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!;
    const value = fields[i + 1]!;
    if (sameName(name, 'Date')) hasDate = true;
    if (!sameName(name, 'Connection')) lines += `${name}: ${value}\r\n`;
    else ownConnection = ownConnection === undefined ? value : `${ownConnection}, ${value}`;
  }
  return { lines, hasDate, ownConnection };
}

/** The 101 that opens a tunnel. Whatever the application has set, it switches to the protocol that the upstream has. */
export function formatSwitch({ status, reason, wire }: OutgoingResponse): string {
  const headers = HeaderMap.adopt(endToEndFields(wire.headers));
  headers.deleteAll(['connection', 'upgrade']);
  const lines = Array.from(headers, ([name, value]) => `${name}: ${value}\r\n`).join('');
  return `${statusLine(status, reason)}${UPGRADE_LINES}${lines}\r\n`;
}

/** The whole answer to a request that the server itself refuses. */
export function formatRefusal(error: WebApplicationError, answersHead: boolean): string {
  const problem = problemOf(error);
  const body = takeAsText(problem.stream().channel);
  const type = `Content-Type: ${problem.headers.get('content-type')}\r\n`;
  const head = `${statusLine(error.status, undefined)}${type}${dateLine()}${framingLine(body.length)}${CLOSE}\r\n`;
  return answersHead ? head : head + body;
}

function statusLine(status: number, reason: string | undefined): string {
  if (status === 200 && reason === 'OK') return 'HTTP/1.1 200 OK\r\n';
  return `HTTP/1.1 ${status} ${reason || (STATUS_CODES[status] ?? 'unknown')}\r\n`;
}

let date = { second: -1, line: '' };

function dateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { second, line: `Date: ${new Date(second * 1000).toUTCString()}\r\n` };
  return date.line;
}
