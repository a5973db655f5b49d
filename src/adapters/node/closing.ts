import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import type { Readable } from 'node:stream';
import type { DownstreamConnection } from '../../message/downstream.ts';
import { watchClose } from '../../base/watchers.ts';
import { Peer } from '../../server/peer.ts';
import type { TrustedProxies } from '../../server/trust.ts';

/** A request of `node:http`, or of the compatibility API of `node:http2`. */
export type NodeRequest = IncomingMessage | Http2ServerRequest;

/** The client's connection: a socket, or an HTTP/2 session. */
export function connectionOf(req: NodeRequest): DownstreamConnection | undefined {
  return 'stream' in req ? req.stream.session : req.socket;
}

/** Who has sent `req`. Node asks the system once for each connection. */
export function peerOf(req: NodeRequest, proxies?: TrustedProxies): Peer {
  return new Peer(req.socket, proxies, connectionOf(req));
}

/** What carries `req` and its answer: a socket, or an HTTP/2 stream. */
export function carrierOf(req: NodeRequest): Readable {
  return 'stream' in req ? req.stream : req.socket;
}

/** Whether the client of `req` can no longer be answered. */
export function hasLeft(req: NodeRequest): boolean {
  return 'stream' in req ? req.stream.closed || req.stream.destroyed : req.socket.destroyed;
}

/** Calls `left` if the client of `req` leaves before its answer is out, whoever gives that answer. */
export function whenLeftUnanswered(req: NodeRequest, left: () => void): void {
  if ('stream' in req) {
    const { stream } = req;
    // Node says that a stream was aborted if it is closed before its answer has ended.
    if (stream.aborted) left();
    else stream.once('aborted', left);
    return;
  }
  const res = responseOf(req);
  if (res?.writableFinished) return;
  if (hasLeft(req)) return left();
  const unwatch = watchClose(req.socket, left);
  res?.once('finish', unwatch);
}

/** Express leads from a request to its response. Otherwise only the socket does, and not in public. */
function responseOf(req: IncomingMessage & { res?: ServerResponse }): ServerResponse | undefined {
  const res = req.res ?? (req.socket as { _httpMessage?: ServerResponse | null })._httpMessage;
  return res?.req === req ? res : undefined;
}
