import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { messageOf, ProcessingError } from '../../base/errors.ts';
import { tooLarge } from '../../stream/channel.ts';
import { ZstdFrames } from './zstd-frames.ts';

/** A content coding that can be undone. */
export type Coding = 'gzip' | 'deflate' | 'br' | 'zstd';

type Engine = Transform & zlib.Zlib;

// Each piece of output is a trip to the thread pool, so pieces are larger than Node's 16 KiB.
const chunkSize = 64 * 1024;
const ZSTD_D_WINDOW_LOG_MAX = 100;
/** The 8 MiB that RFC 9659 allows in HTTP. A frame could otherwise ask for 128 MiB. */
const ZSTD_WINDOW_LOG = 23;
/** Each frame costs trips to the thread pool, however little it holds, so the limit on size bounds their number. */
const ZSTD_BYTES_PER_FRAME = 1024;
/** A stream may have any size, and a frame for each event. So it earns another frame with this much output. */
const ZSTD_OUTPUT_PER_FRAME = 32;
/** How much of a stream's input is kept to be decoded again after a fault. */
const MAX_KEPT = 256 * 1024;
/** The longest checksum at the end of a coding. */
const TRAILER_SIZE = 8;
const GZIP_FIRST_BYTE = 0x1f;
const PROBE = Uint8Array.of(0);

const { createZstdDecompress } = zlib as { createZstdDecompress?: (options: zlib.BrotliOptions) => Engine };

/** Whether this version of Node can undo zstd. */
export const hasZstd: boolean = createZstdDecompress !== undefined;

function createEngine(coding: Coding, firstByte: number): Engine {
  switch (coding) {
    case 'gzip':
      return zlib.createGunzip({ chunkSize });
    case 'deflate':
      // Bare data could start like a zlib header only with padding bits set, and encoders leave those clear.
      // With the window that a header claims, whether a distance is too long would depend on how the input is split.
      return ((firstByte & 0x0f) === 8 ? zlib.createInflate : zlib.createInflateRaw)({ chunkSize, windowBits: 15 });
    case 'br':
      return zlib.createBrotliDecompress({ chunkSize });
    case 'zstd':
      return createZstdDecompress!({ chunkSize, params: { [ZSTD_D_WINDOW_LOG_MAX]: ZSTD_WINDOW_LOG } });
  }
}

/** What an entity that is decoded as a stream has, unlike one that is read whole. */
export interface Streamed {
  readonly maxEntitySize: number;
  /** Hears of each piece of output, and throws if the work is to end. */
  produced(count: number): void;
}

/** One of Node's decoders, which works on the thread pool, and only as fast as its output is taken. */
class Decompressor {
  readonly #coding: Coding;
  readonly #engine: Engine;
  readonly #frames: ZstdFrames | undefined;
  readonly #streamed: Streamed | undefined;
  #maxFrames: number;
  #given = 0;
  #lastByte = 0;
  #wake: (() => void) | undefined;

  constructor(coding: Coding, firstByte: number, limit: number, streamed: Streamed | undefined) {
    const wake = (): void => this.#wake?.();
    this.#coding = coding;
    this.#engine = createEngine(coding, firstByte).on('readable', wake).on('end', wake).on('error', wake);
    this.#frames = coding === 'zstd' ? new ZstdFrames() : undefined;
    this.#streamed = streamed;
    this.#maxFrames = Math.max(1024, (streamed?.maxEntitySize ?? limit) / ZSTD_BYTES_PER_FRAME);
  }

  /** Whether the engine has met a fault, and has dropped the output of the same write. */
  get hasLostOutput(): boolean {
    return this.#engine.errored !== null;
  }

  /** Gives all the output that `bytes` complete. */
  async *decode(bytes: Uint8Array): AsyncGenerator<Buffer> {
    this.#lastByte = bytes.at(-1)!;
    while (bytes.length > 0) {
      const count = this.#frames?.advance(bytes) ?? bytes.length;
      if (count < 0) throw this.#malformed('there are bytes that are no frame');
      if (this.#frames && this.#frames.count > this.#maxFrames) {
        const message = `The entity has more than ${Math.floor(this.#maxFrames)} zstd frames.`;
        throw new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise maxEntitySize to allow more.' });
      }
      yield* this.#run(bytes.subarray(0, count));
      const { errored } = this.#engine;
      if (errored) throw this.#malformed(messageOf(errored), { cause: errored });
      if (this.#hasLeftOver()) throw this.#malformed('there are bytes after its end');
      bytes = bytes.subarray(count);
    }
  }

  /** Throws unless the input so far is whole. */
  async finish(): Promise<void> {
    if (this.#frames ? this.#frames.isComplete : await this.#refusesMore()) return;
    // zlib judges the magic number of a gzip member only once it has both bytes.
    const inMagic = this.#coding === 'gzip' && this.#engine.errored?.message === 'incorrect header check';
    if (inMagic && this.#lastByte !== GZIP_FIRST_BYTE) throw this.#malformed('there is a byte that starts no member');
    throw new ProcessingError('ERR_ENTITY_TRUNCATED', `The entity ends in the middle of its ${this.#coding} data.`);
  }

  close(): void {
    this.#engine.destroy();
  }

  /** A decoder that has met the end of its data leaves a zero byte alone. Any other takes it, or fails on it. */
  async #refusesMore(): Promise<boolean> {
    const output = await this.#run(PROBE).next();
    return output.done === true && !this.#engine.errored && this.#hasLeftOver();
  }

  #hasLeftOver(): boolean {
    return this.#engine.bytesWritten < this.#given;
  }

  async *#run(bytes: Uint8Array): AsyncGenerator<Buffer> {
    const engine = this.#engine;
    const write = { done: false };
    this.#given += bytes.length;
    engine.write(bytes, () => {
      write.done = true;
      this.#wake?.();
    });
    while (!engine.errored) {
      const output = engine.read() as Buffer | null;
      this.#streamed?.produced(output?.length ?? 0);
      if (output !== null && this.#streamed) this.#maxFrames += output.length / ZSTD_OUTPUT_PER_FRAME;
      if (output !== null) yield output;
      // An engine that ends early, at bytes left over, may never call back.
      else if (write.done || engine.readableEnded) return;
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  #malformed(reason: string, options?: { cause: unknown }): ProcessingError {
    const message = `The entity is not valid ${this.#coding}: ${reason}. Check that its Content-Encoding is right.`;
    return new ProcessingError('ERR_ENTITY_MALFORMED', message, options);
  }
}

/**
 * Undoes one coding, to give `limit` bytes at most. No input is no output. The chunks of `input` must not be empty, and
 * must never change: a decoder that is closed midway may still be reading one.
 */
export async function* decompress(
  input: AsyncIterable<Uint8Array>,
  coding: Coding,
  limit: number,
  streamed?: Streamed,
  refusal = (most: number): Error => tooLarge('maxEntitySize', most),
): AsyncGenerator<Buffer> {
  const open = (firstByte: number): Decompressor => new Decompressor(coding, firstByte, limit, streamed);
  let decompressor: Decompressor | undefined;
  let kept: Uint8Array[] | undefined = streamed && [];
  let keptSize = 0;
  let size = 0;
  const counted = (output: Buffer): Buffer => {
    size += output.length;
    if (size > limit) throw refusal(limit);
    return output;
  };

  try {
    for await (const bytes of input) {
      decompressor ??= open(bytes[0]!);
      if (keptSize > MAX_KEPT) kept = undefined;
      // Each piece that is kept costs an object too.
      keptSize += bytes.length + 64;
      kept?.push(bytes);
      // With nothing kept, at least a wrong checksum must not take the output before it along.
      const cut = streamed && !kept && bytes.length > TRAILER_SIZE ? bytes.length - TRAILER_SIZE : 0;
      try {
        for (const piece of cut > 0 ? [bytes.subarray(0, cut), bytes.subarray(cut)] : [bytes]) {
          for await (const output of decompressor.decode(piece)) yield counted(output);
        }
      } catch (fault) {
        if (kept === undefined || !decompressor.hasLostOutput) throw fault;
        for await (const output of salvage(kept, size, open)) yield counted(output);
        throw fault;
      }
    }
    await decompressor?.finish();
  } finally {
    decompressor?.close();
  }
}

/**
 * The output after the first `given` bytes that stands before a fault in the last of `pieces`. Node drops all that a
 * failing write has made, so they are decoded twice more: up to the fault in long steps, and then byte by byte.
 */
async function* salvage(
  pieces: Uint8Array[],
  given: number,
  open: (firstByte: number) => Decompressor,
): AsyncGenerator<Buffer> {
  const input = Buffer.concat(pieces);
  let sound = input.length - pieces.at(-1)!.length;
  for (const step of [Math.ceil(Math.sqrt(input.length - sound)), 1]) {
    const decompressor = open(input[0]!);
    let size = 0;
    try {
      for (let at = 0; at < input.length; at = sound) {
        const end = at < sound ? sound : at + step;
        for await (const output of decompressor.decode(input.subarray(at, end))) {
          size += output.length;
          if (size > given) yield output.subarray(given - size);
          given = Math.max(given, size);
        }
        sound = end;
      }
    } catch {
      // It is the fault that the caller has met.
    } finally {
      decompressor.close();
    }
  }
}
