// The tokens of JSON (RFC 8259). Each function gives the position after its token or, if that is not whole, the
// complement (~) of where it stops. The text must be followed by a zero, which stops every loop.
import { WORKSPACE } from './workspace.ts';

// These are not shared with other files, because V8 folds only a module's private constants into its code.
const { bytes, words, longs } = WORKSPACE;
const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const PLUS = 0x2b;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const BACKSLASH = 0x5c;
const LOWER_E = 0x65;
const LOWER_U = 0x75;
const LOWER_CASE_BIT = 0x20;

const TRUE = Buffer.from('true').readInt32LE();
const NULL = Buffer.from('null').readInt32LE();
const FALS = Buffer.from('fals').readInt32LE();
const SHORT_STRING = 16;
const HIGH_BITS = 0x80808080 | 0;
/** After this many plain bytes, a string is likely to be base64 or the like, and goes on in blocks. */
const LONG_RUN = 256;
const MAX_WINDOW = 1 << 16;
const IS_ESCAPE = tableOf('"\\/bfnrt');
const IS_HEX = tableOf('0123456789abcdefABCDEF');

const ESCAPE_START = /^(?:\\(?:u[\da-fA-F]{0,3})?)?/;
const EXPECTED_IN_STRING = [
  'a closing quote, or an escape in place of a control character',
  'one of "\\/bfnrtu after a backslash',
];

/** Where and why the scan of a piece has stopped. */
export interface Stop {
  readonly at: number;
  readonly expected: string;
  /** If only the end of the piece is to blame: a few bytes that the same rest would complete. */
  readonly standIn: string | undefined;
}

export function passSpace(at: number): number {
  for (; ; at++) {
    const byte = bytes[at];
    if (byte !== SPACE && byte !== LF && byte !== CR && byte !== TAB) return at;
  }
}

/** Most strings are short and plain, and this part is small enough for V8 to inline. */
export function passString(start: number): number {
  let at = start + 1;
  for (; at < start + SHORT_STRING; at += 4) {
    const stops = stopsIn(words.getInt32(at, true));
    if (stops === 0) continue;
    at += firstOf(stops);
    if (bytes[at] === QUOTE) return at + 1;
    break;
  }
  return passRestOfString(at);
}

function passRestOfString(at: number): number {
  for (;;) {
    at = nextStop(at);
    const byte = bytes[at];
    if (byte === QUOTE) return at + 1;
    if (byte !== BACKSLASH) return ~at;
    if (IS_ESCAPE[bytes[at + 1]!] === 1) at += 2;
    else if (isUnicodeEscape(at)) at += 6;
    else return ~at;
  }
}

function isUnicodeEscape(at: number): boolean {
  for (let digit = at + 2; digit < at + 6; digit++) if (IS_HEX[bytes[digit]!] === 0) return false;
  return bytes[at + 1] === LOWER_U;
}

/** Where the plain part of a string stops, found several bytes at a time: at a quote, a backslash or a control. */
function nextStop(start: number): number {
  let at = start;
  for (;;) {
    for (const limit = at + LONG_RUN; at < limit; at += 4) {
      const stops = stopsIn(words.getInt32(at, true));
      if (stops !== 0) return at + firstOf(stops);
    }
    // What is passed beyond a backslash is passed in vain, so the window grows only with the run.
    at = passPlainAscii(at, Math.min(4 * (at - start), MAX_WINDOW));
  }
}

/**
 * Marks the stops among the four bytes of `word` with their high bit. A borrow can mark a byte wrongly, but only above
 * one that is marked rightly.
 */
function stopsIn(word: number): number {
  // Flipping one bit makes a quote the byte just above the controls, so one subtraction finds them all.
  const quotesAndControls = (word ^ 0x02020202) - 0x21212121;
  const backslashes = (word ^ 0x5c5c5c5c) - 0x01010101;
  return (quotesAndControls | backslashes) & ~word & HIGH_BITS;
}

/** The index of the lowest byte that `stops` marks. */
function firstOf(stops: number): number {
  return (31 - Math.clz32(stops & -stops)) >> 3;
}

/** Passes up to about `window` bytes, and no stop. The eight bytes before `at` must be plain. */
function passPlainAscii(at: number, window: number): number {
  const end = 8 * passBlocks(at >> 3, (at + window) >> 3);
  if (end <= at) return at;
  // Node's own search is faster than a second test of each long.
  const backslash = bytes.subarray(at, end).indexOf(BACKSLASH);
  return backslash < 0 ? end : at + backslash;
}

/** Passes blocks of four longs that have no quote or control. It may also stop at a byte outside ASCII. */
function passBlocks(index: number, limit: number): number {
  for (; index < limit; index += 4) {
    const marks =
      marksIn(longs[index]!) | marksIn(longs[index + 1]!) | marksIn(longs[index + 2]!) | marksIn(longs[index + 3]!);
    // V8 computes in registers, and makes no bigint, where the result is cut to 64 bits. The mask is the high bits.
    if (BigInt.asIntN(64, marks & -0x7f7f7f7f7f7f7f80n) !== 0n) break;
  }
  return index;
}

function marksIn(long: bigint): bigint {
  return (long ^ 0x0202020202020202n) - 0x2121212121212121n;
}

export function passNumber(at: number): number {
  if (bytes[at] === MINUS) at++;
  at = bytes[at] === ZERO ? at + 1 : passDigits(at);
  if (at >= 0 && bytes[at] === DOT) at = passDigits(at + 1);
  if (at < 0 || (bytes[at]! | LOWER_CASE_BIT) !== LOWER_E) return at;
  const isSigned = bytes[at + 1] === PLUS || bytes[at + 1] === MINUS;
  return passDigits(at + (isSigned ? 2 : 1));
}

function passDigits(start: number): number {
  let at = start;
  while ((bytes[at]! - ZERO) >>> 0 <= 9) at++;
  return at === start ? ~at : at;
}

export function passLiteral(at: number): number {
  const word = words.getInt32(at, true);
  if (word === TRUE || word === NULL) return at + 4;
  return word === FALS && bytes[at + 4] === LOWER_E ? at + 5 : ~at;
}

/** Explains why the token at `start` has stopped at `at`, in a piece that ends at `end`. */
export function stopInToken(start: number, at: number, end: number): Stop {
  const rest = bytes.toString('latin1', at, Math.min(at + 6, end));
  if (bytes[start] === QUOTE) {
    const escape = ESCAPE_START.exec(rest)![0];
    const expected = EXPECTED_IN_STRING[escape.length] ?? 'a hexadecimal digit';
    return { at: at + escape.length, expected, standIn: escape === rest ? `"${escape}` : undefined };
  }
  if (at === start) {
    const mayGoOn = ['true', 'false', 'null'].some((literal) => literal.startsWith(rest));
    return { at, expected: 'a value', standIn: mayGoOn ? rest : undefined };
  }
  const standIn = rest === '' ? bytes.toString('latin1', start, end).replace(/(\d)\d+/g, '$1') : undefined;
  return { at, expected: 'a digit', standIn };
}

function tableOf(characters: string): Uint8Array {
  const table = new Uint8Array(256);
  for (const byte of Buffer.from(characters)) table[byte] = 1;
  return table;
}
