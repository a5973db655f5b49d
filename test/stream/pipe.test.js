import assert from 'node:assert/strict';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { EntityStream, Response } from 'entity-stream';
import { eventually, noise, withPool } from '../support/data.js';
import { commitAll, isPending, keeper, pooledStream, socketPair } from '../support/streams.js';

const CLOSED = { code: 'ERR_ENTITY_CLOSED' };
const BYTES = noise(1 << 20);

/** A stream that never ends, and counts in `given` what it took from its source. */
function endless() {
  const counter = { given: 0 };
  const next = () => ((counter.given += 16_384), { value: BYTES.subarray(0, 16_384) });
  return Object.assign(counter, { stream: EntityStream.from({ [Symbol.iterator]: () => ({ next }) }) });
}

test('a sink that is behind stops the source, and one that drains starts it again', async () => {
  const source = endless();
  const callbacks = [];
  const sink = keeper((done) => callbacks.push(done));
  const piping = source.stream.pipeTo(sink);
  for (let round = 1; round <= 5; round++) {
    assert.ok(await isPending(piping));
    assert.equal(sink.kept.length, round);
    assert.ok(source.given - Buffer.concat(sink.kept).length <= 256 * 1024);
    callbacks.pop()();
  }
  source.stream.close();
  await assert.rejects(piping, CLOSED);
});

test('a socket that is not read stops the source, and its reset closes the stream', async (t) => {
  const { near, far } = await socketPair(t);
  const source = endless();
  const piping = source.stream.pipeTo(near);
  await eventually(() => near.writableLength > 0);
  assert.ok(await isPending(piping));
  assert.ok(near.writableLength + source.given - source.stream.position <= 1 << 20);
  far.resetAndDestroy();
  await assert.rejects(piping, { code: /ECONNRESET|EPIPE/ });
  assert.equal(source.stream.state, 'closed');
});

test('a small piece reaches a socket without waiting for more', async (t) => {
  const { near, far } = await socketPair(t);
  const { stream, writer } = EntityStream.create();
  const piping = stream.pipeTo(near);
  for (const event of ['one', 'two']) {
    writer.write(event);
    assert.equal(String(await once(far, 'data')), event);
  }
  writer.end();
  await Promise.all([piping, once(far, 'end')]);
});

test('a socket can be piped into itself', async (t) => {
  const { near, far } = await socketPair(t);
  far.allowHalfOpen = true;
  const [echo] = await Promise.all([buffer(near.end(BYTES)), EntityStream.from(far).pipeTo(far)]);
  assert.ok(echo.equals(BYTES));
});

test('a failure of the source destroys the sink at once, even a stalled one', () =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    commitAll(writer, BYTES);
    const sink = keeper(() => {});
    const piping = stream.pipeTo(sink);
    assert.ok(await isPending(piping));
    writer.fail(new Error('cut'));
    await assert.rejects(piping, { code: 'ERR_ENTITY_TRUNCATED' });
    assert.deepEqual([sink.errored.code, sink.writableEnded, sink.kept.length], ['ERR_ENTITY_TRUNCATED', false, 1]);
  }));

for (const buffered of [false, true]) {
  for (const when of ['inside its write', 'later']) {
    test(`close() ends a pipe to a stalled sink: ${when} (buffered: ${buffered})`, () =>
      withPool(async (pool) => {
        const response = Response.from(pooledStream(BYTES, pool), { pool });
        if (buffered) await response.bufferEntity();
        const close = () => response.close();
        const sink = keeper(when === 'later' ? () => setImmediate(close) : close);
        await assert.rejects(response.stream().pipeTo(sink), CLOSED);
        assert.ok(sink.destroyed);
      }));
  }
}

const failure = new Error('full');
for (const [name, [sinkOf, expected]] of Object.entries({
  'reports an error': [() => keeper((done) => done(failure)), failure],
  throws: [() => keeper(() => assert.fail(failure)), failure],
  'is destroyed': [() => keeper(() => {}).on('newListener', destroySoon), { code: 'ERR_STREAM_PREMATURE_CLOSE' }],
  'was destroyed before': [() => keeper().destroy(failure), failure],
  'was ended before': [() => keeper().end(), /Leave it to pipeTo\(\)/],
})) {
  test(`a sink that ${name} rejects the pipe and closes the stream`, () =>
    withPool(async (pool) => {
      const stream = pooledStream(BYTES, pool);
      await assert.rejects(stream.pipeTo(sinkOf()), expected);
      await eventually(() => stream.state === 'closed');
    }));
}

function destroySoon() {
  setImmediate(() => this.destroy());
}

test('a sink that fails to finish rejects the pipe', async () => {
  const sink = Object.assign(keeper(), { _final: (done) => done(failure) });
  await assert.rejects(EntityStream.from('all').pipeTo(sink), failure);
});

test('the last declared bytes wait until the source has really ended', async () => {
  for (const isHonest of [true, false]) {
    const { stream, writer } = EntityStream.create();
    const sink = keeper();
    const response = Response.from(stream, { headers: { 'content-length': '4' } });
    const piping = response.stream().pipeTo(sink);
    writer.write('four');
    assert.ok(await isPending(piping));
    if (!isHonest) writer.write('more');
    writer.end();
    await (isHonest ? piping : assert.rejects(piping, { code: 'ERR_ENTITY_MALFORMED' }));
    assert.equal(String(sink.kept), isHonest ? 'four' : '');
  }
});
