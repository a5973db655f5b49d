import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import net from 'node:net';
import { Readable, Writable } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as immediate } from 'node:timers/promises';
import { ChunkPool, EntityStream, Response } from 'entity-stream';
import { afterTurn, beforeLargeWork, isTurnOver, nextTurn } from '../../dist/base/turn.js';
import { SocketReader } from '../../dist/http1/socket-reader.js';
import { digest, digestOf, tapped } from '../support/looking.js';
import { listen } from '../support/sockets.js';

const SIZE = 1 << 20;
const repeated = (text) => Buffer.from(text.repeat(SIZE / text.length));
const typed = (body, type) => Response.from(body, { headers: { 'content-type': type } });
const nowhere = () => new Writable({ write: (_, __, done) => done() });

/** Makes each look at the clock take most of a turn's budget, so that nothing depends on the machine's speed. */
function slowClock(t) {
  const start = performance.now();
  let now = start;
  t.mock.method(performance, 'now', () => (now += 0.2));
  t.after(() => immediate());
}

async function turnsDuring(work) {
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  await work().finally(() => clearImmediate(next));
  return turns;
}

async function drain(items) {
  for await (const item of items) void item;
}

function* lines(size) {
  for (let given = 0; given < size; given += 1000) yield 'a'.repeat(1000);
}

const JOBS = {
  'read()': async (size, stream = EntityStream.from(Buffer.alloc(size))) => {
    while ((await stream.read(9000)) !== null);
  },
  'readLine()': async (size, stream = EntityStream.from(repeated(`${'a'.repeat(999)}\n`).subarray(0, size))) => {
    while ((await stream.readLine()) !== null);
  },
  'forEachChunk()': (size) =>
    EntityStream.from([...lines(size)].map((line) => Buffer.from(line + line).subarray(0, 1100))).forEachChunk(
      () => {},
    ),
  'pipeTo() of bytes in memory': (size) =>
    EntityStream.from(Buffer.alloc(size === SIZE ? 8 * size : size)).pipeTo(nowhere()),
  'a generator': (size) => EntityStream.from(lines(size)).skip(Infinity),
  'a Readable': (size) => EntityStream.from(Readable.from(lines(size))).skip(Infinity),
  'events()': (size) => drain(typed(repeated('data: a word\n\n').subarray(0, size), 'text/event-stream').events()),
  'blank lines': (size) => drain(typed(Buffer.alloc(size, '\n'), 'application/x-ndjson').jsonLines()),
  'parts()': (size) =>
    drain(
      typed(`${`--b\r\n\r\n${'a'.repeat(3000)}\r\n`.repeat(size / 3010)}--b--`, 'multipart/mixed; boundary=b').parts(),
    ),
  'mapEvents()': (size) =>
    digestOf(typed(Buffer.alloc(size, 'data: a word\n\n'), 'text/event-stream').mapEvents(() => null)),
  'mapEvents() of one piece of tiny events': (size) =>
    digestOf(typed(Buffer.alloc(Math.min(size, 120_000), 'data:a\n\n'), 'text/event-stream').mapEvents(() => null)),
  'replaceText()': (size) =>
    digestOf(Response.from('a'.repeat(size / 1000)).replaceText({ a: 'b'.repeat(size === SIZE ? 9000 : 1000) })),
  'replaceText() of one piece that is all matches': (size) =>
    digestOf(Response.from(Buffer.alloc(Math.min(size, 120_000), 'a')).replaceText({ a: '' })),
};

for (const [name, job] of Object.entries(JOBS)) {
  test(`${name}: a large body lets the loop turn, and a small one never waits`, async (t) => {
    slowClock(t);
    assert.ok((await turnsDuring(() => job(SIZE))) >= 2);
    while (!isTurnOver());
    assert.equal(await turnsDuring(() => job(50_000)), 0);
  });
}

test('tryRead gives bytes in memory even when the turn is over', (t) => {
  slowClock(t);
  while (!isTurnOver());
  const stream = EntityStream.from(lines(SIZE));
  for (let bytes; (bytes = stream.tryRead()) !== null;) assert.ok(bytes.length > 0);
});

test('bodies go on in order and in their own context, after the small writes', async (t) => {
  slowClock(t);
  const storage = new AsyncLocalStorage();
  const order = [];
  for (let i = 0; i < 40; i++)
    storage.run(i, () => afterTurn({ crash: assert.fail }, () => order.push(storage.getStore())));
  beforeLargeWork(() => order.push('small'));
  assert.ok((await turnsDuring(nextTurn)) >= 5);
  assert.deepEqual(order, ['small', ...Array(40).keys()]);
});

test('a tap is not left behind by waiting for turns', async (t) => {
  slowClock(t);
  const piece = Buffer.alloc(65_536, `data: ${'a'.repeat(1016)}\n\n`);
  const message = Response.from(Array(64).fill(piece));
  const seen = tapped(message, (copy) => drain(copy.events()).then(() => 'all'), { maxLag: 200_000 });
  assert.equal(await digestOf(message), digest(Buffer.concat(Array(64).fill(piece))));
  assert.equal(await seen, 'all');
});

test('a socket that always has more is read once a turn when the budget is spent', async (t) => {
  const { port } = await listen(
    t,
    net.createServer((socket) => socket.end(Buffer.alloc(4 * SIZE))),
  );
  let now = performance.now();
  t.mock.method(performance, 'now', () => (now += 9));
  const afterWaits = [];
  let flowed = 0;
  await new Promise((ended) => {
    const received = (_, length) => {
      flowed += length;
      if (flowed > 200_000 && length > 10_000)
        afterWaits.push(
          immediate()
            .then(() => flowed)
            .then(
              (
                (before) => (after) =>
                  after - before
              )(flowed),
            ),
        );
    };
    const reader = new SocketReader(new ChunkPool(), {
      expectsBody: true,
      received,
      ended,
      closed() {},
      crash: assert.fail,
    });
    reader.attach(net.connect({ port, host: '127.0.0.1', onread: reader.onread() }));
  });
  assert.equal(flowed, 4 * SIZE);
  assert.ok(Math.max(...(await Promise.all(afterWaits))) <= 128 * 1024);
});
