import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { ChunkPool, EntityStream, ProcessingError, Response } from 'entity-stream';
import { noise, withPool } from '../support/data.js';
import { commitAll, isPending, keeper, pooledStream } from '../support/streams.js';

const BUSY = { name: 'IllegalStateError', code: 'ERR_ENTITY_BUSY' };
const CLOSED = { name: 'IllegalStateError', code: 'ERR_ENTITY_CLOSED' };
const TRUNCATED = { name: 'ProcessingError', code: 'ERR_ENTITY_TRUNCATED' };

/** Every operation that waits on a stream with no bytes. */
const WAITS = {
  peek: (stream) => stream.peek(1),
  peekByte: (stream) => stream.peekByte(),
  isEmpty: (stream) => stream.isEmpty(),
  read: (stream) => stream.read(),
  readInto: (stream) => stream.readInto(new Uint8Array(1)),
  readExactly: (stream) => stream.readExactly(1),
  skip: (stream) => stream.skip(1),
  readAll: (stream) => stream.readAll(),
  readLine: (stream) => stream.readLine(),
  forEachChunk: (stream) => stream.forEachChunk(() => {}),
  pipeTo: (stream) => stream.pipeTo(keeper()),
  'for await': (stream) => stream[Symbol.asyncIterator]()[Symbol.asyncIterator]().next(),
};
const ADAPTERS = {
  toReadable: (stream) => buffer(stream.toReadable()),
  toReadableStream: (stream) => buffer(stream.toReadableStream()),
};

for (const [name, wait] of Object.entries(WAITS)) {
  test(`while ${name} waits, any other operation is refused and disturbs nothing`, async () => {
    const { stream, writer } = EntityStream.create();
    const waiting = wait(stream);
    for (const other of Object.values(WAITS)) await assert.rejects(other(stream), BUSY);
    assert.throws(() => stream.tryRead(), BUSY);
    assert.deepEqual([stream.available(), stream.tryPeek(1).length, stream.state], [0, 0, 'fresh']);
    writer.write('a');
    writer.end();
    await waiting;
    await stream.skip(Infinity);
    assert.equal(stream.position, 1);
  });
}

for (const [name, wait] of Object.entries({ ...WAITS, ...ADAPTERS })) {
  test(`close() rejects a waiting ${name}`, async () => {
    const { stream } = EntityStream.create();
    const waiting = wait(stream);
    assert.ok(await isPending(waiting));
    stream.close();
    await assert.rejects(waiting, CLOSED);
  });

  test(`a failure of the source rejects ${name}, waiting or not`, async () => {
    const cause = new Error('cut');
    for (const isWaiting of [true, false]) {
      const { stream, writer } = EntityStream.create();
      const waiting = isWaiting && wait(stream);
      if (isWaiting) assert.ok(await isPending(waiting));
      writer.fail(cause);
      assert.equal(stream.state, 'failed');
      await assert.rejects(waiting || wait(stream), { ...TRUNCATED, cause });
    }
  });
}

test('tryRead and tryPeek give what is here, and never wait', () => {
  const { stream, writer } = EntityStream.create();
  assert.equal(stream.tryRead(), undefined);
  writer.write('data');
  assert.deepEqual([stream.available(), String(stream.tryPeek(100)), String(stream.tryRead())], [4, 'data', 'data']);
  assert.deepEqual([stream.tryRead(), stream.state], [undefined, 'partial']);
  writer.end();
  assert.equal(stream.state, 'consumed');
  assert.equal(stream.tryRead(), null);
});

test('bytes that came before a failure can be taken, and then every read fails', async () => {
  const { stream, writer } = EntityStream.create();
  writer.write('line\nrest');
  writer.fail(new Error('cut'));
  await assert.rejects(stream.peek(100), TRUNCATED);
  assert.equal(await stream.readLine(), 'line');
  assert.equal(String(await stream.read()), 'rest');
  await assert.rejects(stream.read(), { ...TRUNCATED, message: /after 9 bytes: cut/ });
  for (const name of ['tryRead', 'tryPeek']) assert.throws(() => stream[name](1), TRUNCATED);
  assert.deepEqual([stream.state, stream.available()], ['failed', 0]);
});

test('a failed stream is never a shorter one, and the read that meets the failure frees its memory', () =>
  withPool(async (pool) => {
    const { readAll, readLine, forEachChunk, pipeTo } = WAITS;
    const partly = ['skip', 'readExactly'].map((name) => (stream) => stream[name](1 << 20));
    for (const take of [readAll, readLine, forEachChunk, pipeTo, ...partly, ...Object.values(ADAPTERS)]) {
      const { stream, writer } = EntityStream.create({ pool });
      commitAll(writer, Buffer.alloc(200_000, 'a'));
      writer.fail(new Error('cut'));
      await assert.rejects(take(stream), TRUNCATED);
      assert.equal(pool.stats().inUse, 0);
    }
  }));

test('anything can be the cause of a failure, and an error of this package stays as it is', async () => {
  const failing = (cause) => {
    const { stream, writer } = EntityStream.create();
    writer.fail(cause);
    return stream.read();
  };
  for (const cause of [undefined, 'text', Symbol('odd'), Object.create(null)]) {
    await assert.rejects(failing(cause), { ...TRUNCATED, cause });
  }
  const own = new ProcessingError('ERR_UPSTREAM_TIMEOUT', 'Too slow.');
  await assert.rejects(failing(own), (error) => error === own);
});

test('a callback of forEachChunk that fails closes the stream', () =>
  withPool(async (pool) => {
    const failure = new Error('enough');
    for (const visit of [() => assert.fail(failure), () => Promise.reject(failure)]) {
      const stream = pooledStream(noise(200_000), pool);
      await assert.rejects(stream.forEachChunk(visit), failure);
      assert.equal(stream.state, 'closed');
    }
  }));

test('readLine skips a line that is not UTF-8, and says so', async () => {
  const stream = EntityStream.from(Buffer.from('ok\n\xff\nnext', 'latin1'));
  assert.equal(await stream.readLine(), 'ok');
  await assert.rejects(stream.readLine(), { code: 'ERR_ENTITY_MALFORMED', message: /at byte 3/ });
  assert.equal(await stream.readLine(), 'next');
});

test('readLine stops at 1 MiB and readAll at 64 MiB of an endless source', async () => {
  const piece = Buffer.alloc(65_536, 'a');
  for (const [name, limit] of Object.entries({ readLine: 1 << 20, readAll: 64 << 20 })) {
    const stream = EntityStream.from({ [Symbol.iterator]: () => ({ next: () => ({ value: piece }) }) });
    await assert.rejects(stream[name](), { code: 'ERR_ENTITY_TOO_LARGE', message: new RegExp(`${limit} bytes`) });
    assert.equal(stream.available(), limit + piece.length);
  }
});

test('streams over a buffered entity share its chunks, and each has a position of its own', () =>
  withPool(async (pool) => {
    const bytes = noise(200_000);
    const response = Response.from(pooledStream(bytes, pool), { pool });
    await response.bufferEntity();
    const [first, second] = [response.stream(), response.stream()];
    await first.skip(Infinity);
    assert.deepEqual(await second.readExactly(5), bytes.subarray(0, 5));
    first.reset();
    assert.deepEqual([first.resettable, first.state, first.position, second.position], [true, 'fresh', 0, 5]);
    second.close();
    assert.throws(() => second.reset(), CLOSED);
    await first.forEachChunk(() => assert.throws(() => first.reset(), BUSY));
    first.reset();
    assert.ok((await first.peek(bytes.length)).equals(bytes));
    assert.equal(pool.stats().inUse, 2);

    response.close();
    assert.deepEqual([first.state, first.available()], ['closed', 0]);
    await assert.rejects(first.read(), CLOSED);
    assert.throws(() => first.tryPeek(1), CLOSED);
    assert.throws(() => first.reset(), CLOSED);
  }));

test('no other stream can be reset', () => {
  const stream = EntityStream.from('abc');
  assert.equal(stream.resettable, false);
  assert.throws(() => stream.reset(), { name: 'IllegalStateError', message: /bufferEntity\(\)/ });
});

test('readInto fills an array of another realm', async () => {
  assert.equal(await EntityStream.from('abc').readInto(runInNewContext('new Uint8Array(2)')), 2);
});

test('a wrong argument is refused at the call, and takes nothing', async () => {
  const stream = EntityStream.from('abc');
  const wrongs = [...[-1, NaN, 1.5].map((count) => [count, RangeError]), ['1', TypeError], [null, TypeError]];
  for (const [count, type] of wrongs) {
    for (const name of ['peek', 'read', 'readExactly', 'skip', 'readAll', 'readLine']) {
      await assert.rejects(stream[name](count), type);
    }
    for (const name of ['tryPeek', 'tryRead']) assert.throws(() => stream[name](count), type);
  }
  for (const name of ['readInto', 'forEachChunk', 'pipeTo']) {
    for (const wrong of [undefined, null, [], new WritableStream(), { write() {} }]) {
      await assert.rejects(stream[name](wrong), TypeError);
    }
  }
  assert.equal(String(await stream.readAll()), 'abc');
  assert.throws(() => EntityStream.create({ pool: {} }), /pool must be a ChunkPool/);
});

test('readLine visits each segment once, even where every write spans several', async (t) => {
  const { stream, writer } = EntityStream.create({ pool: new ChunkPool({ chunkSize: 16 }) });
  const line = stream.readLine();
  const { mock } = t.mock.method(Buffer.prototype, 'subarray');
  for (let i = 0; i < 200; i++) writer.write('a'.repeat(40));
  writer.write('\nb');
  assert.equal(await line, 'a'.repeat(8000));
  assert.ok(mock.callCount() < 2000, `${mock.callCount()} visits`);
  stream.close();
});
