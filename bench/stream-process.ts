/** Streams one large body in a process that has done nothing else, and tells its parent what memory that took. */
import { Client } from 'entity-stream';
import { MIB, patternAt } from './bodies.ts';
import type { StreamRow } from './results.ts';

const [origin, size, method] = process.argv.slice(2) as [string, string, string];
process.on('disconnect', () => process.exit());

const startRssBytes = process.memoryUsage.rss();
let peakRssBytes = startRssBytes;
let position = 0;
let sampledAt = 0;

function visit(piece: Buffer): void {
  const end = position + piece.length;
  if (piece[0] !== patternAt(position) || piece.at(-1) !== patternAt(end - 1)) {
    throw new Error(`The chunk at byte ${position} is wrong.`);
  }
  position = end;
  if (position - sampledAt < MIB) return;
  sampledAt = position;
  peakRssBytes = Math.max(peakRssBytes, process.memoryUsage.rss());
}

const client = new Client(origin);
const start = performance.now();
const stream = (await client.request({ path: `/pattern/${size}` })).stream();
if (method === 'forEachChunk') await stream.forEachChunk(visit);
else for await (const piece of stream) visit(piece);
const megabytesPerSecond = position / 1000 / (performance.now() - start);
if (position !== Number(size)) throw new Error(`${position} of ${size} bytes arrived.`);

process.send!({ megabytesPerSecond, startRssBytes, peakRssBytes } satisfies Omit<StreamRow, 'group' | 'name'>);
