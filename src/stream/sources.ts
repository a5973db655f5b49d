import { Buffer } from 'node:buffer';
import { ReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { show } from '../base/arguments.ts';
import { isPooled } from '../buffer/chunk.ts';
import { listen } from '../base/contain.ts';
import { IllegalStateError } from '../base/errors.ts';
import { afterTurn, nextTurn, Pace } from '../base/turn.ts';
import { isBlob, storeOf } from '../buffer/store.ts';
import type { Channel, Source } from './channel.ts';
import { FILE_WAIT, StoreReader } from './store-reader.ts';

/** Anything that an entity's bytes can come from. Strings are written as UTF-8. */
export type ByteSource =
  | string
  | Uint8Array
  | ArrayBuffer
  | Blob
  | Iterable<Uint8Array | string>
  | AsyncIterable<Uint8Array | string>
  | Readable
  | ReadableStream<Uint8Array | string>;

/** Marks a class whose `toString()` is its form on the wire, so that a source may deliver it in place of text. */
export const IS_WIRE_TEXT: unique symbol = Symbol('isWireText');

/** `value` as a Buffer over the same memory, if it is bytes or a string. */
export function bytesOf(value: unknown): Buffer | undefined {
  if (Buffer.isBuffer(value)) return value;
  if (typeof value === 'string') return Buffer.from(value);
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return isAnyArrayBuffer(value) ? Buffer.from(value) : undefined;
}

/** Whether `value` delivers its bytes over time. */
export function isAsyncSource(value: unknown): value is AsyncIterable<Uint8Array | string> {
  return typeof value === 'object' && value !== null && (Symbol.asyncIterator in value || isWebStream(value));
}

/** Makes `source` fill `channel`. Nothing is asked of it before the channel's consumer wants bytes. */
export function connect(source: ByteSource, channel: Channel): void {
  const bytes = bytesOf(source);
  if (bytes !== undefined) {
    channel.buffer.write(bytes);
    return channel.end();
  }
  if (typeof source === 'object' && source !== null) {
    if (Array.isArray(source))
      return channel.attach(new IteratorSource([...(source as unknown[])].map(owned).values(), channel));
    if (isReadable(source)) return new EagerSource(source, channel).start();
    if (isWebStream(source)) return channel.attach(new IteratorSource(webIterator(source), channel));
    if (Symbol.asyncIterator in source) {
      return channel.attach(new IteratorSource(source[Symbol.asyncIterator](), channel));
    }
    if (Symbol.iterator in source) return channel.attach(new IteratorSource(source[Symbol.iterator](), channel));
    if (isBlob(source)) {
      channel.declare(source.size);
      return channel.attach(new StoreReader(storeOf(source), channel));
    }
  }
  throw new TypeError(
    `The source must be bytes, a string, a Blob, an iterable, a Readable or a ReadableStream, not ${show(source)}.`,
  );
}

/** A piece of an array, checked and safe to read later: by then a borrowed view would show other bytes. */
function owned(piece: unknown): Buffer | string {
  if (typeof piece === 'string') return piece;
  const bytes = bytesOf(piece);
  if (bytes === undefined) throw notBytes(piece);
  return isPooled(bytes) ? Buffer.from(bytes) : bytes;
}

function wireTextOf(piece: unknown): Buffer | undefined {
  return IS_WIRE_TEXT in Object(piece) ? Buffer.from(String(piece)) : undefined;
}

function notBytes(piece: unknown): TypeError {
  return new TypeError(`A source must deliver bytes or strings, not ${show(piece)}.`);
}

function isReadable(value: object): value is Readable {
  return 'readableEnded' in value && 'pause' in value;
}

function isWebStream(value: object): value is ReadableStream<Uint8Array | string> {
  return typeof (value as Partial<ReadableStream>).getReader === 'function';
}

/** Queues one piece of a source. False means: pause. */
function deliver(channel: Channel, piece: unknown, source: Source): boolean {
  if (!channel.open) return false;
  const bytes = bytesOf(piece) ?? wireTextOf(piece);
  if (bytes !== undefined) {
    channel.buffer.write(bytes);
    return channel.arrived();
  }
  channel.fail(notBytes(piece));
  source.cancel();
  return false;
}

/**
 * Whether a source that has just delivered must wait for its turn. With no consumer at work it stops by itself, at the
 * high-water mark. A piece that was empty counts too.
 */
function mustWait(channel: Channel, pace: Pace, receivedBefore: number): boolean {
  return pace.mustWait(channel.received - receivedBefore || 1) && channel.busy;
}

/** Feeds a channel from a Node stream, whose chunks it adopts. */
export class ReadableSource<R extends Readable = Readable> implements Source {
  protected readonly readable: R;
  protected readonly channel: Channel;
  readonly #pace = new Pace();

  constructor(readable: R, channel: Channel) {
    this.readable = readable;
    this.channel = channel;
  }

  get firstByteWait(): number | undefined {
    return this.readable instanceof ReadStream ? FILE_WAIT : undefined;
  }

  start(): void {
    const { readable, channel } = this;
    channel.attach(this);

    readable.on('error', (error) => channel.fail(error));
    if (readable.readableEnded) {
      if (!readable.readableDidRead) return channel.end();
      const message = 'The Readable was already read to its end. Hand it over before anything else reads it.';
      return channel.fail(new IllegalStateError('ERR_ENTITY_CONSUMED', message));
    }
    if (readable.destroyed || readable.errored) return this.closed();
    readable.pause().on('close', () => this.closed());
    listen(channel, readable, 'end', () => this.ended());
    listen(channel, readable, 'data', (piece: unknown) => this.#receive(piece));
  }

  resume(): void {
    this.readable.resume();
  }

  cancel(): void {
    this.readable.destroy();
  }

  protected ended(): void {
    this.channel.end();
  }

  protected closed(): void {
    const { readable, channel } = this;
    if (channel.open) channel.fail(readable.errored ?? new Error('The source was closed before its end.'));
  }

  #receive(piece: unknown): void {
    const { readable, channel } = this;
    const { received } = channel;
    const encoding = readable.readableEncoding;
    const bytes = encoding && typeof piece === 'string' ? Buffer.from(piece, encoding) : piece;
    const isWanted = deliver(channel, bytes, this);
    if (!channel.open) return;
    if (!isWanted) readable.pause();
    else if (mustWait(channel, this.#pace, received)) {
      readable.pause();
      afterTurn(channel, () => channel.open && readable.resume());
    }
  }
}

/** Takes what a Readable has buffered within the call that asks, and its end too, and not a tick later for each. */
class EagerSource extends ReadableSource<Readable & { _readableState?: { ended?: boolean } }> {
  #isReading = false;

  override resume(): void {
    const { readable } = this;
    readable.resume();
    if (this.#isReading) return;
    this.#isReading = true;
    try {
      while (readable.readableFlowing === true && readable.readableLength > 0 && readable.read() !== null);
    } finally {
      this.#isReading = false;
    }
    if (readable.readableLength === 0 && readable._readableState?.ended && !readable.destroyed) this.ended();
  }
}

type Step = IteratorResult<unknown, unknown>;

interface AnyIterator {
  next(): Step | PromiseLike<Step>;
  return?(): unknown;
}

/** Unlike a ReadableStream's own iterator, this one cancels while a read is waiting. */
function webIterator(stream: ReadableStream<unknown>): AnyIterator {
  const reader = stream.getReader();
  return { next: () => reader.read(), return: () => reader.cancel() };
}

/** Feeds a channel from an iterator. A synchronous one is read without a promise. */
class IteratorSource implements Source {
  readonly #iterator: AnyIterator;
  readonly #channel: Channel;
  readonly #pace = new Pace();
  /** The first half of a character that the last string has cut. */
  #half = '';
  #running = false;

  constructor(iterator: AnyIterator, channel: Channel) {
    this.#iterator = iterator;
    this.#channel = channel;
  }

  resume(): void {
    if (!this.#running) void this.#run();
  }

  cancel(): void {
    // Later, because a generator cannot be told to return from inside itself. Nobody is left to hear a failure.
    Promise.resolve()
      .then(() => this.#iterator.return?.())
      .catch(() => {});
  }

  #wholeCharacters(piece: string): string {
    const text = this.#half + piece;
    const isCut = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800;
    this.#half = isCut ? text.slice(-1) : '';
    return isCut ? text.slice(0, -1) : text;
  }

  /** Its other half has not come, so it is written as U+FFFD. */
  #dropHalf(): void {
    if (this.#channel.open) this.#channel.buffer.write(Buffer.from(this.#half));
    this.#half = '';
  }

  async #run(): Promise<void> {
    const channel = this.#channel;
    this.#running = true;
    try {
      while (channel.open) {
        const next = this.#iterator.next();
        const step = 'then' in next ? await next : next;
        if (this.#half !== '' && (step.done || typeof step.value !== 'string')) this.#dropHalf();
        if (step.done) return channel.end();
        const { received } = channel;
        const piece = typeof step.value === 'string' ? this.#wholeCharacters(step.value) : step.value;
        if (!deliver(channel, piece, this)) return;
        if (mustWait(channel, this.#pace, received)) await nextTurn();
      }
    } catch (error) {
      channel.fail(error);
    } finally {
      this.#running = false;
    }
  }
}
