// The gateway under test. It has a process of its own, so that its memory and sockets are all that is counted.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import type { AddressInfo, Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkPool, Client, fromNodeRequest, handler, send, serve } from 'entity-stream';
import { ProcessingError, WebApplicationError } from 'entity-stream';
import type { NodeRequest, NodeResponse, Request, Response } from 'entity-stream';
import { isHealthy, MAX_BUFFERED_UPLOAD, planAt } from './plan.ts';
import { follow } from './routes.ts';

/** The first message of the gateway. */
export interface Ports {
  readonly serve: number;
  readonly handler: number;
  readonly http2: number;
}

/** Its reply to every message. */
export interface Census {
  /** Those that the collector had to take back count too. */
  readonly chunks: number;
  readonly heldBytes: number;
  readonly sockets: number;
  /** Those for which `send` has not ended, or `onFinish` was not called. */
  readonly requests: number;
  /** Errors that no client or upstream can have caused, such as a copy with the wrong bytes. */
  readonly mistakes: number;
  /** The heap and the buffers after a collection, less the pool's idle chunks. */
  readonly memory: number;
  readonly rss: number;
}

const CHUNK_SIZE = 128 * 1024;
const seed = Number(process.argv[2]);
const origin = process.argv[3]!;

const pool = new ChunkPool({ debug: true, chunkSize: CHUNK_SIZE });
const patient = new Client(origin, { pool, idleTimeout: 300 });
// Only for upstreams that will stall, so that a busy machine times no healthy request out.
const hasty = new Client(origin, { pool, idleTimeout: 300, headersTimeout: 100, bodyTimeout: 100 });
const counts = { leaks: 0, sockets: 0, mistakes: 0 };
const running = new Set<Request>();
const finished = new WeakSet<Request>();

function mistake(error: unknown, request: Request): void {
  if (counts.mistakes++ < 5) console.error(JSON.stringify(planAt(seed, request.url)), error);
}

function onError(error: unknown, request: Request): void {
  if (!(error instanceof ProcessingError || error instanceof WebApplicationError)) mistake(error, request);
}

function respond(request: Request): Promise<Response> {
  const plan = planAt(seed, request.url);
  running.add(request);
  // No client would notice a tap that fails, so where nothing else does, any error of one counts.
  const onTapError = isHealthy(plan) ? mistake : onError;
  return follow(request, plan, plan.fault.startsWith('stall') ? hasty : patient, (error) => onTapError(error, request));
}

function onFinish({ request }: { request: Request }): void {
  if (finished.has(request)) mistake(new Error('onFinish was called twice.'), request);
  finished.add(request);
  running.delete(request);
}

const messageOptions = { pool, maxEntitySize: MAX_BUFFERED_UPLOAD };
const options = { ...messageOptions, compress: true, onError, onFinish };
const handle = handler(respond, options);
const server = await serve(respond, { ...options, keepAliveTimeout: 3_600_000 });

/** What a route of a framework does. */
async function relay(req: NodeRequest, res: NodeResponse): Promise<void> {
  const request = fromNodeRequest(req, messageOptions);
  try {
    await send(await respond(request), res, { pool, onError: (error) => onError(error, request) });
  } catch (error) {
    onError(error, request);
    res.statusCode = 502;
    res.end();
  } finally {
    running.delete(request);
    request.close();
  }
}

function listener(req: NodeRequest, res: NodeResponse): void {
  if (planAt(seed, req.url).route === 'send') void relay(req, res);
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

async function census(): Promise<Census> {
  // Buffers are freed, and lost chunks reported, some time after the collection that found them.
  for (let pass = 0; pass < 2; pass++) {
    gc!();
    await sleep(5);
  }
  const { inUse, idle, heldBytes } = pool.stats();
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  return {
    chunks: inUse + counts.leaks,
    heldBytes,
    sockets: counts.sockets + server.stats().connections,
    requests: running.size,
    mistakes: counts.mistakes,
    memory: heapUsed + arrayBuffers - idle * CHUNK_SIZE,
    rss,
  };
}

process.on('warning', (warning: NodeJS.ErrnoException) => {
  if (warning.code === 'ENTITY_STREAM_LEAK') counts.leaks++;
  else counts.mistakes++;
});
process.on('message', () => void census().then((result) => process.send!(result)));
process.on('disconnect', () => process.exit());
process.send!({
  serve: Number(new URL(server.url).port),
  handler: await listen(http.createServer({ keepAliveTimeout: 0 }, listener).on('upgrade', handle.upgrade)),
  http2: await listen(http2.createServer({ maxSessionMemory: 1000 }, listener)),
} satisfies Ports);
