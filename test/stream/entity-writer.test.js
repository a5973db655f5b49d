import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EntityStream } from 'entity-stream';
import { noise, withPool } from '../support/data.js';
import { commitAll, isPending, pooledStream } from '../support/streams.js';

const CLOSED = { name: 'IllegalStateError', code: 'ERR_ENTITY_CLOSED' };

/** A stream whose writer has been told to wait. */
function full() {
  const { stream, writer } = EntityStream.create();
  while (writer.write(noise(4096))) assert.ok(stream.available() <= 256 * 1024);
  return { stream, writer };
}

test('writes and commits arrive in order', () =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    writer.write('€');
    writer.commit(writer.reserve().write('a'));
    const reserved = writer.reserve(2);
    writer.write(Uint8Array.of(0x62));
    writer.commit(reserved.write('cd'));
    writer.reserve(0).write('dropped');
    writer.commit(0);
    writer.end();
    assert.equal(String(await stream.readAll()), '€abcd');
  }));

test('drained() waits until the reader has caught up, and not for one byte', async () => {
  await EntityStream.create().writer.drained();
  const { stream, writer } = full();
  const drained = [writer.drained(), writer.drained()];
  await stream.read(1);
  assert.ok(await isPending(Promise.race(drained)));
  await stream.read();
  await Promise.all(drained);
  assert.equal(writer.write('more'), true);
});

test('a writer learns that its reader has gone', async () => {
  const { stream, writer } = full();
  const drained = writer.drained();
  stream.close();
  await assert.rejects(drained, CLOSED);
  await assert.rejects(writer.drained(), CLOSED);
  assert.equal(writer.write('lost'), false);
  assert.equal(writer.commit(writer.reserve(3).write('abc')), false);
  writer.end();
  assert.equal(stream.state, 'closed');
});

for (const [first, second, state] of [
  ['end', 'fail', 'fresh'],
  ['fail', 'end', 'failed'],
]) {
  test(`${first}() is final`, async () => {
    const { stream, writer } = full();
    const drained = writer.drained();
    writer[first](new Error('cut'));
    writer[second](new Error('late'));
    await drained;
    assert.equal(stream.state, state);
    for (const use of [() => writer.write('a'), () => writer.reserve(), () => writer.commit(0)]) {
      assert.throws(use, CLOSED);
    }
  });
}

test('reserve gives at least min bytes, even more than a chunk', () =>
  withPool(
    async (pool) => {
      const { stream, writer } = EntityStream.create({ pool });
      const pieces = [10, 10, 16, 17, 1, 100, 6].map((size) => noise(size, size));
      for (const piece of pieces) writer.commit(piece.copy(writer.reserve(piece.length)));
      writer.end();
      assert.deepEqual(await stream.readAll(), Buffer.concat(pieces));
    },
    { chunkSize: 16 },
  ));

test('reserved memory shows nothing of another stream', () =>
  withPool(
    (pool) => {
      pooledStream(noise(64), pool).close();
      const { writer } = EntityStream.create({ pool });
      assert.deepEqual(Buffer.from(writer.reserve().buffer), Buffer.alloc(64));
      assert.equal(pool.stats().hits, 1);
      writer.end();
    },
    { chunkSize: 64, debug: false },
  ));

test('a writer whose reader keeps up needs one chunk', () =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    for (let round = 0; round < 5; round++) {
      commitAll(writer, noise(100_000, round));
      assert.ok((await stream.read()).equals(noise(100_000, round)));
    }
    assert.equal(pool.stats().hits + pool.stats().misses, 1);
    writer.end();
  }));

test('small commits of large reservations do not pin a chunk each', () =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    for (let round = 0; round < 100; round++) writer.commit(writer.reserve(128 * 1024).write(`${round % 10}`));
    assert.equal(pool.stats().inUse, 1);
    writer.end();
    assert.equal(String(await stream.readAll()), '0123456789'.repeat(10));
  }));

for (const [name, stop] of Object.entries({
  'close()': ({ stream }) => stream.close(),
  'fail()': ({ writer }) => writer.fail(new Error('cut')),
})) {
  test(`memory that is reserved at ${name} never reaches another stream`, () =>
    withPool(async (pool) => {
      const ends = EntityStream.create({ pool });
      const reserved = ends.writer.reserve();
      stop(ends);
      const other = pooledStream(noise(100_000), pool);
      reserved.fill(0);
      assert.ok((await other.readAll()).equals(noise(100_000)));
    }));
}

test('a wrong argument is refused at the call', () => {
  const { writer } = EntityStream.create();
  for (const data of [7, null, undefined, [1], {}]) assert.throws(() => writer.write(data), TypeError);
  assert.throws(() => writer.reserve('1'), TypeError);
  for (const min of [-1, NaN, 0.5, Infinity]) assert.throws(() => writer.reserve(min), RangeError);
  assert.throws(() => writer.commit(1), /none are reserved/);
  const { length } = writer.reserve();
  for (const count of [-1, NaN, length + 1]) assert.throws(() => writer.commit(count), RangeError);
  writer.commit(1);
  assert.throws(() => writer.commit(1), RangeError);
});
