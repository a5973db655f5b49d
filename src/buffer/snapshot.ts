import type { Share } from './budget.ts';
import type { ChunkBuffer } from './chunk-buffer.ts';

/**
 * The bytes of a buffered entity, kept to be read any number of times.
 *
 * It owns their references. Cursors hold none, so their users check `released` before they read.
 */
export class Snapshot {
  readonly #bytes: ChunkBuffer;
  #share: Share | undefined;
  #watchers: Set<() => void> | undefined;
  released = false;

  /** Takes all of `buffer`. */
  constructor(buffer: ChunkBuffer) {
    this.#bytes = buffer.detach();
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
    this.released = true;
    if (this.#share !== undefined) this.#bytes.pool.budget.close(this.#share);
    this.#share = undefined;
    this.#bytes.clear();
    if (this.#watchers !== undefined) for (const watcher of this.#watchers) watcher();
  }
}
