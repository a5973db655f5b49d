import type { Share } from './budget.ts';
import { ChunkBuffer } from './chunk-buffer.ts';
import type { ChunkPool } from './chunk-pool.ts';
import type { Store } from './store.ts';

/**
 * The bytes of a buffered entity, kept in memory or in a store to be read any number of times.
 *
 * It owns their references. Cursors hold none, so their users check `released` before they read.
 */
export class Snapshot {
  /** Where its bytes lie, unless that is in memory. */
  readonly store: Store | undefined;
  readonly #bytes: ChunkBuffer;
  #share: Share | undefined;
  #watchers: Set<() => void> | undefined;
  released = false;

  /** Takes all of `buffer`. */
  constructor(buffer: ChunkBuffer, store?: Store) {
    this.#bytes = buffer.detach();
    this.store = store;
  }

  /** Takes over a reference to `store`. */
  static stored(store: Store, pool: ChunkPool): Snapshot {
    return new Snapshot(new ChunkBuffer(pool), store);
  }

  /** Takes all of `buffer` and counts it against `maxHeldBytes`, or throws and takes nothing. */
  static held(buffer: ChunkBuffer): Snapshot {
    const { budget } = buffer.pool;
    budget.check(buffer.length);
    const share = budget.open();
    budget.resize(share, buffer.length);
    const snapshot = new Snapshot(buffer);
    snapshot.#share = share;
    return snapshot;
  }

  get length(): number {
    return this.store?.length ?? this.#bytes.length;
  }

  /** Over the bytes that are in memory. */
  cursor(): ChunkBuffer {
    return this.#bytes.cursor();
  }

  /** Calls `watcher` at the release, unless {@link unwatch} comes first. */
  watch(watcher: () => void): void {
    (this.#watchers ??= new Set()).add(watcher);
  }

  unwatch(watcher: () => void): void {
    this.#watchers?.delete(watcher);
  }

  release(): void {
    if (!this.released) this.store?.release();
    this.released = true;
    if (this.#share !== undefined) this.#bytes.pool.budget.close(this.#share);
    this.#share = undefined;
    this.#bytes.clear();
    if (this.#watchers !== undefined) for (const watcher of this.#watchers) watcher();
  }
}
