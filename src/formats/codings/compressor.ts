import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { contained, listen } from '../../base/contain.ts';
import { isClassified } from '../../base/errors.ts';
import { Channel, type Source } from '../../stream/channel.ts';

/** A content coding that can be applied. */
export type Compression = 'zstd' | 'br' | 'gzip';

/** Levels for live traffic: above these, a few percent of size cost several times the CPU. */
const LEVELS = { gzip: 4, br: 4, zstd: 3 } as const;

/** A window of 512 KiB. The defaults are several megabytes, for each open stream and again in its client. */
const WINDOW_LOG = 19;
/** The most input for one trip to the thread pool. */
const MAX_BATCH = 256 * 1024;
/** The room for a stream's output. Filling it costs one more trip, and an idle stream holds it. */
const STREAM_ROOM = 32 * 1024;

// Node 20 has neither zstd nor its constants.
const ZSTD = { level: 100, windowLog: 101, flush: 1, end: 2 };
const { createZstdCompress } = zlib as { createZstdCompress?: (options: zlib.BrotliOptions) => Transform };

/** The codings that this version of Node can apply, the best first. */
export const COMPRESSIONS: readonly Compression[] = createZstdCompress ? ['zstd', 'br', 'gzip'] : ['br', 'gzip'];

/**
 * The bytes of `input` in `coding`, made on the thread pool as fast as they are taken. The result takes `input` over.
 * It ends only when that has, and fails with that one's own error.
 */
export function compress(input: Channel, coding: Compression): Channel {
  return new Compressor(input, coding).output;
}

/**
 * An encoder that flushes after every write.
 *
 * @param wholeLength - Given if the first write is all there is. That write then ends the data too.
 */
function createEngine(coding: Compression, wholeLength: number | undefined): Transform {
  const { constants } = zlib;
  const isWhole = wholeLength !== undefined;
  const chunkSize = isWhole ? 1024 + (wholeLength >> 1) : STREAM_ROOM;
  switch (coding) {
    case 'gzip': {
      const flush = isWhole ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
      return zlib.createGzip({ chunkSize, flush, level: LEVELS.gzip });
    }
    case 'br': {
      const flush = isWhole ? constants.BROTLI_OPERATION_FINISH : constants.BROTLI_OPERATION_FLUSH;
      const params = { [constants.BROTLI_PARAM_QUALITY]: LEVELS.br, [constants.BROTLI_PARAM_LGWIN]: WINDOW_LOG };
      return zlib.createBrotliCompress({ chunkSize, flush, params });
    }
    case 'zstd': {
      const params = { [ZSTD.level]: LEVELS.zstd, [ZSTD.windowLog]: WINDOW_LOG };
      return createZstdCompress!({ chunkSize, flush: isWhole ? ZSTD.end : ZSTD.flush, params });
    }
  }
}

/**
 * The consumer of one channel and the source of another.
 *
 * The engine has one batch at a time: whatever came while it worked on the last. So a fast source gets large batches,
 * and nothing of one that pauses is held back. A batch is a copy, because the engine reads it on another thread, and
 * goes on doing so after a cancel has given the input's chunks back to the pool.
 */
class Compressor implements Source {
  readonly output: Channel;
  readonly firstByteWait: number | undefined;
  /** Whether the input's bytes are sent as they come, with no wait for the first. */
  readonly #isPromised: boolean;
  readonly #input: Channel;
  readonly #coding: Compression;
  #engine: Transform | undefined;
  #state: 'ready' | 'working' | 'done' = 'ready';
  #isWanted = true;
  #isEncoding = false;

  constructor(input: Channel, coding: Compression) {
    this.#input = input;
    this.#coding = coding;
    this.#isPromised = input.firstByteWait === 0;
    this.output = Channel.empty(input.buffer.pool);
    this.output.attach(this);
    input.claim(() => this.#advance());
    this.#advance();
    // Otherwise the first bytes are on their way, and a head may as well leave with them.
    if (input.received === 0) this.firstByteWait = input.firstByteWait;
  }

  resume(): void {
    this.#isWanted = true;
    this.#advance();
  }

  cancel(): void {
    this.#release();
  }

  #advance(): void {
    if (this.#state === 'done') return;
    const input = this.#input;
    try {
      // First, so that a failure does not wait for a reader that has stalled.
      if (!this.#owesLastBytes()) input.checkHealthy();
      if (this.#state === 'working' || !this.#isWanted) return;
      // Asking the source may bring bytes at once, and this method with them.
      this.#state = 'working';
      const available = input.poll();
      if (!this.output.open) return;
      if (!this.#owesLastBytes()) input.checkHealthy();
      if (available > 0) this.#write(Math.min(available, MAX_BATCH));
      else if (available < 0) this.#engineFor(undefined).end();
      else this.#state = 'ready';
    } catch (error) {
      // After a cut, what has been made can still be taken.
      if (!isClassified(error)) return this.output.abort(error as Error);
      this.#release();
      this.#fail(error);
    }
  }

  /** Before a cut, the reader gets the turn in which it takes what was just made. */
  #fail(error: Error): void {
    const { output } = this;
    if (output.buffer.length > 0 && this.#passesOnBeforeCut()) setImmediate(() => output.fail(error));
    else output.fail(error);
  }

  /** Whether bytes that came before a cut would have gone out by now, had they not been on their way through here. */
  #owesLastBytes(): boolean {
    return (this.#input.buffer.length > 0 || this.#isEncoding) && this.#passesOnBeforeCut();
  }

  #passesOnBeforeCut(): boolean {
    const input = this.#input;
    if (!input.failed || input.abortReason !== undefined || !this.#isWanted) return false;
    return this.#isPromised || this.output.position > 0;
  }

  #write(count: number): void {
    const input = this.#input;
    const isWhole = input.ended && this.#engine === undefined && count === input.buffer.length;
    const engine = this.#engineFor(isWhole ? count : undefined);
    const batch = input.buffer.copyOf(count);
    input.advance(count);
    const goOn = contained(this.output, () => {
      this.#isEncoding = false;
      if (this.#state === 'done') return;
      if (isWhole) return this.#endWhole(engine);
      this.#state = 'ready';
      this.#advance();
    });
    this.#isEncoding = true;
    engine.write(batch, (error) => error ?? goOn());
    input.pull();
  }

  #engineFor(wholeLength: number | undefined): Transform {
    if (this.#engine !== undefined) return this.#engine;
    const engine = (this.#engine = createEngine(this.#coding, wholeLength));
    listen(this.output, engine, 'data', (bytes: Buffer) => this.#emit(bytes));
    listen(this.output, engine, 'end', () => this.#end());
    return engine.on('error', (error) => this.output.abort(error));
  }

  #emit(bytes: Buffer): void {
    if (!this.output.open) return;
    this.output.buffer.write(bytes);
    this.#isWanted = this.output.arrived();
  }

  /** The data is complete, so ending the engine would be a trip to the thread pool for nothing. */
  #endWhole(engine: Transform): void {
    // Reading emits what the engine has queued.
    while (engine.readableLength > 0) engine.read();
    this.#end();
  }

  #end(): void {
    this.#release();
    this.output.end();
  }

  #release(): void {
    if (this.#state === 'done') return;
    this.#state = 'done';
    this.#engine?.destroy();
    this.#input.unclaim();
    this.#input.close();
  }
}
