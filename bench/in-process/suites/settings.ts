/** Is a default worth changing? The pool, caching and consumed detection, each on and off. */
import { ChunkPool, type MessageOptions, Response } from 'entity-stream';
import { jsonBody, KIB, MIB } from '../../shared/bodies.ts';
import type { Group, Use } from '../contender.ts';
import { formatBytes } from '../../report/format.ts';
import { speedTable, type Suite } from '../table.ts';
import type { Upstream } from '../upstream.ts';

const MODES: Record<string, MessageOptions> = {
  default: {},
  'no cacheEntity': { cacheEntity: false },
  'no detectConsumed': { detectConsumed: false },
};

function poolGroup(upstream: Upstream, size: number): Group {
  const request = { path: `/json/${size}` };
  const expected = [jsonBody(size).bytes];
  const pools = { 'pool on': new ChunkPool(), 'pool off': new ChunkPool({ maxIdleBytes: 0 }) };
  const contenders = Object.entries(pools).map(([name, pool]) => {
    const client = upstream.client(pool);
    async function run(use: Use): Promise<void> {
      const response = await client.request(request);
      await response.stream().forEachChunk(use);
      response.close();
    }
    return { name, pool, expected, run };
  });
  return { label: formatBytes(size), bytes: size, contenders };
}

function modeGroup(): Group {
  const { size, bytes, text, headers } = jsonBody(KIB);
  const contenders = Object.entries(MODES).map(([name, { cacheEntity, detectConsumed }]) => {
    // One shape for all three, so that only the values differ.
    const options = { headers, cacheEntity, detectConsumed };
    async function run(use: Use): Promise<void> {
      const response = Response.from(bytes, options);
      use(await response.readEntity(String));
      response.close();
    }
    return { name, expected: [text], run };
  });
  return { label: formatBytes(size), bytes: size, contenders };
}

export function settings(upstream: Upstream): Suite {
  const heads = ['setting', 'body'] as const;
  return {
    tables: [
      speedTable('speed', { id: 'pool-stream', title: 'Stream a body from a socket', heads }, () =>
        [KIB, 64 * KIB, MIB].map((size) => poolGroup(upstream, size)),
      ),
      speedTable('race', { id: 'detection', title: 'Read a body in memory as text', heads }, () => [modeGroup()]),
    ],
    notes: `
- The pool is off with maxIdleBytes: 0, so that every chunk is allocated anew.
- The other settings are cacheEntity: false and detectConsumed: false. A
  difference within the margins is no difference.`,
  };
}
