// The one pass that checks a JSON text (RFC 8259), over its bytes and with no recursion.
import { ProcessingError } from '../../base/errors.ts';
import { nextStop } from './string-stops.ts';
import type { Workspace } from './workspace.ts';

/** The `limits` that JSON is held to by default. */
export const JSON_LIMITS = Object.freeze({ jsonDepth: 1024 });

/**
 * Where some objects and arrays end, by where they start. Passing over any value with their help takes fewer than
 * {@link STRIDE} steps, however large it is, and there is at most one for every `STRIDE` bytes.
 */
export type Shortcuts = Map<number, number>;
export const STRIDE = 512;

// These are not shared with other files, because V8 folds only a module's private constants into its code.
const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const PLUS = 0x2b;
const COMMA = 0x2c;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const NINE = 0x39;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_ARRAY = 0x5d;
const LOWER_E = 0x65;
const LOWER_U = 0x75;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const LOWER_CASE_BIT = 0x20;
/** What a closing bracket is above its opening one. */
const TO_CLOSER = 2;
const NO_CLOSER = -1;

const TRUE = Buffer.from('true').readInt32LE();
const NULL = Buffer.from('null').readInt32LE();
const FALS = Buffer.from('fals').readInt32LE();
const SHORT_STRING = 16;
const IS_PLAIN = tableOf('"\\').map((isSpecial, byte) => Number(!isSpecial && byte >= SPACE));
const IS_ESCAPE = tableOf('"\\/bfnrt');
const IS_HEX = tableOf('0123456789abcdefABCDEF');

/** The first byte that cannot be part of a JSON text. */
export class SyntaxFault extends Error {
  readonly at: number;

  constructor(at: number, expected: string) {
    super(`expected ${expected}`);
    this.at = at;
  }
}

/**
 * Checks the first `length` bytes of `workspace`, and throws a {@link SyntaxFault} unless they are one JSON value.
 * They must be followed by a zero, which stops every loop.
 */
export function checkSyntax(workspace: Workspace, length: number, maxDepth: number): Shortcuts | undefined {
  const { bytes, words } = workspace;
  let shortcuts: Shortcuts | undefined;
  /** The bytes so far that a shortcut passes over. */
  let covered = 0;
  /** For each open bracket: where it stands, `covered` at that time, and the closer of the one around it. */
  const stack: number[] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
  let top = 0;
  let closer = NO_CLOSER;
  let at = 0;

  for (;;) {
    if (closer === CLOSE_OBJECT) at = passName(workspace, at);
    let byte = bytes[at]!;
    if (byte <= SPACE) byte = bytes[(at = passSpace(bytes, at))]!;

    if (byte === QUOTE) at = passString(workspace, at);
    else if (byte <= NINE) at = passNumber(bytes, at);
    else if (byte !== OPEN_OBJECT && byte !== OPEN_ARRAY) at = passLiteral(bytes, words, at);
    else {
      if (top >= 3 * maxDepth) throw tooDeep(maxDepth, at);
      stack[top++] = at;
      stack[top++] = covered;
      stack[top++] = closer;
      closer = byte + TO_CLOSER;
      at++;
      if (bytes[at]! <= SPACE) at = passSpace(bytes, at);
      if (bytes[at] !== closer) continue;
    }

    // After a value, brackets close until a comma announces the next one.
    for (;;) {
      byte = bytes[at]!;
      if (byte <= SPACE) byte = bytes[(at = passSpace(bytes, at))]!;
      if (top === 0) {
        if (at === length) return shortcuts;
        throw new SyntaxFault(at, 'the end of the text');
      }
      at++;
      if (byte === COMMA) break;
      if (byte !== closer) throw new SyntaxFault(at - 1, closer === CLOSE_ARRAY ? "',' or ']'" : "',' or '}'");
      closer = stack[--top]!;
      const coveredInside = covered - stack[--top]!;
      const start = stack[--top]!;
      const steps = at - start - coveredInside;
      if (steps >= STRIDE) {
        (shortcuts ??= new Map()).set(start, at);
        covered += steps;
      }
    }
  }
}

function passSpace(bytes: Buffer, at: number): number {
  for (; ; at++) {
    const byte = bytes[at];
    if (byte !== SPACE && byte !== LF && byte !== CR && byte !== TAB) return at;
  }
}

/** Passes a member's name and its colon. */
function passName(workspace: Workspace, at: number): number {
  const { bytes } = workspace;
  if (bytes[at] !== QUOTE) at = passSpaceBefore(QUOTE, bytes, at, 'a name in double quotes');
  at = passString(workspace, at);
  if (bytes[at] !== COLON) at = passSpaceBefore(COLON, bytes, at, "':'");
  return at + 1;
}

function passSpaceBefore(byte: number, bytes: Buffer, at: number, expected: string): number {
  at = passSpace(bytes, at);
  if (bytes[at] !== byte) throw new SyntaxFault(at, expected);
  return at;
}

/** Most strings are short and plain, and this part is small enough for V8 to inline. */
function passString(workspace: Workspace, at: number): number {
  const { bytes } = workspace;
  const limit = at + SHORT_STRING;
  let byte: number;
  do byte = bytes[++at]!;
  while (IS_PLAIN[byte] === 1 && at < limit);
  return byte === QUOTE ? at + 1 : passRestOfString(workspace, at);
}

function passRestOfString(workspace: Workspace, at: number): number {
  const { bytes } = workspace;
  for (;;) {
    at = nextStop(workspace, at);
    const byte = bytes[at];
    if (byte === QUOTE) return at + 1;
    if (byte !== BACKSLASH) throw new SyntaxFault(at, 'a closing quote, or an escape in place of a control character');
    at = IS_ESCAPE[bytes[at + 1]!] === 1 ? at + 2 : passUnicodeEscape(bytes, at);
  }
}

function passUnicodeEscape(bytes: Buffer, at: number): number {
  if (bytes[at + 1] !== LOWER_U) throw new SyntaxFault(at + 1, 'one of "\\/bfnrtu after a backslash');
  for (let digit = at + 2; digit < at + 6; digit++) {
    if (IS_HEX[bytes[digit]!] === 0) throw new SyntaxFault(digit, 'a hexadecimal digit');
  }
  return at + 6;
}

function passNumber(bytes: Buffer, at: number): number {
  const isNegative = bytes[at] === MINUS;
  if (isNegative) at++;
  at = bytes[at] === ZERO ? at + 1 : passDigits(bytes, at, isNegative ? 'a digit' : 'a value');
  if (bytes[at] === DOT) at = passDigits(bytes, at + 1, 'a digit');
  if ((bytes[at]! | LOWER_CASE_BIT) !== LOWER_E) return at;
  const isSigned = bytes[at + 1] === PLUS || bytes[at + 1] === MINUS;
  return passDigits(bytes, at + (isSigned ? 2 : 1), 'a digit');
}

function passDigits(bytes: Buffer, start: number, expected: string): number {
  let at = start;
  while ((bytes[at]! - ZERO) >>> 0 <= 9) at++;
  if (at === start) throw new SyntaxFault(at, expected);
  return at;
}

function passLiteral(bytes: Buffer, words: DataView, at: number): number {
  const word = words.getInt32(at, true);
  if (word === TRUE || word === NULL) return at + 4;
  if (word === FALS && bytes[at + 4] === LOWER_E) return at + 5;
  throw new SyntaxFault(at, 'a value');
}

function tooDeep(maxDepth: number, at: number): ProcessingError {
  const message = `The JSON is nested more than ${maxDepth} deep at byte ${at}.`;
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise limits.jsonDepth to read it.' });
}

function tableOf(characters: string): Uint8Array {
  const table = new Uint8Array(256);
  for (const byte of Buffer.from(characters)) table[byte] = 1;
  return table;
}
