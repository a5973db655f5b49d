import type { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { ChunkPool } from '../buffer/chunk-pool.ts';
import type { Chunk } from '../buffer/chunk.ts';

/** Every connection that is not in the middle of a large body reads here. Its bytes are copied out before the next read. */
let landing: Buffer | undefined;

/**
 * The memory that a socket reads into next: a pooled chunk while a large body flows, and otherwise the landing buffer
 * that all connections share, so that one that is idle, waiting or paused holds nothing.
 *
 * It holds a reference to its chunk, and the socket writes only past what has been shared.
 */
export class ReadTarget {
  readonly #pool: ChunkPool;
  #chunk: Chunk | undefined;
  /** Where in the chunk the next read starts. */
  #at = 0;

  constructor(pool: ChunkPool) {
    this.#pool = pool;
  }

  /** Queues a range of the last read, which went to `bytes`. */
  moveTo(buffer: ChunkBuffer, bytes: Buffer, start: number, end: number): void {
    if (this.#chunk === undefined) return buffer.writeCopyOf(bytes, start, end);
    buffer.writeShared(this.#chunk, this.#at + start, this.#at + end);
    this.#at += end;
  }

  /** @param expected - The size of the last read if more like it are to come, or 0. */
  next(expected: number): Buffer {
    const { chunkSize, smallSize } = this.#pool;
    // Half, because TLS delivers records of a little under 16 KiB.
    if (expected < smallSize / 2) {
      this.release();
      return (landing ??= Buffer.allocUnsafeSlow(128 * 1024));
    }
    if (this.#chunk?.isExclusive) this.#at = 0;
    else if (this.#chunk === undefined || chunkSize - this.#at < expected) {
      this.release();
      this.#chunk = this.#pool.acquire();
    }
    return this.#at === 0 ? this.#chunk.bytes : this.#chunk.bytes.subarray(this.#at);
  }

  /** Call only when the socket can no longer write to the chunk. */
  release(): void {
    this.#chunk?.release();
    this.#chunk = undefined;
    this.#at = 0;
  }
}
