/** Where a chunk goes when its last reference does. */
export interface ChunkHome {
  recycle(chunk: Chunk): void;
  discard(chunk: Chunk): void;
}

const pooledMemory = new WeakSet<ArrayBufferLike>();

/** Allocates memory for a pool, which {@link isPooled} recognises from then on. */
export function allocatePooled(size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  pooledMemory.add(bytes.buffer);
  return bytes;
}

/** Whether `bytes` is a view of any pool's memory, and so only borrowed. */
export function isPooled(bytes: Uint8Array): boolean {
  return pooledMemory.has(bytes.buffer);
}

/**
 * A block of pooled memory, counted by reference.
 *
 * Only the one who took it from the pool writes to it, and never to a range that it has shared. Everyone who reads
 * it holds a reference.
 */
export class Chunk {
  readonly #bytes: Buffer;
  readonly #home: ChunkHome;
  #references = 1;
  #reusable = true;

  constructor(bytes: Buffer, home: ChunkHome) {
    this.#bytes = bytes;
    this.#home = home;
  }

  get bytes(): Buffer {
    if (this.#references === 0) throw new Error('A pooled chunk was used after its release.');
    return this.#bytes;
  }

  /** Whether the caller's reference is the only one, so that it may write anywhere again. */
  get isExclusive(): boolean {
    return this.#references === 1 && this.#reusable;
  }

  retain(): this {
    if (this.#references === 0) throw new Error('A pooled chunk was used after its release.');
    this.#references++;
    return this;
  }

  release(): void {
    if (this.#references === 0) throw new Error('A pooled chunk was released twice.');
    if (--this.#references > 0) return;
    if (this.#reusable) this.#home.recycle(this);
    else this.#home.discard(this);
  }

  /** Releases a chunk that someone may still read or write. It goes to the garbage collector, not the pool. */
  abandon(): void {
    this.#reusable = false;
    this.release();
  }

  /** Hands a released chunk out again. */
  revive(): this {
    this.#references = 1;
    return this;
  }

  /** Overwrites a released chunk, and returns a released twin, so that stale references to this one keep throwing. */
  poison(): Chunk {
    const twin = new Chunk(this.#bytes.fill(0xdb), this.#home);
    twin.#references = 0;
    return twin;
  }
}
