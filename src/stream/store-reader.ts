import { contained } from '../base/contain.ts';
import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { Store } from '../buffer/store.ts';
import type { Channel, Source } from './channel.ts';

/** A file gives a byte or an error however busy the disk is, but a path may name a pipe. */
export const FILE_WAIT = 10_000;

/** Feeds a channel from a store, from its first byte. It holds a reference until it has finished or is cancelled. */
export class StoreReader implements Source {
  readonly firstByteWait = FILE_WAIT;
  readonly #store: Store;
  readonly #channel: Channel;
  #position = 0;
  #state: 'paused' | 'reading' | 'done' = 'paused';

  constructor(store: Store, channel: Channel) {
    store.retain();
    this.#store = store;
    this.#channel = channel;
  }

  resume(): void {
    if (this.#state !== 'paused') return;
    const channel = this.#channel;
    if (this.#position === this.#store.length) return this.#finish();
    this.#state = 'reading';
    // Not into the channel, which may be closed or rewound before the bytes are there.
    const batch = new ChunkBuffer(channel.buffer.pool);
    this.#store
      .read(this.#position, batch)
      .then(
        contained(channel, () => this.#deliver(batch)),
        (error: unknown) => this.#fail(error),
      )
      .finally(() => batch.clear());
  }

  cancel(): void {
    this.#stop();
  }

  /** Called after the last byte. */
  protected ended(): void {
    this.#channel.end();
  }

  #deliver(batch: ChunkBuffer): void {
    if (this.#state === 'done') return;
    const channel = this.#channel;
    this.#position += batch.length;
    batch.shareWith(channel.buffer, 0, batch.length);
    if (this.#position === this.#store.length) return this.#finish();
    this.#state = 'paused';
    if (channel.arrived()) this.resume();
  }

  #finish(): void {
    this.#stop();
    this.ended();
  }

  #fail(error: unknown): void {
    if (this.#state === 'done') return;
    this.#stop();
    this.#channel.fail(error);
  }

  #stop(): void {
    if (this.#state !== 'done') this.#store.release();
    this.#state = 'done';
  }
}
