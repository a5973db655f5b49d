import { checkCount, show } from '../base/arguments.ts';
import type { Chunk } from '../buffer/chunk.ts';
import { IllegalStateError } from '../base/errors.ts';
import { type Channel, closedError } from './channel.ts';
import { bytesOf } from './sources.ts';

/**
 * The writing end of an {@link EntityStream}.
 *
 * It owns the chunk that it reserves from, and hands out only the part that it has not committed.
 *
 * @example
 * ```ts
 * const { stream, writer } = EntityStream.create();
 * for (const row of rows) if (!writer.write(row)) await writer.drained();
 * writer.end();
 * ```
 */
export class EntityWriter {
  /** @internal Whoever holds a writer has no other way to send a head ahead of its body. */
  readonly firstByteWait = 0;
  readonly #channel: Channel;
  #finished = false;
  #full = false;
  #drain: { promise: Promise<void>; settle: () => void } | undefined;
  #chunk: Chunk | undefined;
  #committed = 0;
  #reserved: Buffer | undefined;
  #min = 0;

  private constructor(channel: Channel) {
    this.#channel = channel;
  }

  /** @internal */
  static into(channel: Channel): EntityWriter {
    const writer = new EntityWriter(channel);
    channel.attach(writer);

    return writer;
  }

  /**
   * Queues bytes, or a string as UTF-8. Bytes may be adopted, so do not change them afterwards.
   *
   * @returns False if the reader is behind or gone: await {@link EntityWriter.drained} before you write more.
   */
  write(data: Uint8Array | string): boolean {
    const bytes = bytesOf(data);
    if (bytes === undefined) throw new TypeError(`write() takes bytes or a string, not ${show(data)}.`);
    this.#checkWritable();
    if (!this.#channel.open) return false;
    this.#channel.buffer.write(bytes);
    return this.#arrived();
  }

  /**
   * Lends at least `min` bytes of pooled memory to fill in place. The view is valid until the next call of
   * `commit`, `reserve` or `end`, even if the stream is closed meanwhile.
   */
  reserve(min = 1): Buffer {
    this.#min = checkCount('min', min);
    this.#checkWritable();
    const { pool } = this.#channel.buffer;
    if (min > pool.chunkSize || !this.#channel.open) {
      this.#releaseChunk();
      return (this.#reserved = Buffer.alloc(Math.max(min, pool.smallSize)));
    }
    if (this.#chunk?.isExclusive) this.#committed = 0;
    if (this.#chunk === undefined || pool.chunkSize - this.#committed < Math.max(min, 1)) {
      this.#releaseChunk();
      this.#chunk = pool.acquire();
      // The caller can read this memory, and commit more of it than it has filled.
      this.#chunk.bytes.fill(0);
    }
    return (this.#reserved = this.#chunk.bytes.subarray(this.#committed));
  }

  /**
   * Queues the first `count` bytes of what {@link EntityWriter.reserve} lent.
   *
   * @returns The same as {@link EntityWriter.write}.
   */
  commit(count: number): boolean {
    checkCount('count', count);
    this.#checkWritable();
    const reserved = this.#reserved;
    if (reserved === undefined || count > reserved.length) {
      throw new RangeError(`Cannot commit ${count} bytes: ${reserved?.length ?? 'none'} are reserved.`);
    }
    this.#reserved = undefined;
    if (!this.#channel.open) return false;
    const { buffer } = this.#channel;
    // Large reservations that are barely filled would each pin their memory, unseen by back-pressure.
    if (count * 8 < this.#min) buffer.writeCopyOf(reserved, 0, count);
    else if (this.#chunk === undefined) buffer.write(reserved.subarray(0, count));
    else buffer.writeShared(this.#chunk, this.#committed, (this.#committed += count));
    return this.#arrived();
  }

  /** Resolves when the reader wants more. Rejects with `ERR_ENTITY_CLOSED` if it has closed the stream. */
  drained(): Promise<void> {
    if (!this.#finished && !this.#channel.open) return Promise.reject(closedError());
    if (!this.#full) return Promise.resolve();
    if (this.#drain === undefined) {
      let settle!: () => void;
      const promise = new Promise<void>((resolve, reject) => {
        settle = () => (this.#finished || this.#channel.open ? resolve() : reject(closedError()));
      });
      this.#drain = { promise, settle };
    }
    return this.#drain.promise;
  }

  /** Ends the stream after what was written. Does nothing if the stream has already ended, failed or been closed. */
  end(): void {
    this.#reserved = undefined;
    this.#finished = true;
    this.cancel();
    this.#channel.end();
  }

  /** Fails the stream: a read that needs more than was written rejects, with `error` as its cause. */
  fail(error: unknown): void {
    this.#finished = true;
    this.cancel();
    this.#channel.fail(error);
  }

  #checkWritable(): void {
    if (!this.#finished) return;
    throw new IllegalStateError('ERR_ENTITY_CLOSED', 'The writer was already ended. Write before end() or fail().');
  }

  #arrived(): boolean {
    const wanted = this.#channel.arrived();
    if (wanted) this.resume();
    else this.#full = true;
    return wanted;
  }

  /** @internal Says how many bytes will be written in all, so that they are sent with a `Content-Length`. */
  declare(length: number): void {
    this.#channel.declare(length);
  }

  /** @internal The reader wants more. */
  resume(): void {
    this.#full = false;
    this.#drain?.settle();
    this.#drain = undefined;
  }

  /** @internal Nothing more will be queued. */
  cancel(): void {
    // A read into the reserved memory may still be under way.
    if (this.#reserved !== undefined) {
      this.#chunk?.abandon();
      this.#chunk = undefined;
    }
    this.#releaseChunk();
    this.resume();
  }

  #releaseChunk(): void {
    this.#chunk?.release();
    this.#chunk = undefined;
    this.#committed = 0;
  }
}
