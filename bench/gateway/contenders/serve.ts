import { ChunkPool, serve } from 'entity-stream';
import { IDLE_TIMEOUT, JSON_LIMIT, type Setup } from './contender.ts';
import { responderOf } from './ours.ts';

export const pool: ChunkPool = ChunkPool.shared;

export async function listen(setup: Setup): Promise<number> {
  const { job, front, credentials, path } = setup;
  const server = await serve(responderOf(setup), {
    socketPath: path,
    tls: front && credentials,
    http2: front === 'h2',
    keepAliveTimeout: IDLE_TIMEOUT,
    maxEntitySize: JSON_LIMIT,
    compress: job === 'compress',
  });
  return path ? 0 : Number(new URL(server.url).port);
}
