import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, ProcessingError } from '../base/errors.ts';
import { ChunkBuffer } from './chunk-buffer.ts';
import type { ChunkPool } from './chunk-pool.ts';
import { type Store, STORE_BATCH } from './store.ts';

/** The most chunks that one read fills, for a pool whose chunks are small. */
const MAX_CHUNKS = 256;

/** What must be given back, apart from the file so that it outlives one that was lost. */
interface Holding {
  readonly pool: ChunkPool;
  readonly descriptor: number;
  bytes: number;
}

const lost = new FinalizationRegistry(free);

/**
 * A temporary file that has no name. It grows at its end, and what has been written never changes.
 *
 * A read or a write holds a reference to the file and to its chunks, so neither is freed under the thread pool.
 */
export class SpillFile implements Store {
  length = 0;
  readonly #holding: Holding;
  #references = 1;

  private constructor(holding: Holding) {
    this.#holding = holding;
    lost.register(this, holding, this);
  }

  /** An empty file with one reference. */
  static async create(pool: ChunkPool): Promise<SpillFile> {
    const path = join(pool.spillDirectory ?? tmpdir(), `entity-stream-${randomUUID()}`);
    const descriptor = await attempt<number>('made', (done) => fs.open(path, 'wx+', 0o600, done));
    const file = new SpillFile({ pool, descriptor, bytes: 0 });
    await attempt('made', (done) => fs.unlink(path, done)).catch((error: unknown) => {
      file.release();
      throw error;
    });
    return file;
  }

  /** Writes some of the first bytes of `queue`, which it leaves as it is, and gives their count. */
  async append(queue: ChunkBuffer): Promise<number> {
    const holding = this.#holding;
    const size = Math.min(queue.length, STORE_BATCH);
    checkRoom(holding.pool, size);
    this.#count(size);
    const batch = new ChunkBuffer(holding.pool);
    const views: Buffer[] = [];
    queue.shareWith(batch, 0, size);
    batch.addViews(views, size);
    this.retain();
    try {
      const written = await attempt<number>('written', (done) =>
        fs.writev(holding.descriptor, views, this.length, done),
      );
      if (written === 0) throw failure('written', new Error('no byte was taken'));
      this.length += written;
      return written;
    } finally {
      this.#count(this.length - holding.bytes);
      batch.clear();
      this.release();
    }
  }

  async read(position: number, queue: ChunkBuffer): Promise<void> {
    const { pool, descriptor } = this.#holding;
    const wanted = Math.min(this.length - position, STORE_BATCH);
    const chunks = Array.from({ length: Math.min(Math.ceil(wanted / pool.chunkSize), MAX_CHUNKS) }, () =>
      pool.acquire(),
    );
    const views = chunks.map(({ bytes }, i) => bytes.subarray(0, wanted - i * pool.chunkSize));
    this.retain();
    try {
      const count = await attempt<number>('read', (done) => fs.readv(descriptor, views, position, done));
      if (count === 0) throw failure('read', new Error('it has become shorter'));
      for (let i = 0; i * pool.chunkSize < count; i++) {
        queue.writeShared(chunks[i]!, 0, Math.min(pool.chunkSize, count - i * pool.chunkSize));
      }
    } finally {
      for (const chunk of chunks) chunk.release();
      this.release();
    }
  }

  retain(): void {
    this.#references++;
  }

  release(): void {
    if (--this.#references > 0) return;
    lost.unregister(this);
    free(this.#holding);
  }

  #count(bytes: number): void {
    this.#holding.bytes += bytes;
    this.#holding.pool.spilledBytes += bytes;
  }
}

/** Throws unless the files of `pool` may hold `bytes` more. */
export function checkRoom({ spilledBytes, maxSpilledBytes }: ChunkPool, bytes: number): void {
  if (spilledBytes + bytes <= maxSpilledBytes) return;
  const message = `Entities on disk would hold more than maxSpilledBytes (${maxSpilledBytes}). Try again later, or raise the limit.`;
  throw new ProcessingError('ERR_POOL_EXHAUSTED', message);
}

function free({ pool, descriptor, bytes }: Holding): void {
  pool.spilledBytes -= bytes;
  // The descriptor is gone even after an error, and nobody wants the bytes any more.
  fs.close(descriptor, () => {});
}

function attempt<T>(what: string, call: (done: (error: Error | null, result?: T) => void) => void): Promise<T> {
  return new Promise<T>((resolve, reject) => call((error, result) => (error ? reject(error) : resolve(result!)))).catch(
    (cause: unknown) => Promise.reject(failure(what, cause)),
  );
}

function failure(what: string, cause: unknown): ProcessingError {
  const message = `The temporary file for the entity cannot be ${what}: ${(cause as NodeJS.ErrnoException).code ?? messageOf(cause)}.`;
  return new ProcessingError('ERR_POOL_EXHAUSTED', message, { cause, advice: "Check the pool's spillDirectory." });
}
