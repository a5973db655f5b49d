import assert from 'node:assert/strict';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { EntityStream } from 'entity-stream';
import { BodyWriter, writeWhole } from '../../dist/http1/body-writer.js';
import { inPieces, noise, withPool } from '../support/data.js';
import { parseRequest } from '../support/request-texts.js';
import { pooledStream, socketPair } from '../support/streams.js';

/** Makes the kernel take `count` bytes at most of each direct write to `socket`, and be full for 0. */
function throttle(t, socket, count) {
  const { writeSync, writevSync } = fs;
  const { fd } = socket._handle;
  function write(bytes) {
    if (count === 0) throw Object.assign(new Error('full'), { code: 'EAGAIN' });
    return writeSync(fd, bytes.subarray(0, count));
  }
  fs.writeSync = (to, bytes, at, length) =>
    to === fd ? write(bytes.subarray(at, length)) : writeSync(to, bytes, at, length);
  fs.writevSync = (to, pieces) => (to === fd ? write(Buffer.concat(pieces)) : writevSync(to, pieces));
  syncBuiltinESMExports();
  t.after(() => (Object.assign(fs, { writeSync, writevSync }), syncBuiltinESMExports()));
}

for (const count of [0, 7, 100, 50_000]) {
  for (const isChunked of [false, true]) {
    test(`a message is whole where the kernel takes ${count} bytes at once${isChunked ? ', in chunks' : ''}`, async (t) => {
      const { near, far } = await socketPair(t);
      throttle(t, near, count);
      const received = buffer(far);
      const bodies = [0, 1000, 300_000, 30_000].map((size) => noise(size, size));
      await withPool(async (pool) => {
        for (const [i, bytes] of bodies.entries()) {
          const framing = isChunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${bytes.length}`;
          const frameHead = () => ({ text: `PUT / HTTP/1.1\r\nHost: a\r\n${framing}\r\n\r\n`, isChunked });
          const { channel } = i < 3 ? pooledStream(bytes, pool) : EntityStream.from(inPieces(bytes, 900), { pool });
          if (writeWhole(channel, near, { frameHead })) continue;
          await new Promise((bodyWritten, bodyFailed) => {
            new BodyWriter(channel, near, { frameHead, bodyWritten, bodyFailed, writeFailed: bodyFailed }).start();
          });
        }
        near.end();
      });
      let rest = (await received).toString('latin1');
      for (const bytes of bodies) {
        const request = parseRequest([rest]);
        assert.ok(request.end === 'whole' && request.body === bytes.toString('latin1'));
        rest = request.rest;
      }
      assert.equal(rest, '');
    });
  }
}

test('nothing is written to the descriptor of a socket that was closed', async (t) => {
  const { near, far } = await socketPair(t);
  const frameHead = (text) => () => ({ text, isChunked: false });
  const received = buffer(far);
  writeWhole(undefined, near, { frameHead: frameHead('open') });
  near.on('error', () => {}).destroy();
  // It is given the descriptor that has just come free.
  const next = await socketPair(t);
  writeWhole(undefined, near, { frameHead: frameHead('closed') });
  next.near.end();
  next.far.end();
  assert.deepEqual((await Promise.all([received, buffer(next.near), buffer(next.far)])).map(String), ['open', '', '']);
});
