import { wholeLength } from '../charsets/piece-decoder.ts';

const EMPTY: Buffer = Buffer.alloc(0);
/** No UTF-8 text has this byte. It carries a fault of the UTF-16 to the line that it belongs to. */
const INVALID = Buffer.of(0xff);
const LONE_SURROGATE = /\p{Surrogate}/u;

/**
 * Passes a stream of text through, unless it opens with a byte-order mark of UTF-16, as the files of some Windows
 * tools do. That becomes UTF-8.
 */
export class Utf16Filter {
  /** Unknown until the first bytes have come. */
  encoding: 'UTF-8' | 'UTF-16LE' | 'UTF-16BE' | undefined;
  /** The start of a mark or of a character. */
  #held = EMPTY;

  /** The UTF-8 for the next piece. `piece` is borrowed, and may be what is returned. */
  write(piece: Buffer): Buffer {
    if (this.encoding === 'UTF-8') return piece;
    const bytes = this.#held.length === 0 ? piece : Buffer.concat([this.#held, piece]);
    this.encoding ??= encodingByMark(bytes);
    if (this.encoding === 'UTF-8') {
      this.#held = EMPTY;
      return bytes;
    }
    const isBigEndian = this.encoding === 'UTF-16BE';
    const end = wholeLength(bytes, isBigEndian ? 'utf-16be' : 'utf-16le');
    const units = Buffer.from(bytes.subarray(0, end));
    this.#held = Buffer.from(bytes.subarray(end));
    return utf8Of((isBigEndian ? units.swap16() : units).toString('utf16le'));
  }

  /** What stands for a last character that was cut. */
  end(): Buffer {
    return this.#held.length === 0 ? EMPTY : INVALID;
  }
}

function encodingByMark(bytes: Buffer): Utf16Filter['encoding'] {
  const first = bytes[0]!;
  if (first < 0xfe) return 'UTF-8';
  if (bytes.length < 2) return undefined;
  if (first === 0xff) return bytes[1] === 0xfe ? 'UTF-16LE' : 'UTF-8';
  return bytes[1] === 0xff ? 'UTF-16BE' : 'UTF-8';
}

function utf8Of(text: string): Buffer {
  const runs = text.split(LONE_SURROGATE).map((run) => Buffer.from(run));
  return runs.length === 1 ? runs[0]! : Buffer.concat(runs.flatMap((run) => [INVALID, run]).slice(1));
}
