import type { ServerResponse } from 'node:http';
import { http } from '../../base/node-http.ts';
import type { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import { HeaderMap } from '../../headers/header-map.ts';
import { reset } from '../../http1/socket.ts';
import { headOfFields, isAllowedInHttp2, withJoinedRepeats } from '../../http2/heads.ts';

/** A response of `node:http`, or of the compatibility API of `node:http2`. */
export type NodeResponse = ServerResponse | Http2ServerResponse;

// eslint-disable-next-line @typescript-eslint/unbound-method -- compared, and called with a receiver
const plainWriteHead = http.ServerResponse.prototype.writeHead;

/** Headers that middleware has set are replaced by the response's, except these, which add up. */
const CUMULATIVE = new Set(['set-cookie', 'vary']);

/**
 * Writes the status and `fields`, which are names and values in turn.
 *
 * @param length - The `Content-Length`, or -1 for none.
 * @param isAll - Whether nothing follows the head, so that HTTP/2 ends the stream with it, as gRPC needs.
 */
export function writeHead(
  res: NodeResponse,
  status: number,
  reason: string | undefined,
  fields: string[],
  length: number,
  isAll: boolean,
): void {
  // Last, because node:http spoils a Content-Disposition outside ASCII that comes after a length.
  if (length >= 0) fields.push('Content-Length', String(length));
  if ('stream' in res) return writeHttp2Head(res, status, fields, isAll);
  // node:http takes the Connection that names an Upgrade for a wish to stay open, even against the client's.
  if (status === 426 && !res.shouldKeepAlive) fields.push('Connection', 'close');
  // Once any header has been set, or writeHead is patched, a list loses its repeats.
  if (
    res.constructor === http.ServerResponse &&
    res.writeHead === plainWriteHead &&
    res.getHeaderNames().length === 0
  ) {
    return void res.writeHead(status, reason || undefined, fields);
  }
  setHeaders(res, fields);
  if (reason) res.statusMessage = reason;
  res.writeHead(status);
}

function setHeaders(res: NodeResponse, fields: readonly string[]): void {
  for (const name of ['content-length', 'transfer-encoding']) if (res.hasHeader(name)) res.removeHeader(name);
  const groups = new Map<string, { name: string; values: string[] }>();
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!;
    const key = name.toLowerCase();
    let group = groups.get(key);
    if (group === undefined) {
      const earlier = CUMULATIVE.has(key) ? [res.getHeader(key) ?? []].flat().map(String) : [];
      groups.set(key, (group = { name, values: earlier }));
    }
    group.values.push(fields[i + 1]!);
  }
  for (const { name, values } of groups.values()) res.setHeader(name, values.length > 1 ? values : values[0]!);
}

function writeHttp2Head(res: Http2ServerResponse, status: number, fields: readonly string[], isAll: boolean): void {
  // First, so that a status that HTTP/2 refuses leaves no header behind.
  res.statusCode = status;
  setHeaders(
    res,
    fields.filter((_, i) => isAllowedInHttp2(fields[i - (i % 2)]!.toLowerCase())),
  );
  try {
    if (isAll) res.end();
    else res.writeHead(status);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    const joined = withJoinedRepeats(res.getHeaders());
    for (const name in joined) if (!name.startsWith(':')) res.setHeader(name, joined[name]!);
    res.writeHead(status);
  }
}

/** Gives a response the names and values that its end is to send. */
export function addTrailers(res: NodeResponse, fields: readonly string[]): void {
  // Joined, because node:http2 refuses some repeats when it is too late to catch that.
  if ('stream' in res) return res.addTrailers(withJoinedRepeats(headOfFields(fields)));
  res.addTrailers([...HeaderMap.adopt(fields)]);
}

/** Sends a head that no byte of the body has carried out yet. */
export function flushHead(res: NodeResponse): void {
  // flushHeaders() would encode it as UTF-8, and middleware may hold back an empty write. HTTP/2 has sent it.
  if (res instanceof http.OutgoingMessage) http.OutgoingMessage.prototype.write.call(res, '', 'latin1');
}

/**
 * Ends a response so that the client cannot take it for whole.
 *
 * @param hasLength - Whether its head declared a length.
 */
export function cutOff(res: NodeResponse, hasLength: boolean): void {
  if ('stream' in res) return void res.stream.destroy(new Error('The response failed midway.'));
  const { socket, req } = res;
  // Where only the end of the connection frames the body, an orderly close would look like its end. Middleware that
  // drops a length falls back on chunks, which HTTP/1.0 does not have.
  const isFramed = res.chunkedEncoding || (hasLength && req.httpVersion !== '1.0');
  // Newer versions of Node would still send what a pipelined response has queued, and then wait for the rest.
  if (socket === null) res.once('socket', (assigned: Socket) => assigned.destroy());
  else if (!isFramed) reset(socket);
  res.destroy();
}
