import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { Request, Response } from 'entity-stream';
import { inPieces, noise, withPool } from '../../support/data.js';
import { arriving, counted, deferred, digest, digestOf } from '../../support/looking.js';
import { isPending } from '../../support/streams.js';

const body = noise(2_000_000);

test('a preview gives its result, and leaves the one stream fresh', async () => {
  const message = Response.from(inPieces(Buffer.from('one\ntwo\n'), 3));
  const stream = message.stream();
  assert.equal(await message.preview((copy) => copy.stream().readLine()), 'one');
  assert.equal(await message.preview((copy) => copy.text()), 'one\ntwo\n');
  assert.deepEqual([message.stream() === stream, stream.state], [true, 'fresh']);
  assert.equal(await message.text(), 'one\ntwo\n');
});

test('a function that throws, or closes its copy, costs the message nothing', async () => {
  const message = Response.from(inPieces(Buffer.from('not json'), 3));
  await assert.rejects(
    message.preview(() => assert.fail('oops')),
    /oops/,
  );
  await assert.rejects(
    message.preview((copy) => copy.json()),
    { code: 'ERR_ENTITY_MALFORMED' },
  );
  await message.preview((copy) => copy.close());
  assert.equal(await message.text(), 'not json');
});

test('a preview reads only as far as its function asks', async () => {
  const source = counted(1000);
  const message = Response.from(source);
  await message.preview(() => isPending(new Promise(() => {})));
  assert.equal(source.given, 0);
  await message.preview((copy) => copy.stream().readExactly(100_000));
  assert.ok(source.given <= 5, `${source.given} pieces were read`);
});

for (const [name, sourceOf] of Object.entries({ whole: () => body, arriving: () => inPieces(body, 7001) })) {
  test(`a preview reads exactly maxEntitySize of a larger body (${name}), and loses nothing`, () =>
    withPool(async (pool) => {
      const request = Request.from(sourceOf(), { pool, maxEntitySize: 500_000 });
      const first = (count) => request.preview((copy) => copy.stream().readExactly(count));
      assert.deepEqual(await first(500_000), body.subarray(0, 500_000));
      await assert.rejects(first(500_001), { code: 'ERR_ENTITY_TOO_LARGE', status: 413 });
      await assert.rejects(request.preview(digestOf), { code: 'ERR_ENTITY_TOO_LARGE' });
      assert.equal(await digestOf(request), digest(body));
    }));
}

test('what was read ahead is held until the function is done', () =>
  withPool(async (pool) => {
    const message = Response.from(inPieces(body, 50_000), { pool });
    const held = await message.preview((copy) => digestOf(copy).then(() => pool.stats().heldBytes));
    assert.deepEqual([held, pool.stats().heldBytes], [body.length, 0]);
  }));

test('while a preview runs, calls that can wait do, and the others are busy', async () => {
  const message = Response.from('abc');
  const hold = deferred();
  const previewing = message.preview(() => hold.promise);
  for (const call of ['stream', 'getEntity', 'tap', 'guard']) {
    assert.throws(() => message[call](assert.fail), { code: 'ERR_ENTITY_BUSY', message: /preview/ });
  }
  const waiting = [message.peek(1).then(String), message.preview((copy) => copy.text()), message.bufferEntity()];
  assert.equal(await isPending(Promise.race(waiting)), true);
  hold.resolve('done');
  assert.deepEqual(await Promise.all([previewing, ...waiting]), ['done', 'a', 'abc', true]);
});

test('a read of a buffered entity that ends during a preview leaves it busy', async () => {
  const message = Response.from(gzipSync('abc'), { headers: { 'content-encoding': 'gzip' } });
  await message.bufferEntity();
  const reading = message.text();
  const hold = deferred();
  const previewing = message.preview(() => hold.promise);
  await reading;
  const second = message.text();
  assert.equal(await isPending(second), true);
  hold.resolve();
  assert.deepEqual(await Promise.all([previewing, second]), [undefined, 'abc']);
});

test('a preview waits for buffering', async () => {
  const message = Response.from(inPieces(Buffer.from('abc'), 1));
  assert.deepEqual(await Promise.all([message.bufferEntity(), message.preview((copy) => copy.text())]), [true, 'abc']);
});

test('closing the message ends a preview that waits for bytes', () =>
  withPool(async (pool) => {
    const { message, writer } = arriving({ pool });
    const previewing = message.preview(digestOf);
    writer.write(noise(50_000));
    message.close();
    await assert.rejects(previewing, { code: 'ERR_ENTITY_CLOSED' });
    assert.equal(message.isClosed(), true);
  }));
