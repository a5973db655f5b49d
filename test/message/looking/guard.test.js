import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { ChunkPool, EntityStream, ProcessingError, Request, Response, WebApplicationError } from 'entity-stream';
import { eventually, inPieces, noise, withPool } from '../../support/data.js';
import { arriving, counted, deferred, digest, digestOf, tapped } from '../../support/looking.js';
import { isPending, keeper, pooledStream } from '../../support/streams.js';

const TEXT = Buffer.from('data: 1\n\n'.repeat(20));
const drain = async (items) => {
  for await (const item of items) assert.ok(item);
};

const ENTITIES = {
  whole: (pool) => Request.from(pooledStream(TEXT, pool), { pool }),
  arriving: (pool) => Request.from(inPieces(TEXT, 7), { pool }),
  declared: (pool) => Request.from(inPieces(TEXT, 7), { pool, headers: { 'content-length': TEXT.length } }),
  coded: (pool) => Request.from(inPieces(gzipSync(TEXT), 7), { pool, headers: { 'content-encoding': 'gzip' } }),
  empty: (pool) => Request.from('', { pool }),
  absent: (pool) => Request.from(null, { pool }),
  async buffered(pool) {
    const request = Request.from(pooledStream(TEXT, pool), { pool });
    await request.bufferEntity();
    return request;
  },
};

const READERS = {
  text: (message) => message.text(),
  bufferEntity: (message) => message.bufferEntity(),
  peek: (message) => message.peek(1000),
  readAll: (message) => message.stream().readAll(),
  forEachChunk: digestOf,
  pipeTo: (message) => message.stream().pipeTo(keeper().on('error', () => {})),
  toReadable: (message) => buffer(message.stream().toReadable()),
  'a decoded stream': async (message) => (await message.readEntity(EntityStream)).readAll(),
  events: (message) => drain(message.events()),
  preview: (message) => message.preview((copy) => copy.text()),
};

for (const [entity, make] of Object.entries(ENTITIES)) {
  describe(`a guarded entity that is ${entity}`, () => {
    for (const [reader, read] of Object.entries(READERS)) {
      test(`${reader} waits for the verdict, and fails with the very error of a refusal`, async () => {
        const play = async (pool) => {
          const expected = await make(pool);
          const wanted = await read(expected);
          expected.close();
          const ofAnotherEntity = new ProcessingError('ERR_ENTITY_MALFORMED', 'The keys are not JSON.');
          for (const refusal of [undefined, new Error('No.'), new WebApplicationError(403), ofAnotherEntity]) {
            const verdict = deferred();
            const message = (await make(pool)).guard((copy) => digestOf(copy).then(() => verdict.promise));
            const reading = read(message);
            assert.equal(await isPending(reading), true);
            if (refusal) verdict.reject(refusal);
            else verdict.resolve();
            if (refusal) await assert.rejects(reading, (error) => error === refusal);
            else assert.deepEqual(await reading, wanted);
            message.close();
          }
        };
        await withPool(play, { chunkSize: 32 });
      });
    }

    test('a tap after a refusing guard has no whole copy, and one before it has', async () => {
      const message = await make(ChunkPool.shared);
      const before = tapped(message, (copy) => copy.text());
      message.guard((copy) => digestOf(copy).then(() => before.then(() => Promise.reject(new Error('No.')))));
      const after = tapped(message, (copy) => copy.text());
      await assert.rejects(message.text(), /No\./);
      assert.equal(await before, ['empty', 'absent'].includes(entity) ? '' : String(TEXT));
      assert.equal((await after).code, 'ERR_ENTITY_TRUNCATED');
    });

    test('every guard must pass, in any order', async () => {
      for (const order of [
        [0, 1],
        [1, 0],
      ]) {
        const verdicts = [deferred(), deferred()];
        const message = await make(ChunkPool.shared);
        for (const verdict of verdicts) message.guard(() => verdict.promise);
        const reading = message.text();
        verdicts[order[0]].resolve();
        assert.equal(await isPending(reading), true);
        verdicts[order[1]].reject(new Error('No.'));
        await assert.rejects(reading, /No\./);
      }
    });

    test('closing the message ends a read that waits for the verdict', async () => {
      const message = (await make(ChunkPool.shared)).guard(() => new Promise(() => {}));
      const reading = message.stream().readAll();
      await isPending(reading);
      message.close();
      await assert.rejects(reading, { code: 'ERR_ENTITY_CLOSED' });
    });
  });
}

test('bytes pass at once, but for the last of a declared length', async () => {
  for (const [headers, passed] of [
    [{}, 'abcdef'],
    [{ 'content-length': 6 }, 'abcde'],
  ]) {
    const { message, writer } = arriving({ headers });
    const verdict = deferred();
    const stream = message.guard(() => verdict.promise).stream();
    writer.write('abc');
    writer.write('def');
    writer.end();
    assert.equal(String(stream.tryPeek(9)), passed);
    verdict.resolve();
    assert.equal(await message.text(), 'abcdef');
  }
});

test('neither an earlier stream nor a reset leads round a guard', async () => {
  const fresh = Response.from('abc');
  const earlier = fresh.stream();
  fresh.guard(() => Promise.reject(new Error('No.')));
  await assert.rejects(earlier.readAll(), /No\./);

  const buffered = Response.from('abc');
  await buffered.bufferEntity();
  const verdict = deferred();
  const replay = buffered.guard(() => verdict.promise).stream();
  replay.reset();
  assert.equal(replay.available(), 0);
  verdict.resolve();
  assert.equal(String(await replay.readAll()), 'abc');
  replay.reset();
  assert.equal(String(await replay.readAll()), 'abc');
});

test('a refusal is one, whatever is thrown and however soon', async () => {
  for (const thrown of [undefined, null, 0, '', 'no']) {
    const message = Response.from('abc').guard(() => {
      throw thrown;
    });
    const outcome = await message
      .stream()
      .readAll()
      .then(assert.fail, (error) => ({ error }));
    assert.ok(thrown === undefined || thrown === null ? outcome.error instanceof Error : outcome.error === thrown);
  }
});

test('a refusal cancels the source', async () => {
  const source = counted(Infinity);
  const message = Response.from(source).guard((copy) =>
    copy
      .stream()
      .read()
      .then(() => Promise.reject(new Error('No.'))),
  );
  await assert.rejects(digestOf(message), /No\./);
  await eventually(() => source.isClosed);
});

test('the message goes at the pace of the function, and freely once that has returned', async () => {
  const source = counted(100);
  const verdict = deferred();
  const reading = Response.from(source)
    .guard(() => verdict.promise)
    .stream()
    .skip(Infinity);
  assert.equal(await isPending(reading), true);
  assert.ok(source.given <= 6, `${source.given} pieces were read`);
  verdict.resolve();
  assert.equal(await reading, 100 * 64 * 1024);
});

test('the function goes at the pace of the message', async () => {
  const source = counted(Infinity);
  let checking;
  const message = Response.from(source).guard((copy) => (checking = digestOf(copy)));
  assert.equal(await isPending(checking), true);
  assert.ok(source.given <= 6, `${source.given} pieces were read`);
  message.stream().close();
  await assert.rejects(checking, { code: 'ERR_ENTITY_TRUNCATED' });
  await eventually(() => source.isClosed);
});

test('a function that has closed its copy no longer slows the message, and still holds its end', async () => {
  const body = noise(1_000_000);
  const verdict = deferred();
  const message = Response.from(inPieces(body, 50_000)).guard((copy) => (copy.close(), verdict.promise));
  assert.equal(digest(await message.stream().readExactly(body.length)), digest(body));
  assert.equal(await isPending(message.stream().read()), true);
  message.close();
});

test('a gigabyte passes a guard and a tap through a few chunks', async () => {
  const pool = new ChunkPool({ maxHeldBytes: 2 << 20 });
  const { message, writer } = arriving({ pool });
  const count = (reader) => reader.stream().skip(Infinity);
  let guarded;
  const seen = tapped(
    message.guard(async (copy) => (guarded = await count(copy))),
    count,
  );
  const reading = count(message);
  for (let left = 1 << 30; left > 0; left -= 128 * 1024) {
    writer.reserve();
    if (!writer.commit(128 * 1024)) await writer.drained();
  }
  writer.end();
  assert.deepEqual([await reading, await seen, guarded], [1 << 30, 1 << 30, 1 << 30]);
  assert.ok(pool.stats().misses <= 8, `${pool.stats().misses} chunks were allocated`);
});

test('fromResponse takes the guard along with the entity', async () => {
  const guarded = Response.from(inPieces(TEXT, 7)).guard((copy) =>
    copy.text().then(() => Promise.reject(new Error('No.'))),
  );
  await assert.rejects(Response.fromResponse(guarded).status(201).build().text(), /No\./);
});

test("a guard's error reaches the reader of a part as it is, and is not taken for a fault of that part", async () => {
  const refusal = new ProcessingError('ERR_ENTITY_MALFORMED', 'The keys are not JSON.');
  const { message, writer } = arriving({ headers: { 'content-type': 'multipart/mixed; boundary=b' } }, Request);
  const verdict = deferred();
  const parts = message.guard(() => verdict.promise).parts();
  writer.write('--b\r\n\r\nabc');
  const reading = (await parts.next()).value.text();
  verdict.reject(refusal);
  await assert.rejects(reading, (error) => error === refusal);
  await assert.rejects(parts.next(), (error) => error === refusal);
  message.close();
});
