/** What the pool saves. */
import { ChunkPool, type Response } from 'entity-stream';
import { jsonBody, SIZES } from '../bodies.ts';
import type { Group, Use } from '../contender.ts';
import { formatBytes } from '../report.ts';
import { speedTable, type Suite, type Table } from '../table.ts';
import type { Upstream } from '../upstream.ts';

type Job = 'stream' | 'buffer';

async function take(response: Response, job: Job, use: Use): Promise<void> {
  if (job === 'buffer') await response.bufferEntity();
  await response.stream().forEachChunk(use);
  response.close();
}

/** A body from a socket, with the pool on and off. */
export function poolGroup(upstream: Upstream, job: Job, size: number, label: string = formatBytes(size)): Group {
  const request = { path: `/json/${size}` };
  const expected = [jsonBody(size).bytes];
  const pools = { 'pool on': new ChunkPool(), 'pool off': new ChunkPool({ maxIdleBytes: 0 }) };
  const contenders = Object.entries(pools).map(([name, pool]) => {
    const client = upstream.client(pool);
    return { name, pool, expected, run: async (use: Use) => take(await client.request(request), job, use) };
  });
  return { label, bytes: size, contenders };
}

export function pool(upstream: Upstream): Suite {
  const table = (job: Job, title: string): Table =>
    speedTable('speed', { id: `pool-${job}`, title, heads: ['setting', 'body'] }, () =>
      SIZES.map((size) => poolGroup(upstream, job, size)),
    );
  return {
    tables: [table('stream', 'Stream a body from a socket'), table('buffer', 'Buffer a body from a socket')],
    notes: `
- Off is maxIdleBytes: 0, so every chunk that is needed is allocated anew.`,
  };
}
