import { ChunkPool, handler } from 'entity-stream';
import type { Job } from '../scenarios.ts';
import { JSON_LIMIT, listenWithNode } from './contender.ts';
import { responderOf } from './ours.ts';

export const pool: ChunkPool = ChunkPool.shared;

export function listen(job: Job, origin: URL, path?: string): Promise<number> {
  const listener = handler(responderOf(job, origin), { maxEntitySize: JSON_LIMIT, compress: job === 'compress' });
  return listenWithNode(listener, path, listener.upgrade);
}
