import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { ChunkPool, EntityStream } from 'entity-stream';
import { ChunkBuffer } from '../../dist/buffer/chunk-buffer.js';
import { fieldsOfHead, headOfFields, sendHead } from '../../dist/http2/heads.js';
import { cancelStream, cutStream } from '../../dist/http2/resets.js';
import { openWindow, sessionOptions } from '../../dist/http2/session.js';
import { StreamReader } from '../../dist/http2/stream-reader.js';
import { sendTrailersAtEnd, StreamWriter } from '../../dist/http2/stream-writer.js';
import { Channel } from '../../dist/stream/channel.js';
import { allReturned, eventually, noise, settled } from '../support/data.js';
import { flood } from '../support/gateway.js';
import { listen } from '../support/sockets.js';

/** Both ends of one stream. The client's is read into `body`, and `heard` is what its listener was told. */
async function pair(t, head = {}) {
  const pool = new ChunkPool({ debug: true });
  const { url, server } = await listen(t, http2.createServer());
  const session = http2.connect(url, sessionOptions(65_536)).on('connect', openWindow);
  const near = session.on('error', () => {}).request(head);
  const channel = new Channel(new ChunkBuffer(pool));
  const heard = {};
  new StreamReader(near, channel, {
    bodyArrived: () => true,
    bodyUnwanted: () => cancelStream(near),
    bodyEnded: (trailers) => (heard.trailers = trailers),
    streamClosed: (wasWritten) => (heard.wasWritten = wasWritten),
  }).start();
  t.after(() => (channel.close(), session.destroy(), allReturned(pool)));
  const [far] = await once(server, 'stream');
  return { pool, near, far: far.on('error', () => {}), body: EntityStream.over(channel), heard };
}

test('a body ends after its trailers have been told', async (t) => {
  const { far, body, heard } = await pair(t);
  const bytes = noise(1 << 20);
  far.respond({}, { waitForTrailers: true });
  sendTrailersAtEnd(far, {}, () => ['Age', '1', 'Age', ' 2 ']);
  far.end(bytes);
  assert.ok((await buffer(body)).equals(bytes));
  assert.deepEqual(heard.trailers, ['age', '1, 2']);
});

for (const [how, reset] of Object.entries({
  'with an error': cutStream,
  'with CANCEL': cancelStream,
  'with no error code': (stream) => stream.destroy(),
  'with its connection': (stream) => stream.session.destroy(),
})) {
  test(`a body that is reset ${how} is truncated`, async (t) => {
    const { far, body } = await pair(t);
    far.write('half');
    await body.read();
    reset(far);
    await assert.rejects(body.read(), { code: 'ERR_ENTITY_TRUNCATED' });
  });
}

test('a body that nobody reads stops its peer, and closing it cancels the stream', async (t) => {
  const { far, body } = await pair(t);
  assert.ok((await flood(far, 64 << 20).stalled()) < 1 << 20);
  body.close();
  await eventually(() => far.rstCode === http2.constants.NGHTTP2_CANCEL);
});

/** Writes `bytes` from pooled memory. */
function write({ pool, near }, bytes) {
  const channel = new Channel(new ChunkBuffer(pool));
  channel.buffer.writeCopyOf(bytes, 0, bytes.length);
  channel.end();
  const writer = new StreamWriter(channel, near, { bodyProgressed() {}, bodyWritten() {}, bodyFailed() {} });
  writer.start();
  return { channel, writer };
}

test('lent memory arrives unchanged', async (t) => {
  const ends = await pair(t, { ':method': 'PUT' });
  const bytes = noise(1 << 20);
  write(ends, bytes);
  assert.ok((await buffer(ends.far.iterator({ destroyOnReturn: false }))).equals(bytes));
  ends.far.respond({}, { endStream: true });
  await eventually(() => ends.heard.wasWritten === true);
});

test('a body that is written after the answer has ended is written whole', async (t) => {
  const ends = await pair(t, { ':method': 'PUT' });
  ends.far.resume().end('early');
  await buffer(ends.body);
  write(ends, noise(100_000));
  await eventually(() => ends.heard.wasWritten === true && ends.near.destroyed);
});

test('a reset with no error code closes a stream whose writes are waiting, and keeps its whole answer', async (t) => {
  const ends = await pair(t, { ':method': 'PUT' });
  const { channel, writer } = write(ends, noise(1 << 20));
  await settled(() => channel.position);
  ends.far.pause().end('no', () => setImmediate(() => ends.far.destroy()));
  await eventually(() => ends.heard.wasWritten === false && ends.near.destroyed);
  assert.equal(String(await buffer(ends.body)), 'no');
  writer.stop();
  channel.close();
});

test('a received head reads as it would in HTTP/1.1', () => {
  const raw = [':path', '/', ':authority', 'a', 'cookie', 'b=1', 'host', 'A', 'x', '1', 'cookie', 'c=2'];
  assert.deepEqual(fieldsOfHead(raw), ['host', 'a', 'cookie', 'b=1; c=2', 'x', '1']);
  assert.deepEqual(fieldsOfHead([':authority', 'a', 'host', 'b']), ['host', 'a', 'host', 'b']);
});

test('a head that is sent keeps its repeats, and nothing that HTTP/2 forbids', () => {
  const head = headOfFields(['Connection', 'close', 'X', '1', 'x', '2', 'X', '3', '__proto__', 'a']);
  assert.deepEqual(sendHead(head, Object.entries), [
    ['x', ['1', '2', '3']],
    ['__proto__', 'a'],
  ]);
});
