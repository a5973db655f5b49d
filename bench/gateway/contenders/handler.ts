import { ChunkPool, handler } from 'entity-stream';
import { JSON_LIMIT, listenWithNode, type Setup } from './contender.ts';
import { responderOf } from './ours.ts';

export const pool: ChunkPool = ChunkPool.shared;

export function listen(setup: Setup): Promise<number> {
  const listener = handler(responderOf(setup), { maxEntitySize: JSON_LIMIT, compress: setup.job === 'compress' });
  return listenWithNode(listener, setup, listener.upgrade);
}
