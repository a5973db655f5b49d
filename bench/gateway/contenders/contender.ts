/** What a contender exports, and what the peers share: the duties of a proxy that their clients leave to them. */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { ChunkPool } from 'entity-stream';
import type { Job } from '../scenarios.ts';

export interface Contender {
  create(job: Job, origin: URL): RequestListener | Promise<RequestListener>;
  pool?: ChunkPool;
}

export interface Order {
  id: string;
}

/** Upstream connections outlast the turns of the other contenders. */
export const IDLE_TIMEOUT = 600_000;
export const JSON_LIMIT = 1 << 20;

const NOT_FORWARDED = new Set([
  'connection',
  'host',
  'keep-alive',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

export function isForwarded(name: string): boolean {
  return !NOT_FORWARDED.has(name);
}

/** A copy without the hop-by-hop headers and `Host`. Deleting them in place would make the object slow. */
export function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const kept: IncomingHttpHeaders = {};
  for (const name in headers) if (isForwarded(name)) kept[name] = headers[name];
  return kept;
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined;
}

export function fail(res: ServerResponse, status = 502): void {
  if (res.headersSent) res.destroy();
  else res.writeHead(status).end();
}
