import { excerpt, ProcessingError } from '../../base/errors.ts';
import * as tokens from './tokens.ts';
import { WORKSPACE } from './workspace.ts';

/** The `limits` that JSON is held to by default. */
export const JSON_LIMITS = Object.freeze({ jsonDepth: 1024 });

/**
 * Where some objects and arrays end, by where they start. Passing over any value with their help takes fewer than
 * {@link STRIDE} steps, however large it is, and there is at most one for every `STRIDE` bytes.
 */
export type Shortcuts = Map<number, number>;
export const STRIDE = 512;

// V8 folds a module's own constants into its code, but not its imports.
const { passLiteral, passNumber, passSpace, passString } = tokens;
const { bytes } = WORKSPACE;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const NINE = 0x39;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
/** What a closing bracket is above its opening one. */
const TO_CLOSER = 2;
const NO_CLOSER = -1;
/** Where a piece starts in the workspace. Before it there is room for the longest stand-in, `"":-1.1e+1`. */
const PIECE_START = 16;
/** The stand-in for a name or value that is whole. With its blank, it ends before the piece. */
const PASSED = '"" ';

/**
 * What the listener must hear of the present piece: four times a position, plus what is there. The loop notes as little
 * as it can, because each check in it costs a twentieth of its speed.
 */
const MARKS = new Int32Array(2 * bytes.length);
const ELEMENT = 0;
const MEMBER = 1;
const END = 2;

/** What the scan was looking for when it stopped. */
type Wanted = 'name' | 'colon' | 'value' | 'first member' | 'separator' | 'less depth';

/** Hears of names and values. `at` is an index in the present piece, and `depth` the number of brackets around it. */
export interface ScanListener {
  /** It hears of nothing deeper. */
  readonly depth: number;
  began(at: number, depth: number, isName: boolean): void;
  ended(at: number, depth: number, isName: boolean): void;
  /** Takes one of the {@link Shortcuts}, as positions in the whole text. */
  shortcut?(start: number, end: number): void;
}

/** The first byte that cannot be part of a JSON text. */
export class SyntaxFault extends Error {
  readonly at: number;
  readonly found: string;

  constructor(at: number, expected: string, rest: string) {
    super(`expected ${expected}`);
    this.at = at;
    this.found = rest === '' ? 'the end of the text' : excerpt(rest);
  }
}

/**
 * Checks a JSON text in one pass, in pieces that may be cut anywhere, and with no recursion.
 *
 * It keeps nothing of a piece. A member that was cut is scanned again as a stand-in of a few bytes, such as `"":1.` for
 * `"price":12.`, so the loop always starts at a member. One that could start anywhere is a third slower.
 */
export class JsonScanner {
  /** Where the present piece starts in the text, or between pieces, the next one. */
  position = 0;
  readonly #listener: ScanListener;
  readonly #maxDepth: number;
  /** For each open bracket: where it stands, `#covered` at that time, and the closer of the one around it. */
  readonly #stack: number[] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
  #depth = 0;
  #closer = NO_CLOSER;
  #wanted: Wanted = 'value';
  /** Where the token starts that the scan has stopped in. */
  #token = 0;
  #marks = 0;
  #standIn = '';
  /** How many of the beginnings that the listener has heard of are still without an end. */
  #toldDepth = 0;
  /** The bytes so far that a shortcut passes over. */
  #covered = 0;

  constructor(listener: ScanListener, maxDepth: number) {
    this.#listener = listener;
    this.#maxDepth = maxDepth;
  }

  /** Scans up to `STEP_SIZE` bytes of UTF-8. Once it has thrown, as it does a {@link SyntaxFault}, it is of no more use. */
  write(piece: Buffer, isLast: boolean): void {
    const end = PIECE_START + piece.length;
    bytes.set(piece, PIECE_START);
    bytes[end] = 0;
    const stop = this.#explain(this.#resume(end, isLast), end);
    const isWhole = this.#depth === 0 && this.#wanted === 'separator';
    if (stop.standIn === undefined || (isLast && !isWhole)) {
      const rest = bytes.toString('utf8', stop.at, Math.min(stop.at + 200, end));
      throw new SyntaxFault(this.position + stop.at - PIECE_START, stop.expected, rest);
    }
    const hasName = this.#closer === CLOSE_OBJECT && (this.#wanted === 'value' || this.#wanted === 'separator');
    this.#standIn = hasName ? `"":${stop.standIn}` : stop.standIn;
    this.position += piece.length;
  }

  #resume(end: number, isLast: boolean): number {
    let standIn = this.#standIn;
    if (this.#wanted === 'first member') {
      const at = passSpace(PIECE_START);
      if (at === end) return at;
      if (bytes[at] === this.#closer) standIn = this.#closer === CLOSE_OBJECT ? `"":${PASSED}` : PASSED;
    }
    const start = PIECE_START - standIn.length;
    for (let at = start; at < PIECE_START; at++) bytes[at] = standIn.charCodeAt(at - start);
    const at = this.#scan(start, end, isLast);
    this.#tell(end);
    return at;
  }

  /** Goes on until a byte does not fit, as the zero at `end` never does, and gives its position as a token does. */
  #scan(start: number, end: number, isLast: boolean): number {
    const stack = this.#stack;
    // Only shortcuts need positions in the whole text, which in an endless one outgrow V8's small integers.
    const offset = this.#listener.shortcut === undefined ? 0 : this.position - PIECE_START;
    // Each `| 0` lets V8 keep an integer in a register.
    let at = start | 0;
    let depth = this.#depth | 0;
    let closer = this.#closer | 0;
    let marks = 0;
    const heard = this.#listener.depth | 0;

    for (;;) {
      if (depth <= heard) MARKS[marks++] = 4 * at + (closer === CLOSE_OBJECT ? MEMBER : ELEMENT);
      if (closer === CLOSE_OBJECT) {
        if (bytes[at] !== QUOTE && bytes[(at = passSpace(at) | 0)] !== QUOTE)
          return this.#stop('name', at, depth, closer, marks);
        const after = passString(at) | 0;
        if (after < 0) return this.#stop('name', after, depth, closer, marks, at);
        at = after;
        if (bytes[at] !== COLON && bytes[(at = passSpace(at) | 0)] !== COLON)
          return this.#stop('colon', at, depth, closer, marks);
        at++;
      }

      let byte = bytes[at]!;
      if (byte <= SPACE) byte = bytes[(at = passSpace(at) | 0)]!;
      if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        if (depth >= this.#maxDepth) return this.#stop('less depth', at, depth, closer, marks);
        stack[3 * depth] = offset + at++;
        stack[3 * depth + 1] = this.#covered;
        stack[3 * depth++ + 2] = closer;
        closer = byte + TO_CLOSER;
        if (bytes[at]! <= SPACE) at = passSpace(at) | 0;
        if (at === end) return this.#stop('first member', at, depth, closer, marks);
        if (bytes[at] !== closer) continue;
        closer = stack[3 * --depth + 2]! | 0;
        if (offset + ++at - stack[3 * depth]! >= STRIDE) this.#considerShortcut(depth, offset + at);
      } else {
        let after: number;
        if (byte === QUOTE) after = passString(at) | 0;
        else if (byte > NINE) after = passLiteral(at) | 0;
        // The next piece may have more of a number.
        else if ((after = passNumber(at) | 0) === end && !isLast) after = ~after;
        if (after < 0) return this.#stop('value', after, depth, closer, marks, at);
        at = after;
      }

      // After a value, brackets close until a comma announces the next one.
      for (;;) {
        if (depth <= heard) MARKS[marks++] = 4 * at + END;
        byte = bytes[at]!;
        if (byte <= SPACE) byte = bytes[(at = passSpace(at) | 0)]!;
        if (byte === COMMA && depth > 0) break;
        if (byte !== closer) return this.#stop('separator', at, depth, closer, marks);
        at++;
        closer = stack[3 * --depth + 2]! | 0;
        if (offset + at - stack[3 * depth]! >= STRIDE) this.#considerShortcut(depth, offset + at);
      }
      at++;
    }
  }

  #tell(end: number): void {
    for (let index = 0; index < this.#marks; index++) {
      const kind = MARKS[index]! & 3;
      let at = MARKS[index]! >> 2;
      if (kind === END) this.#ended(at, false);
      else if (kind === MEMBER) at = this.#tellName(at);
      if (kind !== END && at >= 0 && (at = passSpace(at)) < end) this.#began(at, false);
    }
  }

  /** Gives the position after the colon, or -1 if the scan has not got so far. */
  #tellName(start: number): number {
    let at = passSpace(start);
    if (bytes[at] !== QUOTE) return -1;
    this.#began(at, true);
    at = passString(at);
    if (at < 0) return -1;
    this.#ended(at, true);
    at = passSpace(at);
    return bytes[at] === COLON ? at + 1 : -1;
  }

  /** The listener has already heard of what a stand-in stands for. */
  #began(at: number, isName: boolean): void {
    if (at >= PIECE_START) this.#listener.began(at - PIECE_START, this.#toldDepth++, isName);
  }

  #ended(at: number, isName: boolean): void {
    if (at >= PIECE_START) this.#listener.ended(at - PIECE_START, --this.#toldDepth, isName);
  }

  #considerShortcut(depth: number, end: number): void {
    const start = this.#stack[3 * depth]!;
    const steps = end - start - (this.#covered - this.#stack[3 * depth + 1]!);
    if (steps < STRIDE || this.#listener.shortcut === undefined) return;
    this.#listener.shortcut(start, end);
    this.#covered += steps;
  }

  #stop(wanted: Wanted, at: number, depth: number, closer: number, marks: number, token = 0): number {
    this.#wanted = wanted;
    this.#depth = depth;
    this.#closer = closer;
    this.#token = token;
    this.#marks = marks;
    return at;
  }

  #explain(at: number, end: number): tokens.Stop {
    if (at < 0) return tokens.stopInToken(this.#token, ~at, end);
    const wanted = this.#wanted;
    if (wanted === 'less depth') throw tooDeep(this.#maxDepth, this.position + at - PIECE_START);
    const hasPassedToken = wanted === 'colon' || wanted === 'separator';
    const standIn = hasPassedToken ? PASSED : '';
    return { at, expected: expectedOf(wanted, this.#closer), standIn: at === end ? standIn : undefined };
  }
}

function expectedOf(wanted: Wanted, closer: number): string {
  if (wanted === 'colon') return "':'";
  if (wanted !== 'separator') return closer === CLOSE_OBJECT ? 'a name in double quotes' : 'a value';
  if (closer === NO_CLOSER) return 'the end of the text';
  return closer === CLOSE_OBJECT ? "',' or '}'" : "',' or ']'";
}

function tooDeep(maxDepth: number, at: number): ProcessingError {
  const message = `The JSON is nested more than ${maxDepth} deep at byte ${at}.`;
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise limits.jsonDepth to read it.' });
}
