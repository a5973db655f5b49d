import { MIN_SHARED_SLICE } from '../../buffer/slices.ts';

/**
 * UTF-8 bytes, held as a string with one character for each. V8 makes such a string for much less than a Buffer,
 * and slices it without a copy.
 */
export type ByteString = string;

const LAST_ASCII = 0x7f;
/** Up to this length a loop over characters is faster than the way through a Buffer. */
const SHORT = 96;
/** Below this length, copying a piece twice costs less than a call of `write` for it. */
const SMALL_PIECE = 512;

export function toByteString(text: string): ByteString {
  return isShortAscii(text) ? text : Buffer.from(text).toString('latin1');
}

/** `pieces` together, in memory that holds nothing else. */
export function toBuffer(pieces: readonly ByteString[]): Buffer {
  return writeAll(pieces, Buffer.allocUnsafeSlow(lengthOf(pieces)));
}

/** The text of `pieces`. It shares no memory with them, so keeping it does not keep a whole document. */
export function toText(pieces: readonly ByteString[]): string {
  return writeAll(pieces, Buffer.allocUnsafe(lengthOf(pieces))).toString();
}

/** What `JSON.parse` makes of `pieces`, which are one value with no white space around it. */
export function parsePieces(pieces: readonly ByteString[]): unknown {
  const text = pieces.length === 1 && isShortAscii(pieces[0]!) ? pieces[0]! : toText(pieces);
  const isShortPlainString = text.length - 2 < MIN_SHARED_SLICE && text.startsWith('"') && !text.includes('\\');
  return isShortPlainString ? text.slice(1, -1) : JSON.parse(text);
}

export function lengthOf(pieces: readonly ByteString[]): number {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  return length;
}

function writeAll(pieces: readonly ByteString[], target: Buffer): Buffer {
  const areSmall = pieces.length > 1 && target.length < SMALL_PIECE * pieces.length;
  let at = 0;
  for (const piece of areSmall ? [pieces.join('')] : pieces) at += target.write(piece, at, 'latin1');
  return target;
}

function isShortAscii(text: string): boolean {
  if (text.length > SHORT) return false;
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) > LAST_ASCII) return false;
  return true;
}
