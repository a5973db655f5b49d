// @alone: V8 may stop calling every FinalizationRegistry once that of another test's pool has been collected.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ChunkPool, Request } from 'entity-stream';
import { collectUntil } from '../support/streams.js';

const pool = new ChunkPool();

test('the file of a message that is forgotten is freed', async () => {
  await (async () =>
    void (await Request.from(Buffer.alloc(2_000_000), { pool }).bufferEntity({ spillUpTo: Infinity })))();
  assert.equal(pool.stats().spilledBytes, 2_000_000);
  await collectUntil(() => pool.stats().spilledBytes === 0);
});
