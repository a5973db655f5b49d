import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ChunkPool, Request } from 'entity-stream';
import { allReturned, eventually, inPieces, noise } from '../support/data.js';
import { arriving, deferred, digest, digestOf, tapped } from '../support/looking.js';
import { commitAll, isPending, temporaryFile } from '../support/streams.js';

const BODY = noise(2_500_000);
const WHOLE = digest(BODY);
const SPILL = { spillUpTo: BODY.length };
const systemError = (code) => Object.assign(new Error(code), { code });

/** A request of `BODY` on a debug pool. When the test ends, the pool is whole and every file is closed. */
function setUp(t, poolOptions, options) {
  const spillDirectory = dirname(temporaryFile(t));
  const pool = new ChunkPool({ debug: true, spillDirectory, ...poolOptions });
  const open = new Set();
  const { open: realOpen, close: realClose } = fs;
  t.mock.method(fs, 'open', (path, flags, mode, done) =>
    realOpen(path, flags, mode, (error, fd) => (error || open.add(fd), done(error, fd))),
  );
  t.mock.method(fs, 'close', (fd, done) => (open.delete(fd), realClose(fd, done)));
  const request = Request.from(inPieces(BODY, 70_000), { pool, ...options });
  const end = async () => {
    request.close();
    await allReturned(pool);
    await eventually(() => open.size === 0, 'every file is closed');
  };
  return { pool, request, open, spillDirectory, end };
}

/** Makes each call of `fs[name]` wait for the test, and gives the first one's function that lets it go on. */
function holdCalls(t, name) {
  const held = deferred();
  const real = fs[name];
  t.mock.method(fs, name, (...args) => held.resolve(() => real(...args)));
  return held.promise;
}

test('an entity that fits in memory never touches the disk', async (t) => {
  const { pool, request, end } = setUp(t, {}, { maxEntitySize: BODY.length });
  await request.bufferEntity(SPILL);
  assert.deepEqual([fs.open.mock.callCount(), pool.stats().spilledBytes, pool.stats().heldBytes], [0, 0, BODY.length]);
  await end();
});

test('a larger one goes to a private file with no name, and is read any number of times', async (t) => {
  const { pool, request, open, spillDirectory, end } = setUp(t);
  assert.equal(await request.bufferEntity(SPILL), true);
  assert.deepEqual(
    [fs.readdirSync(spillDirectory), [...open].map((fd) => fs.fstatSync(fd).mode & 0o777)],
    [[], [0o600]],
  );
  assert.deepEqual(await Promise.all([digestOf(request), digestOf(request), request.preview(digestOf)]), [
    WHOLE,
    WHOLE,
    WHOLE,
  ]);
  assert.deepEqual(await request.peek(9), BODY.subarray(0, 9));
  const { inUse, heldBytes, spilledBytes } = pool.stats();
  assert.deepEqual([inUse, heldBytes, spilledBytes], [0, 0, BODY.length]);

  const stream = request.stream();
  await stream.skip(700_000);
  stream.reset();
  assert.equal(digest(await stream.readAll()), WHOLE);
  await assert.rejects(request.bytes(), { code: 'ERR_ENTITY_TOO_LARGE', status: 413 });
  request.maxEntitySize = BODY.length;
  assert.equal(digest(await request.bytes()), WHOLE);
  await end();
});

test('a full pool spills, and a whole read still counts against it', async (t) => {
  const { request, end } = setUp(t, { maxHeldBytes: 200_000 }, { maxEntitySize: Infinity });
  await request.bufferEntity(SPILL);
  assert.equal(await request.guard(digestOf).preview(digestOf), WHOLE);
  await assert.rejects(request.bytes(), { code: 'ERR_POOL_EXHAUSTED' });
  await end();
});

test('a call that allows more goes on where a running one is refused', async (t) => {
  const { request, end } = setUp(t);
  const refused = assert.rejects(request.bufferEntity(), { code: 'ERR_ENTITY_TOO_LARGE' });
  assert.equal(await request.bufferEntity(SPILL), true);
  await refused;
  await assert.rejects(request.bufferEntity({ spillUpTo: -1 }), /spillUpTo/);
  await end();
});

/** Makes the third write fail, after a second one that has taken only a part. */
function fillDisk(t) {
  const { writev } = fs;
  let calls = 0;
  t.mock.method(fs, 'writev', (fd, views, position, done) => {
    if (++calls > 2) return setImmediate(done, systemError('ENOSPC'));
    writev(fd, calls === 2 ? [views[0].subarray(0, 999)] : views, position, done);
  });
}

const failing = (name, code) => (t) =>
  t.mock.method(fs, name, (...args) => setImmediate(args.at(-1), systemError(code)));

for (const [what, { spillUpTo = BODY.length, pool, sabotage, code = 'ERR_POOL_EXHAUSTED', message }] of Object.entries({
  'one byte past spillUpTo': { spillUpTo: BODY.length - 1, code: 'ERR_ENTITY_TOO_LARGE', message: /spillUpTo/ },
  'past maxSpilledBytes': { pool: { maxSpilledBytes: 2_000_000 }, message: /maxSpilledBytes/ },
  'with no such directory': { pool: { spillDirectory: join('no', 'such', 'directory') }, message: /made: ENOENT/ },
  'with a read-only directory': { sabotage: failing('open', 'EROFS'), message: /made: EROFS/ },
  'with no descriptors left': { sabotage: failing('open', 'EMFILE'), message: /made: EMFILE/ },
  'with a file that cannot be unlinked': { sabotage: failing('unlink', 'EPERM'), message: /made: EPERM/ },
  'on a disk that fills in the middle of a write': { sabotage: fillDisk, message: /written: ENOSPC/ },
})) {
  test(`${what}, it is refused and loses nothing`, async (t) => {
    for (const isRead of [true, false]) {
      const { request, end } = setUp(t, pool);
      sabotage?.(t);
      const stream = request.stream();
      await assert.rejects(request.bufferEntity({ spillUpTo }), { code, message });
      assert.equal(stream.state, 'fresh');
      if (isRead) assert.equal(await digestOf(request), WHOLE);
      await end();
      t.mock.restoreAll();
    }
  });
}

test('short writes and reads lose nothing', async (t) => {
  const { request, end } = setUp(t);
  for (const name of ['writev', 'readv']) {
    const real = fs[name];
    t.mock.method(fs, name, (fd, views, ...rest) => real(fd, [views[0].subarray(0, 60_001)], ...rest));
  }
  await request.bufferEntity(SPILL);
  assert.equal(await digestOf(request), WHOLE);
  await end();
});

test('a file that cannot be read fails its reader', async (t) => {
  const { request, end } = setUp(t);
  await request.bufferEntity(SPILL);
  failing('readv', 'EIO')(t);
  await assert.rejects(digestOf(request), { code: 'ERR_POOL_EXHAUSTED', message: /read: EIO/ });
  await end();
});

test('a source that fails frees the file, and fails every later read', async (t) => {
  const { pool, open, end } = setUp(t);
  const { message, writer } = arriving({ pool }, Request);
  const buffering = message.bufferEntity(SPILL);
  commitAll(writer, BODY.subarray(0, 2_000_000));
  await eventually(() => pool.stats().spilledBytes > 1_000_000);
  writer.fail(new Error('cut'));
  await assert.rejects(buffering, { code: 'ERR_ENTITY_TRUNCATED', status: 400 });
  await assert.rejects(digestOf(message), { code: 'ERR_ENTITY_TRUNCATED', status: 400 });
  await eventually(() => open.size === 0);
  await end();
});

for (const name of ['writev', 'readv']) {
  test(`close() during ${name} keeps the file and its chunks until that is over`, async (t) => {
    const { pool, open, end } = setUp(t);
    const { message, writer } = arriving({ pool }, Request);
    commitAll(writer, BODY);
    writer.end();
    if (name === 'readv') await message.bufferEntity(SPILL);
    const held = holdCalls(t, name);
    const work = assert.rejects(name === 'readv' ? digestOf(message) : message.bufferEntity(SPILL), {
      code: 'ERR_ENTITY_CLOSED',
    });
    const goOn = await held;
    message.close();
    await isPending(work);
    assert.deepEqual([open.size, pool.stats().inUse], [1, 4]);
    goOn();
    await work;
    await end();
  });
}

test('a tap outlives the message, and waits for an earlier guard', async (t) => {
  const { request, end } = setUp(t);
  await request.bufferEntity(SPILL);
  const hold = deferred();
  const seen = tapped(
    request.guard(() => hold.promise),
    digestOf,
  );
  const cut = tapped(
    request.guard(() => Promise.reject(new Error('No.'))),
    digestOf,
  );
  request.close();
  assert.equal((await cut).code, 'ERR_ENTITY_TRUNCATED');
  assert.ok(await isPending(seen));
  hold.resolve();
  assert.equal(await seen, WHOLE);
  await end();
});
