import assert from 'node:assert/strict';
import { createCipheriv } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkPool } from 'entity-stream';

/** Bytes that depend on `seed` alone and never repeat, so that a misplaced range shows. */
export function noise(size, seed = 0) {
  const key = Buffer.alloc(16);
  key.writeUInt32BE(seed);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** `bytes` in copies of `size` bytes each. */
export async function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield Buffer.from(bytes.subarray(at, at + size));
}

/** Waits for a condition that no event announces. */
export async function eventually(holds, what = String(holds)) {
  const deadline = Date.now() + 30_000;
  while (!(await holds())) {
    assert.ok(Date.now() < deadline, `never came true: ${what}`);
    await sleep(2);
  }
}

/** What `read` gives once it has stopped changing. The wait counts turns of the loop, so a busy machine prolongs it. */
export async function settled(read) {
  let value = read();
  for (let quiet = 0; quiet < 10;) {
    await sleep(5);
    const before = value;
    value = read();
    quiet = value === before ? quiet + 1 : 0;
  }
  return value;
}

/** Waits until `pool` has every chunk and every held byte back. */
export function allReturned(pool) {
  const isWhole = ({ inUse, heldBytes, spilledBytes }) => inUse + heldBytes + spilledBytes === 0;
  return eventually(() => isWhole(pool.stats()), 'the pool has everything back');
}

/** Runs `work` with a debug pool, which must have everything back afterwards. */
export async function withPool(work, options) {
  const pool = new ChunkPool({ debug: true, ...options });
  await work(pool);
  await allReturned(pool);
}
