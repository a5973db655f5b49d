// The gateway under test. It has a process of its own, so that its memory and sockets are all that is counted.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import type { AddressInfo, Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkPool, Client, fromNodeRequest, handler, ProcessingError, send, WebApplicationError } from 'entity-stream';
import type { NodeRequest, NodeResponse, Request, Response } from 'entity-stream';
import { MAX_BUFFERED_UPLOAD, planAt } from './plan.ts';

/** The first message of the gateway. */
export interface Ports {
  readonly http1: number;
  readonly http2: number;
}

/** Its reply to every message. */
export interface Census {
  /** Those that the collector had to take back count too. */
  readonly chunks: number;
  readonly heldBytes: number;
  readonly sockets: number;
  readonly requests: number;
  /** Errors that no client or upstream can have caused. */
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
const counts = { leaks: 0, sockets: 0, requests: 0, mistakes: 0 };

async function respond(request: Request): Promise<Response> {
  const { route, fault, share } = planAt(seed, request.url);
  const depth = Math.ceil(share ** 4 * 200_000);
  if (route === 'buffer-upload' && (await request.bufferEntity())) await request.bytes();
  if (route === 'peek-upload') await request.peek(depth);
  const response = await (fault.startsWith('stall') ? hasty : patient).forward(request);
  if (route === 'buffer-answer' && (await response.bufferEntity())) await response.bytes();
  if (route === 'peek-answer') await response.peek(depth);
  return response;
}

function onError(error: unknown): void {
  if (error instanceof ProcessingError || error instanceof WebApplicationError) return;
  if (counts.mistakes++ < 5) console.error(error);
}

const options = { pool, maxEntitySize: MAX_BUFFERED_UPLOAD, onError };
const handle = handler(respond, options);

/** What a route of a framework does. */
async function relay(req: NodeRequest, res: NodeResponse): Promise<void> {
  const request = fromNodeRequest(req, options);
  counts.requests++;
  try {
    await send(await respond(request), res, options);
  } catch (error) {
    onError(error);
    res.statusCode = 502;
    res.end();
  } finally {
    counts.requests--;
    request.close();
  }
}

function listener(req: NodeRequest, res: NodeResponse): void {
  if (planAt(seed, req.url).route === 'send') void relay(req, res);
  else handle(req, res);
}

async function listen(server: Server): Promise<number> {
  server.on('connection', (socket) => {
    counts.sockets++;
    socket.on('close', () => counts.sockets--);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

async function census(): Promise<Census> {
  // Buffers are freed, and lost chunks reported, some time after the collection that found them.
  for (let pass = 0; pass < 2; pass++) {
    gc!();
    await sleep(5);
  }
  const { inUse, idle, heldBytes } = pool.stats();
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  const { leaks, ...rest } = counts;
  return { ...rest, chunks: inUse + leaks, heldBytes, memory: heapUsed + arrayBuffers - idle * CHUNK_SIZE, rss };
}

process.on('warning', (warning: NodeJS.ErrnoException) => {
  if (warning.code === 'ENTITY_STREAM_LEAK') counts.leaks++;
  else counts.mistakes++;
});
process.on('message', () => void census().then((result) => process.send!(result)));
process.on('disconnect', () => process.exit());
process.send!({
  http1: await listen(http.createServer({ keepAliveTimeout: 0 }, listener)),
  http2: await listen(http2.createServer({ maxSessionMemory: 1000 }, listener)),
} satisfies Ports);
