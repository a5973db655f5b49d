import { type ChunkPool, Client } from 'entity-stream';
import { KIB } from '../shared/bodies.ts';
import { Remote, stop } from '../shared/processes.ts';
import type { UpstreamMethods } from './upstream-process.ts';

/** A `node:http` server on loopback, in another process. */
export interface Upstream {
  readonly origin: string;
  readonly client: (pool?: ChunkPool) => Client;
  readonly stop: () => Promise<void>;
}

/** It first runs small requests for a time, so that no contender meets a server that is still compiling. */
export async function startUpstream(warmUpMs: number): Promise<Upstream> {
  const server = new Remote<UpstreamMethods>('anywhere', new URL('upstream-process.js', import.meta.url));
  const origin = await server.call('listen');
  const client = new Client(origin);
  for (const end = performance.now() + warmUpMs; performance.now() < end;) {
    await (await client.request({ path: `/json/${KIB}` })).bytes();
  }
  return { origin, client: (pool) => new Client(origin, { pool }), stop: () => stop(server.child) };
}
