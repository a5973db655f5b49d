import { OutgoingMessage, ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';

/** A response of `node:http`, or of the compatibility API of `node:http2`. */
export type NodeResponse = ServerResponse | Http2ServerResponse;

// eslint-disable-next-line @typescript-eslint/unbound-method -- compared, and called with a receiver
const plainWriteHead = ServerResponse.prototype.writeHead;

/** Headers that middleware has set are replaced by the response's, except these, which add up. */
const CUMULATIVE = new Set(['set-cookie', 'vary']);

/** Whether the client can no longer be answered. */
export function isGone(res: NodeResponse): boolean {
  return 'stream' in res ? res.stream.destroyed : res.destroyed || res.req.socket.destroyed;
}

/**
 * Writes the status and `fields`, which are names and values in turn.
 *
 * @param length - The `Content-Length`, or -1 for none.
 */
export function writeHead(
  res: NodeResponse,
  status: number,
  reason: string | undefined,
  fields: string[],
  length: number,
): void {
  // Last, because node:http spoils a Content-Disposition outside ASCII that comes after a length.
  if (length >= 0) fields.push('Content-Length', String(length));
  if ('stream' in res) {
    setHeaders(res, fields);
    return void res.writeHead(status);
  }
  // Once any header has been set, or writeHead is patched, a list loses its repeats.
  if (res.constructor === ServerResponse && res.writeHead === plainWriteHead && res.getHeaderNames().length === 0) {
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
  const isHttp2 = 'stream' in res;
  for (const [key, { name, values }] of groups) {
    if (isHttp2 && NOT_IN_HTTP2.has(key)) continue;
    const apart = values.length > 1 && !(isHttp2 && isSingleInHttp2(key));
    res.setHeader(name, apart ? values : values.join(', '));
  }
}

const NOT_IN_HTTP2 = new Set(['connection', 'keep-alive', 'proxy-connection', 'upgrade', 'te', 'http2-settings']);

/** Whether node:http2 may throw on a repeat. Its list is private and grows, so these are the families on it. */
function isSingleInHttp2(name: string): boolean {
  return /^(?:access-control-|content-(?!security)|if-|x-content-type-options$|(?:age|authorization|date|dnt|etag|expires|from|host|last-modified|location|max-forwards|proxy-authorization|range|referer|retry-after|tk|upgrade-insecure-requests|user-agent)$)/.test(
    name,
  );
}

/** Sends a head that no byte of the body has carried out yet. */
export function flushHead(res: NodeResponse): void {
  // flushHeaders() would encode it as UTF-8, and middleware may hold back an empty write. HTTP/2 has sent it.
  if (res instanceof OutgoingMessage) OutgoingMessage.prototype.write.call(res, '', 'latin1');
}

/** Ends a response so that the client cannot take it for whole. */
export function cutOff(res: NodeResponse): void {
  if ('stream' in res) return void res.stream.destroy(new Error('The response failed midway.'));
  const { socket, req } = res;
  // Only the end of the connection frames an answer to HTTP/1.0, so an orderly close would look like its end.
  if (socket && req.httpVersion === '1.0' && !('encrypted' in socket) && socket.remotePort !== undefined) {
    socket.resetAndDestroy();
  }
  res.destroy();
}
