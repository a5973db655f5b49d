import { ChunkPool, serve } from 'entity-stream';
import type { Job } from '../scenarios.ts';
import { IDLE_TIMEOUT, JSON_LIMIT } from './contender.ts';
import { responderOf } from './ours.ts';

export const pool: ChunkPool = ChunkPool.shared;

export async function listen(job: Job, origin: URL, path?: string): Promise<number> {
  const server = await serve(responderOf(job, origin), {
    socketPath: path,
    keepAliveTimeout: IDLE_TIMEOUT,
    maxEntitySize: JSON_LIMIT,
    compress: job === 'compress',
  });
  return path ? 0 : Number(new URL(server.url).port);
}
