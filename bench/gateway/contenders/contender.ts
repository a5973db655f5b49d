/** What a contender exports, and what the peers share: the duties of a proxy that their clients leave to them. */

import { createServer } from 'node:http';
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Duplex } from 'node:stream';
import type { ChunkPool } from 'entity-stream';
import { listenOn } from '../../shared/child.ts';
import type { Credentials } from '../certificate.ts';
import { SECRET } from '../payloads.ts';
import type { Route } from '../scenarios.ts';

export interface Setup extends Route {
  readonly origin: string;
  /** For a `front` with TLS. */
  readonly credentials: Credentials;
  /** A local socket to listen on, in place of a free port. */
  readonly path?: string;
}

export interface Contender {
  /** Resolves to the port. */
  listen(setup: Setup): Promise<number>;
  pool?: ChunkPool;
}

export interface Orders {
  tenant?: string;
}

/** Connections outlast the turns of the other contenders. */
export const IDLE_TIMEOUT = 600_000;
/** The most that a gateway reads of a body that it needs whole. */
export const JSON_LIMIT = 32 << 20;

/** How often the gateway has found each thing in a body. */
export const findings: Map<unknown, number> = new Map();

export function found(finding: unknown): void {
  findings.set(finding, (findings.get(finding) ?? 0) + 1);
}

/** Only the one event that has the usage is worth parsing. */
export function findUsage(data: string): void {
  if (data.includes('"usage"')) found((JSON.parse(data) as { usage: { total_tokens: number } }).usage.total_tokens);
}

export function redact(data: string): string {
  return data.replace(SECRET[0], SECRET[1]);
}

export function listenWithNode(
  listener: RequestListener,
  { front, credentials, path }: Setup,
  upgrade?: (req: IncomingMessage, socket: Duplex, head: Buffer) => void,
): Promise<number> {
  const options = { keepAliveTimeout: IDLE_TIMEOUT };
  const server = front ? createSecureServer({ ...options, ...credentials }, listener) : createServer(options, listener);
  if (upgrade) server.on('upgrade', upgrade);
  return listenOn(server, path);
}

const NOT_FORWARDED = new Set([
  ...[':authority', ':method', ':path', ':scheme', ':status'],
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

/** A copy without the hop-by-hop headers, the pseudo-headers and `Host`. Deleting them in place would make the object slow. */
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
