import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import type { Readable, Writable } from 'node:stream';
import type { DownstreamConnection } from '../../message/downstream.ts';
import { watchClose } from '../../base/watchers.ts';

/** A request of `node:http`, or of the compatibility API of `node:http2`. */
export type NodeRequest = IncomingMessage | Http2ServerRequest;

/** The client's connection: a socket, or an HTTP/2 session. */
export function connectionOf(req: NodeRequest): DownstreamConnection | undefined {
  return 'stream' in req ? req.stream.session : req.socket;
}

/** What carries `req` and its answer: a socket, or an HTTP/2 stream. */
export function carrierOf(req: NodeRequest): Readable {
  return 'stream' in req ? req.stream : req.socket;
}

/** Whether the client of `req` can no longer be answered. */
export function hasLeft(req: NodeRequest): boolean {
  return 'stream' in req ? req.stream.closed || req.stream.destroyed : req.socket.destroyed;
}

/**
 * Calls `sent` when the answer on an HTTP/2 stream is out. The response's own events wait for the end of the upload
 * too, and the stream of a HEAD request is finished from the start.
 */
export function whenSent(stream: Writable, sent: () => void): void {
  if (stream.writableFinished) queueMicrotask(sent);
  else stream.once('finish', sent);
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
