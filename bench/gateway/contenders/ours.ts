import type { RequestListener } from 'node:http';
import { ChunkPool, Client, handler } from 'entity-stream';
import { type Job, PEEK_SIZE, SEEN } from '../scenarios.ts';
import { IDLE_TIMEOUT, type Order } from './contender.ts';

export const pool: ChunkPool = ChunkPool.shared;

export function create(job: Job, origin: URL): RequestListener {
  const upstream = new Client(origin, { idleTimeout: IDLE_TIMEOUT });
  switch (job) {
    case 'forward':
      return handler((request) => upstream.forward(request));
    case 'json':
      return handler(async (request) => {
        await request.bufferEntity();
        const order = (await request.json()) as Order;
        const answer = await upstream.forward(request);
        answer.headers.set(SEEN, order.id);
        return answer;
      });
    case 'peek':
      return handler(async (request) => {
        const answer = await upstream.forward(request);
        answer.headers.set(SEEN, Buffer.from(await answer.peek(PEEK_SIZE)).toString('hex'));
        return answer;
      });
  }
}
