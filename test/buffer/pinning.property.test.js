import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ChunkPool } from 'entity-stream';
import fc from 'fast-check';
import { ChunkBuffer } from '../../dist/buffer/chunk-buffer.js';
import { ReadTarget } from '../../dist/http1/read-target.js';
import { noise } from '../support/data.js';
import { check } from '../support/property.js';

const CHUNK = 4096;
const BODY = noise(300 * CHUNK);
const size = fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 200, max: 700 }), fc.nat(CHUNK));
const several = (item) => fc.array(item, { maxLength: 300, size: 'max' });

/** Reads as a socket does. Of each read, `framing` bytes at most are no part of the body. */
function receive(reads, afterRead) {
  const pool = new ChunkPool({ chunkSize: CHUNK });
  const buffer = new ChunkBuffer(pool);
  const target = new ReadTarget(pool);
  let received = 0;
  let last = 0;
  for (const { wanted, framing = 0, taken = 0 } of reads) {
    const bytes = target.next(last);
    last = Math.min(wanted, bytes.length);
    const start = Math.min(framing, last);
    received += BODY.copy(bytes, start, received, received + last - start);
    target.moveTo(buffer, bytes, start, last);
    buffer.skip(Math.min(taken, buffer.length));
    afterRead?.(buffer, pool);
  }
  target.release();
  assert.ok(buffer.copyOf(buffer.length).equals(BODY.subarray(received - buffer.length, received)));
  return { buffer, pool };
}

test('a body pins at most twice its size and two chunks, however its reads fall', () => {
  const read = fc.record({ wanted: size, framing: fc.oneof(fc.constant(0), size) });
  return check(
    fc.property(several(read), (reads) => {
      const { buffer, pool } = receive(reads);
      assert.ok(pool.stats().inUse * CHUNK <= 2 * buffer.length + 2 * CHUNK);
    }),
  );
});

test('so does the rest of one that is being read, beside the chunks at its two ends', () => {
  const read = fc.record({ wanted: size, taken: fc.oneof({ arbitrary: fc.constant(0), weight: 9 }, fc.nat(9000)) });
  // Beside the two above: a shared chunk and a chunk of copies that are partly taken, and the one for the next read.
  const holds = (buffer, pool) => assert.ok(pool.stats().inUse * CHUNK <= 2 * buffer.length + 5 * CHUNK);
  return check(fc.property(several(read), (reads) => void receive(reads, holds)));
});

test("small views of other people's large buffers are not all kept", () =>
  check(
    fc.property(several(fc.integer({ min: 1, max: 65_536 })), (sizes) => {
      const buffer = new ChunkBuffer(new ChunkPool({ chunkSize: 65_536 }));
      for (const length of sizes) buffer.write(Buffer.allocUnsafeSlow(65_536).subarray(0, length));
      const { length } = buffer;
      const pinned = new Set();
      for (; buffer.length > 0; buffer.skip(buffer.front(Infinity).length)) pinned.add(buffer.front(1).buffer);
      assert.ok([...pinned].reduce((sum, { byteLength }) => sum + byteLength, 0) <= 2 * length + 2 * 65_536);
    }),
    50,
  ));

for (const wanted of [CHUNK / 8, CHUNK / 3, CHUNK / 2 + 1, CHUNK].map(Math.floor)) {
  test(`a steady body in reads of ${wanted} bytes is not copied once it flows`, (t) => {
    const copies = t.mock.method(ChunkBuffer.prototype, 'writeCopyOf');
    receive(Array.from({ length: 200 }, () => ({ wanted })));
    assert.ok(copies.mock.callCount() <= 4);
  });
}
