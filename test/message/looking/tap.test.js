import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { Request, Response } from 'entity-stream';
import { eventually, inPieces, noise, withPool } from '../../support/data.js';
import { arriving, counted, deferred, digest, digestOf, tapped } from '../../support/looking.js';
import { commitAll, isPending } from '../../support/streams.js';

const body = noise(3_000_000);
const pieces = (size) => Array.from({ length: body.length / size }, (_, i) => body.subarray(i * size, (i + 1) * size));

test('a tap asks for no bytes, and keeps the back-pressure of its message', async () => {
  const source = counted(1000);
  const message = Response.from(source);
  const seen = tapped(message, digestOf);
  assert.equal(await isPending(seen), true);
  assert.equal(source.given, 0);
  await message.stream().read(1);
  await isPending(seen);
  assert.ok(source.given <= 4, `${source.given} pieces were read`);
  message.close();
  assert.equal((await seen).code, 'ERR_ENTITY_TRUNCATED');
  await eventually(() => source.isClosed);
});

test('a stream that was handed out before the tap passes through it too', async () => {
  const message = Response.from(inPieces(body, 50_000));
  const stream = message.stream();
  const seen = tapped(message, digestOf);
  assert.equal(message.stream(), stream);
  assert.deepEqual([digest(await stream.readAll()), await seen], [digest(body), digest(body)]);
});

test('a tap that only computes keeps up with a source that never waits', async () => {
  const message = Response.from(pieces(10_000));
  const seen = tapped(message, digestOf, { maxLag: 20_000 });
  assert.deepEqual([await digestOf(message), await seen], [digest(body), digest(body)]);
});

test('bytes that were there before the tap are no lag', async () => {
  const message = Response.from(inPieces(body, 50_000));
  await message.peek(body.length - 200_000);
  const hold = deferred();
  const seen = tapped(message, (copy) => hold.promise.then(() => digestOf(copy)), { maxLag: 200_000 });
  await digestOf(message);
  hold.resolve();
  assert.equal(await seen, digest(body));
});

test('a copy may be maxLag behind, and one that is further fails and lets go', () =>
  withPool(async (pool) => {
    const { message, writer } = arriving({ pool });
    const hold = deferred();
    const seen = tapped(message, (copy) => hold.promise.then(() => digestOf(copy)), { maxLag: 300_000 });
    const reading = digestOf(message);
    commitAll(writer, body.subarray(0, 300_000));
    await nextTurn();
    assert.equal(pool.stats().heldBytes, 300_000);
    commitAll(writer, body.subarray(300_000, 300_001));
    await nextTurn();
    assert.equal(pool.stats().heldBytes, 0);
    commitAll(writer, body.subarray(300_001));
    writer.end();
    assert.deepEqual([await reading, pool.stats().inUse], [digest(body), 0]);
    hold.resolve();
    assert.match(`${(await seen).code} ${(await seen).message}`, /^ERR_ENTITY_TOO_LARGE .*maxLag/);
  }));

test('a whole read of the copy is bounded by maxEntitySize, in place of maxLag', async () => {
  const zipped = gzipSync(body);
  const read = async (bytes, options, readWhole = (copy) => copy.bytes()) => {
    const message = Response.from(inPieces(bytes, 50_000), options);
    const seen = tapped(message, (copy) => readWhole(copy).then(digest), { maxLag: 1000 });
    assert.equal(await digestOf(message), digest(bytes));
    return (await seen).code ?? (await seen);
  };
  assert.equal(await read(body, {}), digest(body));
  assert.equal(await read(zipped, { headers: { 'content-encoding': 'gzip' } }), digest(body));
  assert.equal(await read(body, { maxEntitySize: 1_000_000 }), 'ERR_ENTITY_TOO_LARGE');
  assert.equal(
    await read(body, { maxEntitySize: 1_000_000 }, (copy) => copy.stream().readAll()),
    'ERR_ENTITY_TOO_LARGE',
  );
});

for (const kind of ['fresh', 'buffered']) {
  test(`the copy of a ${kind} entity outlives its message, and is then what is counted`, () =>
    withPool(async (pool) => {
      const { message, writer } = arriving({ pool });
      commitAll(writer, body);
      writer.end();
      if (kind === 'buffered') await message.bufferEntity();
      const hold = deferred();
      const seen = tapped(message, (copy) => hold.promise.then(() => digestOf(copy)));
      message.close();
      assert.equal(pool.stats().heldBytes, body.length);
      hold.resolve();
      assert.equal(await seen, digest(body));
    }));
}

test('a message that is closed after its last declared byte leaves a whole copy', async () => {
  const { message, writer } = arriving({ headers: { 'content-length': 3 } });
  const seen = tapped(message, (copy) => copy.text());
  writer.write('abc');
  message.close();
  assert.equal(await seen, 'abc');
});

test('a body that is longer than declared is no whole copy', async () => {
  const message = Response.from(inPieces(Buffer.from('abcd'), 3), { headers: { 'content-length': 3 } });
  const seen = tapped(message, (copy) => copy.text());
  await assert.rejects(message.text(), { code: 'ERR_ENTITY_MALFORMED' });
  assert.equal((await seen).code, 'ERR_ENTITY_TRUNCATED');
});

test('onError hears in the context of the call, and its own failure is logged', async (t) => {
  const logged = t.mock.method(console, 'error', () => {});
  const storage = new AsyncLocalStorage();
  const { message, writer } = arriving();
  const onError = (error) => Promise.reject(new Error(`${error.code} in ${storage.getStore()}`));
  storage.run('call', () => message.tap(digestOf, { onError }));
  storage.run('source', () => writer.fail(new Error('reset')));
  await eventually(() => logged.mock.callCount() === 1);
  assert.equal(logged.mock.calls[0].arguments[0].message, 'ERR_ENTITY_TRUNCATED in call');
});

test("with no onError, only the function's own errors are logged", async (t) => {
  const logged = t.mock.method(console, 'error', () => {});
  const request = Request.from(inPieces(body, 50_000))
    .tap(() => assert.fail('thrown'))
    .tap(() => Promise.reject(new Error('rejected')))
    .tap((copy) => copy.bytes())
    .tap((copy) => nextTurn().then(() => digestOf(copy)))
    .tap(digestOf);
  await request.stream().skip(2_000_000);
  request.close();
  Request.from(null)
    .guard(() => Promise.reject(new Error('refused')))
    .tap(digestOf);
  await isPending(new Promise(() => {}));
  assert.deepEqual(
    logged.mock.calls.map((call) => call.arguments[0].message),
    ['thrown', 'rejected'],
  );
});

test('wrong options are refused at the call, and touch nothing', async () => {
  const message = Response.from('abc');
  assert.throws(() => message.tap(assert.fail, { maxLag: -1 }), RangeError);
  assert.throws(() => message.tap(assert.fail, { onError: 'log' }), TypeError);
  assert.throws(() => message.tap(assert.fail, null), TypeError);
  assert.equal(await message.text(), 'abc');
});

for (const read of ['bytes', 'bufferEntity']) {
  test(`a tap that has fallen behind gives way to ${read}(), and one that has caught up stays`, () =>
    withPool(
      async (pool) => {
        const release = deferred();
        const passing = (look) => {
          const { message, writer } = arriving({ pool });
          const seen = tapped(message, look);
          const taken = message.stream().skip(Infinity);
          writer.write(noise(400_000));
          return { seen, finish: () => (writer.end(), taken) };
        };
        const prompt = passing((copy) => copy.stream().skip(Infinity));
        const behind = passing((copy) => release.promise.then(() => copy.stream().skip(Infinity)));
        await eventually(() => pool.stats().heldBytes >= 400_000);

        const other = Response.from(noise(900_000), { pool });
        assert.ok(await other[read]());
        other.close();
        await Promise.all([prompt.finish(), behind.finish()]);
        release.resolve();
        assert.deepEqual([await prompt.seen, (await behind.seen).code], [400_000, 'ERR_POOL_EXHAUSTED']);
      },
      { maxHeldBytes: 1_000_000 },
    ));
}
