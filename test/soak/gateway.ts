// The gateway under test. It has a process of its own, so that its memory and sockets are all that is counted.
import { once } from 'node:events';
import { existsSync, fstatSync, readdirSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import type { AddressInfo, Server } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkPool, Client, fromNodeRequest, handler, problemOf, send, serve } from 'entity-stream';
import { ProcessingError, WebApplicationError } from 'entity-stream';
import type { NodeRequest, NodeResponse, Request, Response } from 'entity-stream';
import { NOISE, refusalsOf } from './body.ts';
import { addressOf, isFaultless, MAX_BUFFERED_UPLOAD, type Plan, planAt } from './plan.ts';
import { expect, follow } from './routes.ts';
import type { Addresses, Identity } from './upstream.ts';

/** The one argument of the gateway. */
export interface Setup {
  readonly seed: number;
  readonly upstream: Addresses;
  readonly identity: Identity;
  readonly ca: string;
  readonly directory: string;
}

/** Its first message. `http2` is for the hosts that stand on Node's servers. */
export type Ports = Readonly<Record<Plan['host'] | 'http2', number>>;

/** Its reply to every message. */
export interface Census {
  /** Those that the collector had to take back count too. */
  readonly chunks: number;
  /** In memory or in files. */
  readonly heldBytes: number;
  readonly sockets: number;
  readonly files: number;
  /** Those for which `send` has not ended, or `onFinish` was not called. */
  readonly requests: number;
  /** Errors that no client or upstream can have caused, such as a copy with the wrong bytes. */
  readonly mistakes: number;
  /** The heap and the buffers after a collection, less the pool's idle chunks. */
  readonly memory: number;
  readonly rss: number;
  readonly cpuMicros: number;
}

const CHUNK_SIZE = 128 * 1024;
const { seed, upstream, identity, ca, directory } = JSON.parse(process.argv[2]!) as Setup;
const noiseFile = join(directory, 'noise');
writeFileSync(noiseFile, NOISE);

const pool = new ChunkPool({ debug: true, chunkSize: CHUNK_SIZE, spillDirectory: directory });
const plain = `http://127.0.0.1:${upstream.tcp}`;
const secure = `https://127.0.0.1:${upstream.tls}`;
const common = { pool, idleTimeout: 1000 };
const verifying = { ...common, tls: { ca } };
const clients: Record<Plan['upstream'], Client> = {
  tcp: new Client(plain, common),
  tls: new Client(secure, verifying),
  unix: new Client(plain, { ...common, socketPath: upstream.socketPath }),
  http2: new Client(`http://127.0.0.1:${upstream.http2}`, { ...common, http2: true }),
  'http2-tls': new Client(secure, { ...verifying, http2: true }),
  proxy: new Client(plain, { ...common, proxy: plain }),
  'proxy-tls': new Client(secure, { ...verifying, proxy: plain }),
};
const counts = { leaks: 0, sockets: 0, mistakes: 0 };
const running = new Set<Request>();
const finished = new WeakSet<Request>();

function mistake(error: unknown, request: Request): void {
  if (counts.mistakes++ < 5) console.error(JSON.stringify(planAt(seed, request.url)), error);
}

function onError(error: unknown, request: Request): void {
  if (!(error instanceof ProcessingError || error instanceof WebApplicationError)) mistake(error, request);
}

/** Whether both bodies must pass whole. */
function isHealthy(plan: Plan): boolean {
  return isFaultless(plan) && !plan.client.startsWith('leaves') && refusalsOf(plan).length === 0;
}

function respond(request: Request): Promise<Response> {
  const plan = planAt(seed, request.url);
  running.add(request);
  if (plan.host !== 'send' && request.remoteAddress !== undefined) {
    expect(request.clientAddress === addressOf(plan), `The client is not ${request.clientAddress}.`);
  }
  // No client would notice a tap that fails, so where nothing else does, any error of one counts.
  const onTapError = (error: unknown): void => (isHealthy(plan) ? mistake : onError)(error, request);
  return follow(request, { plan, upstream: clients[plan.upstream], noiseFile, onError: onTapError });
}

function onFinish({ request }: { request: Request }): void {
  if (finished.has(request)) mistake(new Error('onFinish was called twice.'), request);
  finished.add(request);
  running.delete(request);
}

const messageOptions = { pool, maxEntitySize: MAX_BUFFERED_UPLOAD };
const options = { ...messageOptions, compress: true, trustProxy: ['127.0.0.0/8'], onError, onFinish };
const handle = handler(respond, options);
const serveOptions = { ...options, http2: true, keepAliveTimeout: 3_600_000 };
const servers = [await serve(respond, serveOptions), await serve(respond, { ...serveOptions, tls: identity })] as const;

/** What a route of a framework does. */
async function relay(req: NodeRequest, res: NodeResponse): Promise<void> {
  const request = fromNodeRequest(req, messageOptions);
  const report = (error: unknown): void => onError(error, request);
  try {
    const answer = await respond(request).catch((error: unknown) => (report(error), problemOf(error)));
    await send(answer, res, { pool, onError: report });
  } finally {
    running.delete(request);
    request.close();
  }
}

function listener(req: NodeRequest, res: NodeResponse): void {
  if (planAt(seed, req.url).host === 'send') void relay(req, res);
  else handle(req, res);
}

async function listen(host: Server): Promise<number> {
  host.on('connection', (socket) => {
    counts.sockets++;
    socket.on('close', () => counts.sockets--);
  });
  await once(host.listen(0, '127.0.0.1'), 'listening');
  return (host.address() as AddressInfo).port;
}

/** How many files the process has open, on a system that tells. */
function countFiles(): number {
  const isFile = (descriptor: string): boolean => {
    try {
      return fstatSync(Number(descriptor)).isFile();
    } catch {
      // The listing had a descriptor of its own.
      return false;
    }
  };
  return existsSync('/dev/fd') ? readdirSync('/dev/fd').filter(isFile).length : 0;
}

const filesAtStart = countFiles();

async function census(): Promise<Census> {
  // Buffers are freed, and lost chunks reported, some time after the collection that found them.
  for (let pass = 0; pass < 2; pass++) {
    gc!();
    await sleep(5);
  }
  const { inUse, idle, heldBytes, spilledBytes } = pool.stats();
  const { user, system } = process.cpuUsage();
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  return {
    chunks: inUse + counts.leaks,
    heldBytes: heldBytes + spilledBytes,
    sockets: servers.reduce((sum, server) => sum + server.stats().connections, counts.sockets),
    files: countFiles() - filesAtStart,
    requests: running.size,
    mistakes: counts.mistakes,
    memory: heapUsed + arrayBuffers - idle * CHUNK_SIZE,
    rss,
    cpuMicros: user + system,
  };
}

process.on('warning', (warning: NodeJS.ErrnoException) => {
  if (warning.code === 'ENTITY_STREAM_LEAK') counts.leaks++;
  else counts.mistakes++;
});
process.on('message', () => void census().then((result) => process.send!(result)));
process.on('disconnect', () => process.exit());
const http1 = await listen(http.createServer({ keepAliveTimeout: 0 }, listener).on('upgrade', handle.upgrade));
process.send!({
  serve: Number(new URL(servers[0].url).port),
  'serve-tls': Number(new URL(servers[1].url).port),
  handler: http1,
  send: http1,
  http2: await listen(http2.createServer({ maxSessionMemory: 1000 }, listener)),
} satisfies Ports);
