import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import { PassThrough, Transform } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EntityStream, Response } from 'entity-stream';
import { isPooled } from '../../dist/buffer/chunk.js';
import { wireOf } from '../../dist/stream/lending.js';
import { eventually, noise, withPool } from '../support/data.js';
import { ask, KERNEL_BUFFERS, serve } from '../support/sockets.js';
import { commitAll, keeper, pooledStream, socketPair, temporaryFile } from '../support/streams.js';

const BYTES = Buffer.from(noise(300).toString('hex'));
const SMALL_CHUNKS = { chunkSize: 64 };

async function all(iterable) {
  const pieces = [];
  for await (const piece of iterable) pieces.push(piece);
  return pieces;
}

async function through(stream, sink) {
  const pieces = [];
  sink.on('data', (piece) => pieces.push(piece));
  await Promise.all([stream.pipeTo(sink), once(sink, 'end')]);
  return pieces;
}

/** Every way for bytes to leave for good. Each gives the very pieces that its caller got. */
const EXITS = {
  read: async (stream) => [await stream.read(10), await stream.read()],
  tryRead: (stream) => [stream.tryRead(10), stream.tryRead()],
  readExactly: async (stream) => [await stream.readExactly(BYTES.length)],
  readAll: async (stream) => [await stream.readAll()],
  peek: async (stream) => [await stream.peek(BYTES.length)],
  tryPeek: (stream) => [stream.tryPeek(BYTES.length)],
  'for await': all,
  toReadable: (stream) => all(stream.toReadable()),
  toReadableStream: (stream) => all(stream.toReadableStream()),
  'pipeTo a PassThrough': (stream) => through(stream, new PassThrough()),
  'pipeTo a Transform': (stream) =>
    through(stream, new Transform({ transform: (piece, _, done) => done(null, piece) })),
  'pipeTo a Writable that keeps chunks': async (stream) => {
    const sink = keeper();
    await stream.pipeTo(sink);
    return sink.kept;
  },
  'pipeTo a Writable that drops callbacks': async (stream) => {
    const sink = keeper(() => {});
    const piping = stream.pipeTo(sink);
    sink.destroy();
    await assert.rejects(piping, { code: 'ERR_STREAM_PREMATURE_CLOSE' });
    return sink.kept;
  },
  'pipeTo a socket whose write was replaced': async (stream, t) => {
    const { near } = await socketPair(t);
    const pieces = [];
    near.write = (piece) => pieces.push(piece) > 0;
    await stream.pipeTo(near);
    return pieces;
  },
  'pipeTo a ServerResponse whose write was replaced': async (stream, t) => {
    const pieces = [];
    const { url } = await serve(t, (_, res) => {
      res.write = (piece) => pieces.push(piece) > 0;
      void stream.pipeTo(res);
    });
    await ask(url);
    return pieces;
  },
};

for (const [name, exit] of Object.entries(EXITS)) {
  test(`bytes from ${name} outlive the pool's, and their memory holds nothing else`, (t) =>
    withPool(async (pool) => {
      const stream = pooledStream(BYTES, pool);
      const pieces = await exit(stream, t);
      stream.close();
      assert.equal(pool.stats().inUse, 0);
      assert.deepEqual(Buffer.concat(pieces.map((piece) => new Uint8Array(piece.buffer))), BYTES);
    }, SMALL_CHUNKS));

  test(`changing bytes from ${name} leaves a buffered entity as it was`, (t) =>
    withPool(async (pool) => {
      const response = Response.from(Buffer.from(BYTES), { pool });
      await response.bufferEntity();
      for (const piece of await exit(response.stream(), t)) new Uint8Array(piece.buffer).fill(0);
      assert.deepEqual(await response.stream().readAll(), BYTES);
      response.close();
    }));
}

test('bytes from a message belong to the caller', () =>
  withPool(async (pool) => {
    for (const source of [String(BYTES), pooledStream(BYTES, pool)]) {
      const response = Response.from(source, { pool });
      await response.bufferEntity();
      for (const take of [() => response.peek(1000), () => response.bytes(), () => response.readEntity(Buffer)]) {
        const memory = Buffer.from((await take()).buffer);
        assert.deepEqual(memory, BYTES);
        memory.fill(0);
      }
      response.close();
    }
  }, SMALL_CHUNKS));

test('forEachChunk lends the very memory that was adopted', async () => {
  const views = [];
  await EntityStream.from(BYTES).forEachChunk((view) => views.push(view));
  assert.equal(views[0], BYTES);
});

for (const buffered of [false, true]) {
  test(`a borrowed view survives close() until its callback is done (buffered: ${buffered})`, () =>
    withPool(async (pool) => {
      const response = Response.from(pooledStream(BYTES, pool), { pool });
      if (buffered) await response.bufferEntity();
      const visiting = response.stream().forEachChunk(async (view) => {
        assert.ok(isPooled(view));
        response.close();
        await nextTurn();
        assert.equal(pool.stats().inUse, 1);
        assert.deepEqual(view, BYTES.subarray(0, 64));
      });
      await assert.rejects(visiting, { code: 'ERR_ENTITY_CLOSED' });
    }, SMALL_CHUNKS));
}

test('a borrowed view that is handed to write or from is copied', () =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create();
    const [plain, listed] = [[], []];
    await pooledStream(BYTES, pool).forEachChunk((view) => {
      writer.write(view);
      plain.push(EntityStream.from(new DataView(view.buffer, view.byteOffset, view.length)));
      listed.push(EntityStream.from([view]));
    });
    writer.end();
    for (const streams of [[stream], plain, listed]) {
      assert.deepEqual(Buffer.concat(await Promise.all(streams.map((each) => each.readAll()))), BYTES);
    }
  }, SMALL_CHUNKS));

test('a file borrows pooled memory, and gives it all back', (t) =>
  withPool(async (pool) => {
    const [path, bytes] = [temporaryFile(t), noise(1 << 20)];
    const file = createWriteStream(path);
    assert.equal(wireOf(file), file);
    await pooledStream(bytes, pool).pipeTo(file);
    assert.ok(readFileSync(path).equals(bytes));
    assert.equal(pool.stats().idle, 8);
  }));

test('a socket borrows pooled memory, and gives it all back', (t) =>
  withPool(async (pool) => {
    const [{ near, far }, bytes] = [await socketPair(t), noise(8 << 20)];
    assert.equal(wireOf(near), near);
    const [received] = await Promise.all([buffer(far), pooledStream(bytes, pool).pipeTo(near)]);
    assert.ok(received.equals(bytes));
    assert.equal(pool.stats().idle, 64);
  }));

test('a ServerResponse borrows pooled memory, and gives it all back', (t) =>
  withPool(async (pool) => {
    const bytes = noise(1 << 20);
    let piping;
    const { url } = await serve(t, (_, res) => {
      assert.equal(wireOf(res), res.socket);
      piping = pooledStream(bytes, pool).pipeTo(res);
    });
    assert.ok((await ask(url)).body.equals(bytes));
    await piping;
    assert.equal(pool.stats().idle, 8);
  }));

for (const buffered of [false, true]) {
  test(`a chunk in flight to a socket survives close() (buffered: ${buffered})`, (t) =>
    withPool(async (pool) => {
      const [{ near, far }, bytes] = [await socketPair(t), noise(KERNEL_BUFFERS)];
      const response = Response.from(pooledStream(bytes, pool), { pool });
      if (buffered) await response.bufferEntity();
      const piping = response.stream().pipeTo(near);
      await eventually(() => near.writableLength > 0);
      response.close();
      assert.ok(pool.stats().inUse > 0);
      await assert.rejects(piping, { code: 'ERR_ENTITY_CLOSED' });
      const received = await buffer(far);
      assert.ok(received.length < bytes.length && received.equals(bytes.subarray(0, received.length)));
    }));
}

test('a chunk in flight to a sink that fails goes to the collector, not the pool', (t) =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    commitAll(writer, noise(1000));
    await assert.rejects(stream.pipeTo(createWriteStream(`${temporaryFile(t)}/missing`)), { code: 'ENOENT' });
    assert.equal(stream.state, 'closed');
    assert.deepEqual([pool.stats().inUse, pool.stats().idle], [0, 0]);
  }));
