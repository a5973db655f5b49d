import { MIN_SHARED_SLICE } from '../../buffer/slices.ts';
import { decodeUtf8 } from '../charsets/decoding.ts';

/**
 * UTF-8 bytes, held as a string with one character for each. V8 makes such a string for much less than a Buffer,
 * and slices it without a copy.
 */
export type ByteString = string;

/** A range of a text. A Buffer is a view of memory that never changes. */
export type Piece = ByteString | Buffer;

const LAST_ASCII = 0x7f;
/** Up to this length a loop over characters is faster than the way through a Buffer. */
const SHORT = 96;
/** Below this length, copying a piece twice costs less than a call of `write` for it. */
const SMALL_PIECE = 512;

export function toByteString(text: string): ByteString {
  return isShortAscii(text) ? text : Buffer.from(text).toString('latin1');
}

/** `pieces` as Buffers. Each run of strings is joined in memory that holds nothing else. */
export function toBuffers(pieces: readonly Piece[]): Buffer[] {
  const buffers: Buffer[] = [];
  for (let start = 0, end = 0; end <= pieces.length; end++) {
    const piece = pieces[end];
    if (typeof piece === 'string') continue;
    const run = pieces.slice(start, end);
    if (run.length > 0) buffers.push(writeAll(run, Buffer.allocUnsafeSlow(lengthOf(run))));
    if (piece !== undefined) buffers.push(piece);
    start = end + 1;
  }
  return buffers;
}

/** The text of `pieces`. It shares no memory with them, so keeping it does not keep a whole document. */
export function toText(pieces: readonly Piece[]): string {
  return decodeUtf8(writeAll(pieces, Buffer.allocUnsafe(lengthOf(pieces))));
}

/** What `JSON.parse` makes of `pieces`, which are one value with no white space around it. */
export function parsePieces(pieces: readonly Piece[]): unknown {
  const [first] = pieces;
  const text = pieces.length === 1 && typeof first === 'string' && isShortAscii(first) ? first : toText(pieces);
  const isShortPlainString = text.length - 2 < MIN_SHARED_SLICE && text.startsWith('"') && !text.includes('\\');
  return isShortPlainString ? text.slice(1, -1) : JSON.parse(text);
}

export function lengthOf(pieces: readonly Piece[]): number {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  return length;
}

function writeAll(pieces: readonly Piece[], target: Buffer): Buffer {
  const areSmall = pieces.length > 1 && target.length < SMALL_PIECE * pieces.length;
  let at = 0;
  for (const piece of areSmall && pieces.every((one) => typeof one === 'string') ? [pieces.join('')] : pieces) {
    at += typeof piece === 'string' ? target.write(piece, at, 'latin1') : piece.copy(target, at);
  }
  return target;
}

function isShortAscii(text: string): boolean {
  if (text.length > SHORT) return false;
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) > LAST_ASCII) return false;
  return true;
}
