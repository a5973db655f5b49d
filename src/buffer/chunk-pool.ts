import { resolve } from 'node:path';
import { checkCount, checkLimit, checkOptions, checkType, show } from '../base/arguments.ts';
import { Budget } from './budget.ts';
import { allocatePooled, Chunk, type ChunkHome } from './chunk.ts';

/** The settings of a {@link ChunkPool}. */
export interface ChunkPoolOptions {
  /** The size of a chunk, and so of a socket read into the pool. The default is 128 KiB. */
  chunkSize?: number | undefined;
  /** The most memory that waits for reuse. The default is 32 MiB. */
  maxIdleBytes?: number | undefined;
  /** The most that all entities being read whole or buffered may hold together. The default is no limit. */
  maxHeldBytes?: number | undefined;
  /** Where `bufferEntity({ spillUpTo })` makes its temporary files. The default is the system's directory for those. */
  spillDirectory?: string | undefined;
  /** The most that all temporary files may hold together. The default is 8 GiB. */
  maxSpilledBytes?: number | undefined;
  /** Overwrites released chunks, and reports a lost one as a process warning with the stack that took it. */
  debug?: boolean | undefined;
}

/** What a {@link ChunkPool} holds, and how well it has served. */
export interface ChunkPoolStats {
  /** Chunks that hold bytes or wait for them. */
  inUse: number;
  /** Chunks that wait for reuse. */
  idle: number;
  /** Times that an idle chunk was used again. */
  hits: number;
  /** Times that a chunk had to be allocated. */
  misses: number;
  /** Bytes in entities that are being read whole or are buffered. */
  heldBytes: number;
  /** Bytes in temporary files. */
  spilledBytes: number;
}

/**
 * Memory for entities, in chunks of one size that are used again and again.
 *
 * A chunk is in use, idle or left to the garbage collector. Nothing refers to an idle one but the pool.
 *
 * @example
 * ```ts
 * const pool = new ChunkPool({ maxHeldBytes: 256 << 20 });
 * const upstream = new Client('http://127.0.0.1:9000', { pool });
 * ```
 */
export class ChunkPool {
  /** The default of every `pool` option. */
  static readonly shared: ChunkPool = new ChunkPool();

  /** @internal */
  readonly chunkSize: number;
  /** @internal Fewer bytes than this do not earn a chunk: they would pin over eight times their size. */
  readonly smallSize: number;
  /** @internal */
  readonly budget: Budget;
  /** @internal */
  readonly spillDirectory: string | undefined;
  /** @internal */
  readonly maxSpilledBytes: number;
  /** @internal */
  spilledBytes = 0;

  readonly #maxIdle: number;
  readonly #debug: boolean;
  // Last in, first out: the chunk that was used last is the likeliest to be in the processor's cache.
  readonly #idle: Chunk[] = [];
  #inUse = 0;
  #hits = 0;
  #misses = 0;

  readonly #lost = new FinalizationRegistry<string | undefined>((stack) => {
    this.#inUse--;
    if (stack === undefined) return;
    process.emitWarning('A pooled chunk was never released. Close the stream or message that held it.', {
      code: 'ENTITY_STREAM_LEAK',
      detail: stack,
    });
  });

  readonly #home: ChunkHome = {
    recycle: (chunk) => {
      const keep = this.#idle.length < this.#maxIdle;
      if (keep && !this.#debug) this.#inUse--;
      else this.#home.discard(chunk);
      const next = this.#debug ? chunk.poison() : chunk;
      if (keep) this.#idle.push(next);
    },
    discard: (chunk) => {
      this.#inUse--;
      this.#lost.unregister(chunk);
    },
  };

  constructor(options: ChunkPoolOptions = {}) {
    checkOptions(options);
    const { chunkSize = 128 * 1024, maxIdleBytes = 32 << 20, maxHeldBytes = Infinity, debug = false } = options;
    this.chunkSize = checkCount('chunkSize', chunkSize, 1);
    this.smallSize = Math.ceil(chunkSize / 8);
    this.budget = new Budget(checkLimit('maxHeldBytes', maxHeldBytes));
    this.#maxIdle = Math.floor(checkLimit('maxIdleBytes', maxIdleBytes) / chunkSize);
    this.#debug = checkType('debug', debug, 'boolean');
    const { spillDirectory, maxSpilledBytes = 8 * 2 ** 30 } = options;
    // Now, so that a later chdir() does not move it.
    if (spillDirectory !== undefined)
      this.spillDirectory = resolve(checkType('spillDirectory', spillDirectory, 'string'));
    this.maxSpilledBytes = checkLimit('maxSpilledBytes', maxSpilledBytes);
  }

  /** The pool's counters at this moment. */
  stats(): ChunkPoolStats {
    return {
      inUse: this.#inUse,
      idle: this.#idle.length,
      hits: this.#hits,
      misses: this.#misses,
      heldBytes: this.budget.held,
      spilledBytes: this.spilledBytes,
    };
  }

  /** @internal A chunk with one reference. It holds whatever was last written to it. */
  acquire(): Chunk {
    const idle = this.#idle.pop();
    const chunk = idle?.revive() ?? new Chunk(allocatePooled(this.chunkSize), this.#home);
    this.#inUse++;
    if (idle) this.#hits++;
    else this.#misses++;
    if (this.#debug) this.#lost.register(chunk, new Error('The chunk was taken here').stack, chunk);
    else if (!idle) this.#lost.register(chunk, undefined, chunk);
    return chunk;
  }
}

/** The `pool` option, checked and with its default. */
export function poolOf(pool: unknown): ChunkPool {
  if (pool === undefined) return ChunkPool.shared;
  if (pool instanceof ChunkPool) return pool;
  throw new TypeError(`pool must be a ChunkPool, not ${show(pool)}.`);
}
