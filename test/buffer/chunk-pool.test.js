// @alone: It counts the chunks of the shared pool, and the warnings of lost ones.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ChunkPool, EntityStream, Request, Response } from 'entity-stream';
import { inPieces, noise, withPool } from '../support/data.js';
import { collectUntil, commitAll, pooledStream } from '../support/streams.js';

const EXHAUSTED = { name: 'ProcessingError', code: 'ERR_POOL_EXHAUSTED', message: /maxHeldBytes/ };

/** The leak warnings of the test `t`, which are not printed. */
function leaksOf(t) {
  const leaks = [];
  t.mock.method(process, 'emitWarning', (message, options) => leaks.push({ message, ...options }));
  return leaks;
}

for (const debug of [false, true]) {
  test(`stats count chunks in use, idle, reused and allocated (debug: ${debug})`, () => {
    const pool = new ChunkPool({ chunkSize: 16, debug });
    const [first, second] = [pool.acquire(), pool.acquire()];
    const { bytes } = second;
    assert.deepEqual(pool.stats(), { inUse: 2, idle: 0, hits: 0, misses: 2, heldBytes: 0, spilledBytes: 0 });
    first.release();
    second.release();
    assert.deepEqual(pool.stats(), { inUse: 0, idle: 2, hits: 0, misses: 2, heldBytes: 0, spilledBytes: 0 });
    const again = pool.acquire();
    assert.equal(again.bytes, bytes);
    assert.deepEqual(pool.stats(), { inUse: 1, idle: 1, hits: 1, misses: 2, heldBytes: 0, spilledBytes: 0 });
    again.release();
  });

  test(`idle memory stays within maxIdleBytes (debug: ${debug})`, () => {
    for (const [maxIdleBytes, idle] of Object.entries({ 0: 0, 15: 0, 40: 2, Infinity: 5 })) {
      const pool = new ChunkPool({ chunkSize: 16, maxIdleBytes: Number(maxIdleBytes), debug });
      for (const chunk of Array.from({ length: 5 }, () => pool.acquire())) chunk.release();
      assert.deepEqual(pool.stats(), { inUse: 0, idle, hits: 0, misses: 5, heldBytes: 0, spilledBytes: 0 });
    }
  });

  test(`a chunk returns with its last reference, unless one abandoned it (debug: ${debug})`, () => {
    const pool = new ChunkPool({ chunkSize: 16, debug });
    const shared = pool.acquire().retain();
    shared.release();
    assert.equal(pool.stats().inUse, 1);
    shared.release();
    assert.equal(pool.stats().idle, 1);

    const unsure = pool.acquire().retain();
    const bytes = unsure.bytes.fill(7);
    unsure.abandon();
    unsure.release();
    assert.deepEqual([pool.stats().inUse, pool.stats().idle], [0, 0]);
    assert.deepEqual(bytes, Buffer.alloc(16, 7));
  });

  test(`a lost chunk goes to the collector, with a warning only in debug mode (debug: ${debug})`, async (t) => {
    const leaks = leaksOf(t);
    const pool = new ChunkPool({ chunkSize: 16, debug });
    pooledStream(noise(16), pool).close();
    (function forgetful() {
      pooledStream(noise(16), pool);
    })();
    assert.equal(pool.stats().inUse, 1);
    await collectUntil(() => pool.stats().inUse === 0);
    assert.equal(leaks.length, debug ? 1 : 0);
    for (const { code, detail } of leaks) assert.match(`${code} ${detail}`, /^ENTITY_STREAM_LEAK .*forgetful/s);
  });
}

test('debug mode overwrites a released chunk', () => {
  const chunk = new ChunkPool({ chunkSize: 16, debug: true }).acquire();
  const bytes = chunk.bytes.fill(1);
  chunk.release();
  assert.ok(!bytes.includes(1));
});

test('debug mode refuses a stale reference, even when its memory is in use again', () => {
  const pool = new ChunkPool({ chunkSize: 16, debug: true });
  const stale = pool.acquire();
  stale.release();
  const next = pool.acquire();
  assert.throws(() => stale.release(), /released twice/);
  assert.throws(() => stale.abandon(), /released twice/);
  assert.throws(() => stale.bytes, /used after its release/);
  assert.throws(() => stale.retain(), /used after its release/);
  next.release();
  assert.deepEqual([pool.stats().inUse, pool.stats().idle], [0, 1]);
});

test('the shared pool is the default', () => {
  const stream = pooledStream(noise(100_000));
  assert.equal(ChunkPool.shared.stats().inUse, 1);
  stream.close();
  assert.equal(ChunkPool.shared.stats().inUse, 0);
});

test('a wrong option is refused at the call', () => {
  for (const options of [1024, null, { chunkSize: '1' }, { maxIdleBytes: null }, { debug: 1 }]) {
    assert.throws(() => new ChunkPool(options), TypeError);
  }
  const ranges = [{ chunkSize: 0 }, { chunkSize: 1.5 }, { chunkSize: Infinity }, { maxIdleBytes: -1 }];
  for (const options of [...ranges, { maxHeldBytes: NaN }]) assert.throws(() => new ChunkPool(options), RangeError);
});

test('a small entity that is kept pins no chunk', () =>
  withPool(async (pool) => {
    const bytes = noise(2000);
    for (const source of [bytes, inPieces(bytes, 7), pooledStream(bytes, pool)]) {
      const response = Response.from(source, { pool });
      await response.bufferEntity();
      assert.deepEqual([pool.stats().inUse, pool.stats().heldBytes], [0, 2000]);
      assert.deepEqual(await response.stream().readAll(), bytes);
      response.close();
    }
  }));

test('maxHeldBytes caps all entities together, and a refused one loses nothing', () =>
  withPool(
    async (pool) => {
      const first = Response.from(noise(60), { pool });
      await first.bufferEntity();
      for (const source of [noise(41), inPieces(noise(41), 10)]) {
        const second = Response.from(source, { pool });
        await assert.rejects(second.bufferEntity(), EXHAUSTED);
        await assert.rejects(second.stream().readAll(), EXHAUSTED);
        assert.equal(pool.stats().heldBytes, 60);
        assert.deepEqual(await second.stream().readExactly(41), noise(41));
      }
      await assert.rejects(Response.from(noise(41), { pool }).bytes(), EXHAUSTED);
      await assert.rejects(Request.from(noise(41), { pool }).bytes(), { code: 'ERR_POOL_EXHAUSTED', status: 503 });
      assert.equal((await Response.from(inPieces(noise(40), 10), { pool }).bytes()).length, 40);
      assert.equal((await first.bytes()).length, 60, 'buffered bytes count once');
      first.close();
      assert.equal((await Response.from(noise(100), { pool }).bytes()).length, 100);
    },
    { maxHeldBytes: 100 },
  ));

for (const [name, finish] of Object.entries({
  ends: ({ writer }) => writer.end(),
  fails: ({ writer }) => writer.fail(new Error('cut')),
  'is closed': ({ stream }) => stream.close(),
})) {
  test(`a whole read holds its bytes until the stream ${name}`, () =>
    withPool(async (pool) => {
      const ends = EntityStream.create({ pool });
      commitAll(ends.writer, noise(100_000));
      const reading = Promise.allSettled([ends.stream.readAll()]);
      assert.equal(pool.stats().heldBytes, 100_000);
      commitAll(ends.writer, noise(200_000));
      assert.equal(pool.stats().heldBytes, 300_000);
      finish(ends);
      assert.equal(pool.stats().heldBytes, 0);
      await reading;
    }));
}

test('the share of a forgotten entity comes back when it is collected', async () => {
  const pool = new ChunkPool({ maxHeldBytes: 100 });
  await Response.from(noise(60), { pool }).bufferEntity();
  (() => {
    const { stream, writer } = EntityStream.create({ pool });
    void stream.readAll();
    writer.write(noise(40));
  })();
  await collectUntil(() => pool.stats().heldBytes === 0);
  assert.equal(await Response.from(noise(100), { pool }).bufferEntity(), true);
});

test('a stream keeps the bytes of a buffered entity whose message was collected', async () => {
  const pool = new ChunkPool({ chunkSize: 16 });
  const { stream, message } = await (async () => {
    const response = Response.from(pooledStream(noise(64), pool), { pool });
    await response.bufferEntity();
    return { stream: response.stream(), message: new WeakRef(response) };
  })();
  await collectUntil(() => message.deref() === undefined);
  pooledStream(noise(64, 1), pool).close();
  assert.deepEqual(await stream.readAll(), noise(64));
});
