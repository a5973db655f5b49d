import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ChunkPool } from 'entity-stream';
import fc from 'fast-check';
import { ChunkBuffer } from '../../dist/buffer/chunk-buffer.js';
import { noise } from '../support/data.js';
import { check } from '../support/property.js';

const NOISE = noise(8192);

/** Each step does one thing to `it.buffer`, and the same to the plain bytes in `it.model`. */
const STEPS = {
  write(it, count, at) {
    it.buffer.write(Buffer.from(it.add(count, at)));
  },
  writeBorrowed(it, count, at) {
    const chunk = it.pool.acquire();
    const length = it.add(Math.min(count, chunk.bytes.length), at).copy(chunk.bytes);
    it.buffer.write(chunk.bytes.subarray(0, length));
    chunk.release();
  },
  writeCopyOf(it, count, at) {
    it.add(count, at);
    it.buffer.writeCopyOf(NOISE, at, at + count);
  },
  writeShared(it, count, at) {
    const chunk = it.pool.acquire();
    const start = at % chunk.bytes.length;
    const length = it.add(Math.min(count, chunk.bytes.length - start), at).copy(chunk.bytes, start);
    it.buffer.writeShared(chunk, start, start + (length >> 1));
    it.buffer.writeShared(chunk, start + (length >> 1), start + length);
    chunk.release();
  },
  skip(it, count) {
    it.buffer.skip(Math.min(count, it.model.length));
    it.model = it.model.subarray(count);
  },
  front({ buffer, model }, count) {
    const front = buffer.front(count);
    assert.equal(front.length > 0, count > 0 && model.length > 0);
    assert.deepEqual(front, model.subarray(0, Math.min(count, front.length)));
  },
  borrow({ buffer, model }, count) {
    assert.deepEqual(buffer.borrow(Math.min(count, model.length), Buffer.from), model.subarray(0, count));
  },
  indexOf({ buffer, model }, count, at) {
    const from = at % (model.length + 1);
    const byte = model[from + (count % 5)] ?? 0;
    assert.equal(buffer.indexOf(byte), model.indexOf(byte));
  },
  cursor({ buffer, model }, count) {
    const cursor = buffer.cursor();
    cursor.skip(Math.min(count, model.length));
    const own = cursor.detach();
    assert.deepEqual(own.copyOf(own.length), model.subarray(count));
    own.clear();
  },
  detach(it) {
    const old = it.buffer;
    it.buffer = old.detach();
    assert.equal(old.length, 0);
  },
  seal({ buffer, pool }) {
    buffer.seal();
    if (buffer.length < pool.smallSize) assert.equal(pool.stats().inUse, 0);
  },
};

for (const chunkSize of [1, 3, 64, 4096]) {
  test(`a ChunkBuffer is a plain queue of bytes, and returns every chunk of ${chunkSize}`, () => {
    const count = fc.oneof(fc.nat(8), fc.nat(Math.min(chunkSize * 20, 3000)));
    const step = fc.tuple(fc.constantFrom(...Object.keys(STEPS)), count, fc.nat(4096));
    const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const pool = new ChunkPool({ chunkSize, debug: true });
      const add = (length, at) => {
        it.model = Buffer.concat([it.model, NOISE.subarray(at, at + length)]);
        return NOISE.subarray(at, at + length);
      };
      const it = { pool, buffer: new ChunkBuffer(pool), model: Buffer.alloc(0), add };
      for (const [name, ...numbers] of steps) {
        STEPS[name](it, ...numbers);
        assert.deepEqual(it.buffer.copyOf(it.buffer.length), it.model);
      }
      it.buffer.clear();
      assert.equal(pool.stats().inUse, 0);
    });
    check(property, 100);
  });
}

test('large pieces are adopted, and small ones that pile up are joined', () => {
  const buffer = new ChunkBuffer(new ChunkPool());
  const large = noise(2000);
  buffer.write(large);
  for (let at = 0; at < 1000; at++) buffer.write(NOISE.subarray(at, at + 1));
  assert.equal(buffer.front(Infinity), large);
  // One small piece is no pile yet.
  buffer.skip(large.length + 1);
  assert.deepEqual(buffer.front(Infinity), NOISE.subarray(1, 1000));
});
