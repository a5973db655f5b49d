import type { Readable, Writable } from 'node:stream';
import { inspect, type InspectOptions } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { checkCount, checkLimit, checkType, show, showPublic } from '../base/arguments.ts';
import { type ChunkPool, poolOf } from '../buffer/chunk-pool.ts';
import { IllegalStateError, ProcessingError } from '../base/errors.ts';
import { warnOfUnknownOptions } from '../base/option-names.ts';
import { nextTurn } from '../base/turn.ts';
import { Channel, type EntityStreamState, HIGH_WATER_MARK } from './channel.ts';
import { EntityWriter } from './entity-writer.ts';
import { lineAttempt } from './lines.ts';
import { pipeInto, readableOf, visitChunks, webStreamOf } from './sinks.ts';
import { type ByteSource, connect } from './sources.ts';
import { type Attempt, attemptUntilDone, PENDING, takeAll } from './waiting.ts';

const MAX_READ = 2 * HIGH_WATER_MARK;
const MAX_WHOLE = 64 << 20;
const MAX_LINE = 1 << 20;

/** The settings of an {@link EntityStream}. */
export interface EntityStreamOptions {
  /** Where memory comes from. The default is {@link ChunkPool.shared}. */
  pool?: ChunkPool | undefined;
}

/**
 * A stream of bytes that always knows how much of it was taken.
 *
 * Bytes that a method returns are a copy that belongs to the caller; only `forEachChunk` lends. One operation waits
 * at a time. Methods that return a promise reject and never throw.
 *
 * @example
 * ```ts
 * const stream = EntityStream.from(socket);
 * while (!(await stream.isEmpty())) {
 *   const size = (await stream.readExactly(4)).readUInt32BE();
 *   handle(await stream.readExactly(size));
 * }
 * ```
 */
export class EntityStream implements AsyncIterable<Buffer> {
  /** @internal A tap or a guard replaces it with the output of its relay. */
  channel: Channel;

  private constructor(channel: Channel) {
    this.channel = channel;
  }

  /** @internal */
  static over(channel: Channel): EntityStream {
    return new EntityStream(channel);
  }

  /** A stream of the bytes of `source`, which it takes over. An `EntityStream` is returned as it is. */
  static from(source: ByteSource, options?: EntityStreamOptions): EntityStream {
    if (source instanceof EntityStream) return source;
    const channel = Channel.empty(poolIn(options));
    connect(source, channel);
    return new EntityStream(channel);
  }

  /** A stream, and the writer that fills it. */
  static create(options?: EntityStreamOptions): { stream: EntityStream; writer: EntityWriter } {
    const channel = Channel.empty(poolIn(options));
    return { stream: new EntityStream(channel), writer: EntityWriter.into(channel) };
  }

  /** How far the stream has been taken. An empty stream is `'fresh'` until a read meets its end. */
  get state(): EntityStreamState {
    return this.channel.state;
  }

  /** The count of bytes taken so far. */
  get position(): number {
    return this.channel.position;
  }

  /** Whether this is a stream over a buffered entity, which {@link EntityStream.reset} can rewind. */
  get resettable(): boolean {
    return this.channel.snapshot !== undefined;
  }

  /** The count of bytes that can be taken without waiting. 0 does not mean that the stream has ended. */
  available(): number {
    this.channel.pull();
    return this.channel.closed ? 0 : this.channel.buffer.length;
  }

  /** The next `count` bytes, and fewer only at the end. Takes nothing. */
  async peek(count: number): Promise<Buffer> {
    checkCount('count', count);
    const { channel } = this;
    return attemptUntilDone(channel, () => {
      const { buffer } = channel;
      if (buffer.length >= count || channel.ended) return buffer.copyOf(Math.min(count, buffer.length));
      channel.checkUnfailed();
      return PENDING;
    });
  }

  /** Up to `count` of the bytes that are here now. Takes nothing. */
  tryPeek(count: number): Buffer {
    checkLimit('count', count);
    const available = this.available();
    if (available === 0) this.channel.checkHealthy();
    return this.channel.buffer.copyOf(Math.min(count, available));
  }

  /** The next byte, or -1 at the end. Takes nothing. */
  async peekByte(): Promise<number> {
    const { channel } = this;
    return attemptUntilDone(channel, () => channel.buffer.front(1)[0] ?? (channel.ended ? -1 : PENDING));
  }

  /** Whether no byte is left. Waits for the next byte or the end, and takes nothing. */
  async isEmpty(): Promise<boolean> {
    return (await this.peekByte()) < 0;
  }

  /** The next bytes, `max` at most, or `null` at the end. */
  async read(max: number = MAX_READ): Promise<Buffer | null> {
    checkLimit('max', max);
    return inTurn(this.channel, () => this.#take(max));
  }

  /** Like {@link EntityStream.read}, but gives `undefined` where that would wait. */
  tryRead(max: number = MAX_READ): Buffer | null | undefined {
    checkLimit('max', max);
    this.channel.checkIdle();
    this.channel.pull();
    const bytes = this.#take(max);
    if (bytes === PENDING) this.channel.checkHealthy();
    this.channel.pull();
    return bytes === PENDING ? undefined : bytes;
  }

  /** Copies the next bytes into `target`, and gives their count: 0 at the end. */
  async readInto(target: Uint8Array): Promise<number> {
    if (!isUint8Array(target)) throw new TypeError(`target must be a Uint8Array, not ${show(target)}.`);
    const { channel } = this;
    return inTurn(channel, () => {
      const count = Math.min(target.length, channel.buffer.length);
      if (count === 0) return target.length === 0 || this.#meetsEnd() ? 0 : PENDING;
      channel.buffer.copyTo(target, count);
      channel.advance(count);
      return count;
    });
  }

  /** Exactly `count` bytes. With fewer left it rejects with `ERR_ENTITY_TRUNCATED`, and takes none. */
  async readExactly(count: number): Promise<Buffer> {
    checkCount('count', count);
    const { channel } = this;
    return inTurn(channel, () => {
      const { length } = channel.buffer;
      if (length >= count) return this.#takeExactly(count);
      if (!channel.ended) return PENDING;
      const message = `${count} bytes were wanted at byte ${channel.position}, but only ${length} are left.`;
      throw channel.restate(new ProcessingError('ERR_ENTITY_TRUNCATED', message));
    });
  }

  /** Drops `count` bytes, and gives how many that was: fewer only at the end. */
  async skip(count: number): Promise<number> {
    checkLimit('count', count);
    const { channel } = this;
    let skipped = 0;
    return attemptUntilDone(channel, () => {
      const step = Math.min(count - skipped, channel.buffer.length);
      channel.advance(step);
      skipped += step;
      return skipped === count || this.#meetsEnd() ? skipped : PENDING;
    });
  }

  /**
   * The rest of the stream. If that is over `limit` it rejects with `ERR_ENTITY_TOO_LARGE`, and takes nothing.
   *
   * @param limit - 64 MiB by default, or `maxEntitySize` for the stream that a reader gets.
   */
  async readAll(limit?: number): Promise<Buffer> {
    const { channel } = this;
    if (limit !== undefined) return takeAll(channel, checkLimit('limit', limit));
    return takeAll(channel, channel.limit === Infinity ? MAX_WHOLE : channel.limit);
  }

  /**
   * The next line of UTF-8 without its LF or CRLF, or `null` at the end. A byte-order mark at the start of the
   * stream is dropped.
   *
   * @param limit - The longest line, in bytes. The default is 1 MiB.
   */
  async readLine(limit: number = MAX_LINE): Promise<string | null> {
    return inTurn(this.channel, lineAttempt(this.channel, checkLimit('limit', limit)));
  }

  /**
   * Calls `visit` with every remaining chunk, with no copy. The view is borrowed until `visit` returns or its
   * promise settles: do not keep or change it. If `visit` throws, the stream is closed.
   */
  forEachChunk(visit: (view: Buffer) => unknown): Promise<void> {
    try {
      return visitChunks(this.channel, checkType('The callback', visit, 'function'));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Writes the rest to `sink` with back-pressure and ends it, or destroys it if the source fails. */
  async pipeTo(sink: Writable): Promise<void> {
    if (typeof (sink as Partial<Writable> | undefined)?.write !== 'function') {
      throw new TypeError(
        `pipeTo() takes a Node Writable, not ${show(sink)}. Wrap a web stream in Writable.fromWeb().`,
      );
    }
    return pipeInto(this.channel, sink);
  }

  /** The rest as a Node stream. Destroying that closes this one. */
  toReadable(): Readable {
    return readableOf(this);
  }

  /** The rest as a web stream. Cancelling that closes this one. */
  toReadableStream(): ReadableStream<Uint8Array> {
    return webStreamOf(this);
  }

  /** The rest, piece by piece. Leaving the loop early closes the stream. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return {
      next: async () => {
        const value = await this.read();
        return value === null ? { done: true, value: undefined } : { done: false, value };
      },
      return: () => {
        this.close();
        return Promise.resolve({ done: true, value: undefined });
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  /** Goes back to the first byte of a buffered entity. */
  reset(): void {
    const { snapshot } = this.channel;
    if (snapshot !== undefined) return this.channel.rewind(snapshot);
    throw new IllegalStateError(
      'ERR_ENTITY_CONSUMED',
      'This stream does not keep what was taken, so it cannot be reset. Call bufferEntity() before getEntity().',
    );
  }

  /** Releases the memory, cancels the source and rejects a waiting read. A consumed stream stays `'consumed'`. */
  close(): void {
    this.channel.close();
  }

  /** The same as {@link EntityStream.close}, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal */
  toJSON(): object {
    return { state: this.state, position: this.position };
  }

  /** @internal */
  [inspect.custom](depth: number | null, options: InspectOptions): string {
    return showPublic(this, depth, options);
  }

  #take(max: number): Buffer | null | typeof PENDING {
    const { length } = this.channel.buffer;
    if (length > 0 || max === 0) return this.#takeExactly(Math.min(max, length));
    return this.#meetsEnd() ? null : PENDING;
  }

  #takeExactly(count: number): Buffer {
    const bytes = this.channel.buffer.copyOf(count);
    this.channel.advance(count);
    return bytes;
  }

  /** For a read that has found the queue empty. */
  #meetsEnd(): boolean {
    if (this.channel.ended) this.channel.finish(0);
    return this.channel.ended;
  }
}

/** Takes bytes that are there at once, as ever. It is the result that waits, so the stream is not busy meanwhile. */
function inTurn<T>(channel: Channel, attempt: Attempt<T>): T | Promise<T> {
  const result = attemptUntilDone(channel, attempt);
  if (!channel.mustWait()) return result;
  return result instanceof Promise ? result.then(afterWaiting) : afterWaiting(result);
}

async function afterWaiting<T>(result: T): Promise<T> {
  await nextTurn();
  return result;
}

function poolIn(options: EntityStreamOptions | undefined): ChunkPool {
  // The pool is the only option, so nothing is misspelt where there is one.
  if (options?.pool === undefined) warnOfUnknownOptions(options);
  return poolOf(options?.pool);
}
