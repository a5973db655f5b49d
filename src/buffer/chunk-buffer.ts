import { Buffer } from 'node:buffer';
import type { ChunkPool } from './chunk-pool.ts';
import { type Chunk, isPooled } from './chunk.ts';

/** A queue of tiny views costs more to walk than their bytes cost to copy. */
const COALESCE_LIMIT = 1024;
const EMPTY: Buffer = Buffer.alloc(0);

/** A range of `bytes`. With a `chunk`, the memory is pooled and the segment holds one reference to it. */
interface Segment {
  readonly bytes: Buffer;
  readonly chunk: Chunk | undefined;
  readonly start: number;
  end: number;
  next: Segment | undefined;
}

/** Where a {@link ChunkBuffer} ended at some time. Writes leave it valid. */
export interface Bookmark {
  readonly head: Segment | undefined;
  readonly tail: Segment | undefined;
  readonly tailEnd: number;
  readonly length: number;
}

/**
 * A queue of bytes in adopted, copied or pooled memory.
 *
 * Queued bytes never change. A buffer owns the references of its segments, unless it is a {@link cursor}, which
 * borrows another's and is valid only while that one is left alone.
 *
 * A range keeps all of the memory that it lies in alive. So ranges are copied, and not shared, for as long as the queue
 * would otherwise pin more than twice its bytes and a chunk or two.
 */
export class ChunkBuffer {
  readonly pool: ChunkPool;
  length = 0;
  #head: Segment | undefined;
  #tail: Segment | undefined;
  /** Where the first byte stands in `#head.bytes`. */
  #at = 0;
  #owner = true;
  /** Memory that copies go to, filled up to `end`. It holds a reference of its own. */
  #spare: Segment | undefined;
  /** By how much the memory that the latest segments pin exceeds twice their bytes. */
  #overhead = 0;

  constructor(pool: ChunkPool) {
    this.pool = pool;
  }

  /** Queues `bytes`, without a copy where that pays. The caller must not change them afterwards. */
  write(bytes: Buffer): void {
    const { length } = bytes;
    if (length === 0) return;
    const isTiny = length <= COALESCE_LIMIT && this.#endsSmall();
    if (isTiny || isPooled(bytes)) return this.writeCopyOf(bytes, 0, length);
    const memory = bytes.buffer;
    const newlyPinned = memory === this.#tail?.bytes.buffer ? 0 : memory.byteLength;
    if (!this.#mayPin(newlyPinned, length)) return this.writeCopyOf(bytes, 0, length);
    this.#append(bytes, undefined, 0, length);
    this.#account(newlyPinned, length);
  }

  /** Queues a copy of a range of `source`. */
  writeCopyOf(source: Buffer, start: number, end: number): void {
    while (start < end) {
      let spare = this.#spare;
      if (spare === undefined || spare.end === spare.bytes.length) spare = this.#renewSpare(end - start);
      const count = source.copy(spare.bytes, spare.end, start, end);
      this.#append(spare.bytes, spare.chunk, spare.end, spare.end + count);
      this.#account(0, count);
      spare.end += count;
      start += count;
    }
  }

  /** Queues a range of `chunk`, and retains it unless the range is better copied. */
  writeShared(chunk: Chunk, start: number, end: number): void {
    const length = end - start;
    if (length === 0) return;
    const { bytes } = chunk;
    const newlyPinned = chunk === this.#tail?.chunk ? 0 : bytes.length;
    if (!this.#mayPin(newlyPinned, length)) return this.writeCopyOf(bytes, start, end);
    this.#append(bytes, chunk, start, end);
    this.#account(newlyPinned, length);
  }

  /**
   * Queues the bytes from `start` to `end` in `target` too, by reference.
   *
   * @param since - Where this buffer ended when it had `start` bytes, with nothing skipped since. It saves the walk.
   */
  shareWith(target: ChunkBuffer, start: number, end: number, since?: Bookmark): void {
    let segment = this.#head;
    let at = this.#at;
    let passed = 0;
    if (since !== undefined && since.head === segment) ({ tail: segment, tailEnd: at, length: passed } = since);
    while (segment !== undefined && passed < end) {
      const from = at + Math.max(start - passed, 0);
      const to = Math.min(segment.end, at + end - passed);
      if (from < to && segment.chunk !== undefined) target.writeShared(segment.chunk, from, to);
      else if (from < to) target.write(segment.bytes.subarray(from, to));
      passed += segment.end - at;
      segment = segment.next;
      at = segment?.start ?? 0;
    }
  }

  /** Says that nothing more will be written, so that a small rest need not pin a chunk. */
  seal(): void {
    this.#dropSpare();
    const head = this.#head;
    if (head === undefined || this.length >= this.pool.smallSize) return;
    let pinning: Segment | undefined = head;
    while (pinning !== undefined && pinning.chunk === undefined) pinning = pinning.next;
    if (pinning === undefined) return;
    const bytes = this.copyOf(this.length);
    this.clear();
    this.#append(bytes, undefined, 0, bytes.length);
  }

  /** The pooled chunk behind {@link front}, which a borrower retains. */
  get frontChunk(): Chunk | undefined {
    return this.#head?.chunk;
  }

  /** A borrowed view of the first bytes that lie together, `max` at most. */
  front(max: number): Buffer {
    if (this.#head === undefined) return EMPTY;
    const { bytes, end } = this.#head;
    const length = Math.min(end - this.#at, max);
    return length === bytes.length ? bytes : bytes.subarray(this.#at, this.#at + length);
  }

  /** Adds borrowed views of the first bytes to `views`, until they hold `enough`. */
  addViews(views: Buffer[], enough: number): void {
    for (let segment = this.#head; segment !== undefined && enough > 0; segment = segment.next) {
      const start = segment === this.#head ? this.#at : segment.start;
      const length = Math.min(segment.end - start, enough);
      views.push(length === segment.bytes.length ? segment.bytes : segment.bytes.subarray(start, start + length));
      enough -= length;
    }
  }

  /** Calls `use` with the first `count` bytes in one piece, borrowed until it returns. */
  borrow<T>(count: number, use: (bytes: Buffer) => T): T {
    const front = this.front(count);
    if (front.length === count) return use(front);
    if (count > this.pool.chunkSize) return use(this.copyOf(count));
    const scratch = this.pool.acquire();
    try {
      this.copyTo(scratch.bytes, count);
      return use(scratch.bytes.subarray(0, count));
    } finally {
      scratch.release();
    }
  }

  /** The first `count` bytes, in memory that holds nothing else. */
  copyOf(count: number): Buffer {
    const bytes = Buffer.allocUnsafeSlow(count);
    this.copyTo(bytes, count);
    return bytes;
  }

  /** Copies the first `count` bytes to `target`, from its index `offset` on. */
  copyTo(target: Uint8Array, count: number, offset = 0): void {
    let done = 0;
    for (let segment = this.#head; segment !== undefined && done < count; segment = segment.next) {
      const start = done === 0 ? this.#at : segment.start;
      done += segment.bytes.copy(target, offset + done, start, Math.min(segment.end, start + count - done));
    }
  }

  /** Marks the present end, so that a search can go on from there without walking the queue again. */
  bookmark(): Bookmark {
    return { head: this.#head, tail: this.#tail, tailEnd: this.#tail?.end ?? 0, length: this.length };
  }

  /** The index of the first `byte`, or -1. `searched` marks the end of a vain search, with nothing skipped since. */
  indexOf(byte: number, searched?: Bookmark): number {
    let segment = this.#head;
    let start = this.#at;
    let passed = 0;
    // Sealing may have moved the bytes to another segment.
    if (searched !== undefined && searched.head === segment) {
      ({ tail: segment, tailEnd: start, length: passed } = searched);
    }
    while (segment !== undefined) {
      const index = segment.bytes.subarray(start, segment.end).indexOf(byte);
      if (index >= 0) return passed + index;
      passed += segment.end - start;
      segment = segment.next;
      start = segment?.start ?? 0;
    }
    return -1;
  }

  /** Drops the first `count` bytes. */
  skip(count: number): void {
    this.length -= count;
    let head = this.#head;
    let at = this.#at + count;
    while (head !== undefined && at >= head.end) {
      if (this.#owner) head.chunk?.release();
      at += (head.next?.start ?? 0) - head.end;
      head = head.next;
    }
    this.#head = head;
    this.#at = at;
    if (head !== undefined) return;
    this.#tail = undefined;
    this.#overhead = 0;
    this.#dropSpare();
  }

  clear(): void {
    this.skip(this.length);
  }

  /** A second position over the same bytes, made in constant time. */
  cursor(): ChunkBuffer {
    const cursor = new ChunkBuffer(this.pool);
    cursor.length = this.length;
    cursor.#head = this.#head;
    cursor.#tail = this.#tail;
    cursor.#at = this.#at;
    cursor.#owner = false;
    return cursor;
  }

  /** Moves every byte to a new buffer, which has references of its own. */
  detach(): ChunkBuffer {
    const moved = new ChunkBuffer(this.pool);
    for (let segment = this.#head; segment !== undefined; segment = segment.next) {
      moved.#append(segment.bytes, segment.chunk, segment === this.#head ? this.#at : segment.start, segment.end);
    }
    this.clear();
    return moved;
  }

  /** Whether a small piece would follow another, or a copy of others. */
  #endsSmall(): boolean {
    const tail = this.#tail;
    return tail !== undefined && (tail.end - tail.start <= COALESCE_LIMIT || tail.bytes === this.#spare?.bytes);
  }

  /** Whether `length` bytes pay for their own memory, or for the overhead of those before them. */
  #mayPin(memory: number, length: number): boolean {
    return Math.min(memory, this.#overhead) <= 2 * length;
  }

  #account(memory: number, length: number): void {
    this.#overhead = Math.max(0, this.#overhead + memory - 2 * length);
  }

  #append(bytes: Buffer, chunk: Chunk | undefined, start: number, end: number): void {
    const tail = this.#tail;
    this.length += end - start;
    if (tail !== undefined && tail.bytes === bytes && tail.end === start) {
      tail.end = end;
      return;
    }
    const segment: Segment = { bytes, chunk: chunk?.retain(), start, end, next: undefined };
    this.#tail = segment;
    if (tail !== undefined) tail.next = segment;
    else {
      this.#head = segment;
      this.#at = start;
    }
  }

  #renewSpare(wanted: number): Segment {
    this.#dropSpare();
    const chunk = this.length + wanted >= this.pool.smallSize ? this.pool.acquire() : undefined;
    const bytes = chunk?.bytes ?? Buffer.allocUnsafe(this.length + wanted);
    this.#account(bytes.length, 0);
    return (this.#spare = { bytes, chunk, start: 0, end: 0, next: undefined });
  }

  #dropSpare(): void {
    this.#spare?.chunk?.release();
    this.#spare = undefined;
  }
}
