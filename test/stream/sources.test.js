import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EntityStream } from 'entity-stream';
import { eventually } from '../support/data.js';
import { socketPair, temporaryFile } from '../support/streams.js';

const TRUNCATED = { name: 'ProcessingError', code: 'ERR_ENTITY_TRUNCATED' };
const PIECE = Buffer.alloc(4096);
const MARK = 256 * 1024;

/** Sources that call `next` for each piece, and `cancel` when they are told to stop. */
const KINDS = {
  'an iterator': (next, cancel) => ({
    [Symbol.iterator]: () => ({ next: () => ({ value: next() }), return: cancel }),
  }),
  'an async iterator': (next, cancel) => ({
    [Symbol.asyncIterator]: () => ({ next: async () => ({ value: next() }), return: async () => cancel() }),
  }),
  'a Readable': (next, cancel) =>
    new Readable({
      objectMode: true,
      highWaterMark: 1,
      read() {
        this.push(next());
      },
      destroy(error, done) {
        cancel();
        done(error);
      },
    }),
  'a ReadableStream': (next, cancel) =>
    new ReadableStream({ pull: (controller) => controller.enqueue(next()), cancel }, { highWaterMark: 0 }),
};

for (const [kind, make] of Object.entries(KINDS)) {
  test(`${kind} is asked for nothing before a read, and paused at the mark unless a peek needs more`, async () => {
    let given = 0;
    const next = () => ((given += PIECE.length), PIECE);
    const stream = EntityStream.from(make(next, () => {}));
    await nextTurn();
    assert.equal(given, 0);
    for (const count of [1, 100_000, 1 << 20]) {
      await stream.skip(count);
      await nextTurn();
      assert.ok(given - stream.position <= MARK);
    }
    await stream.peek(4 * MARK);
    await nextTurn();
    assert.ok(given - stream.position <= 5 * MARK);
    stream.close();
  });

  test(`close() cancels ${kind} once, read or not, and does not mind if that fails`, async () => {
    for (const count of [0, 1]) {
      let cancelled = 0;
      const cancel = () => assert.fail(`cancelled ${++cancelled}`);
      const stream = EntityStream.from(make(() => PIECE, cancel));
      await stream.skip(count);
      stream.close();
      stream.close();
      await nextTurn();
      assert.equal(cancelled, 1);
    }
  });

  test(`${kind} that throws fails the stream`, async () => {
    const cause = new Error('broken');
    const next = () => assert.fail(cause);
    await assert.rejects(EntityStream.from(make(next, () => {})).readAll(), { ...TRUNCATED, cause });
  });

  test(`${kind} that delivers something else fails the stream and is cancelled`, async () => {
    let cancelled = false;
    const cancel = () => void (cancelled = true);
    await assert.rejects(EntityStream.from(make(() => 7, cancel)).read(), /bytes or strings, not 7/);
    await eventually(() => cancelled);
  });
}

test('close() cancels a ReadableStream while a read of it waits', async () => {
  let cancelled = false;
  const stream = EntityStream.from(new ReadableStream({ cancel: () => void (cancelled = true) }));
  const reading = stream.read();
  stream.close();
  await assert.rejects(reading, { code: 'ERR_ENTITY_CLOSED' });
  await eventually(() => cancelled);
});

test('a generator may close the stream that reads it', async () => {
  let finished = false;
  function* pieces() {
    try {
      stream.close();
      yield 'late';
    } finally {
      finished = true;
    }
  }
  const stream = EntityStream.from(pieces());
  await assert.rejects(stream.read(), { code: 'ERR_ENTITY_CLOSED' });
  await eventually(() => finished);
});

test('a Readable that stops before its end is truncated, whenever that happens', async () => {
  const stops = [
    (readable) => readable.destroy(),
    (readable) => readable.destroy(new Error('cut')),
    (readable) => readable.push(7),
  ];
  for (const stop of stops) {
    for (const isEarly of [true, false]) {
      const readable = new Readable({ read() {}, autoDestroy: false }).on('error', () => {});
      readable.push('some');
      if (isEarly) await nextTurn(stop(readable));
      const reading = EntityStream.from(readable).readAll();
      if (!isEarly) stop(readable);
      await assert.rejects(reading, TRUNCATED);
    }
  }
});

test('a reset socket and a missing file fail the stream with their own error as its cause', async (t) => {
  const { near, far } = await socketPair(t);
  const stream = EntityStream.from(near);
  far.write('some');
  await stream.peek(4);
  far.resetAndDestroy();
  await assert.rejects(stream.readAll(), ({ code, cause }) => code === TRUNCATED.code && cause.code === 'ECONNRESET');
  const missing = EntityStream.from(createReadStream(temporaryFile(t)));
  await assert.rejects(missing.read(), ({ cause }) => cause.code === 'ENOENT');
});

test('a Readable that was read to its end is consumed, unless it was empty', async () => {
  const spent = new PassThrough().end('gone');
  await buffer(spent);
  await assert.rejects(EntityStream.from(spent).read(), { code: 'ERR_ENTITY_CONSUMED' });
  const empty = new PassThrough().end().resume();
  await once(empty, 'end');
  assert.equal(await EntityStream.from(empty).read(), null);
});

test('a Readable with an encoding gives its bytes, not their spelling', async () => {
  const readable = new PassThrough().end('abc').setEncoding('hex');
  assert.equal(String(await EntityStream.from(readable).readAll()), 'abc');
});

test('an EntityStream is its own source', () => {
  const stream = EntityStream.from('abc');
  assert.equal(EntityStream.from(stream), stream);
});

test('what is no source is refused at the call', () => {
  const locked = new ReadableStream();
  locked.getReader();
  for (const source of [undefined, null, 7, {}, () => {}, Promise.resolve(''), [1, 2], locked]) {
    assert.throws(() => EntityStream.from(source), TypeError);
  }
});
