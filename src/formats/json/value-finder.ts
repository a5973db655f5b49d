import { ProcessingError } from '../../base/errors.ts';
import { ByteBuilder } from '../lines/byte-builder.ts';
import { invalidJson } from './parse.ts';
import { EACH, showKey, showPlace, type Step } from './path.ts';
import { JsonScanner, type ScanListener, SyntaxFault } from './scanner.ts';

const BACKSLASH = 0x5c;
const NONE = -1;
/** The most bytes in which one unit of a name can be spelt, as in `\u0061`. */
const LONGEST_ESCAPE = 6;
const STARTS_NUMBER = new Set(Buffer.from('-0123456789'));
const ENDS_NUMBER = new Set(Buffer.from(',]} \t\r\n'));

/** The valid text of a value, which is parsed only when it is wanted. One that came in pieces is still UTF-8. */
export interface FoundValue {
  readonly text: string | Buffer;
  /** The byte at which it starts, from 0. */
  readonly number: number;
}

/** Finds the values at a path of a JSON text. It keeps only the value, or the short name, that it is in the middle of. */
export class ValueFinder implements ScanListener {
  readonly depth: number;
  items: FoundValue[] = [];
  readonly #path: readonly Step[];
  /** Each name of the path as JSON text. */
  readonly #spellings: (Buffer | undefined)[];
  readonly #limit: number;
  readonly #scanner: JsonScanner;
  /** How many steps of the path lead through the brackets that are open. What lies deeper is of no interest. */
  #reached = 0;
  /** For each step, in its open bracket: the count of elements so far, or of members with its name. */
  readonly #counts: number[] = [];
  /** Whether the name before the next value matches, or `undefined` in an array. */
  #nameMatches: boolean | undefined;
  #piece: Buffer = Buffer.alloc(0);
  /** Where the name or value that is being kept starts in the text, and what earlier pieces held of it. */
  #start = NONE;
  readonly #earlier = new ByteBuilder();
  #isName = false;
  #isNumber = false;

  constructor(path: readonly Step[], limit: number, maxDepth: number) {
    this.depth = path.length;
    this.#path = path;
    this.#spellings = path.map((step) => (typeof step === 'string' ? Buffer.from(JSON.stringify(step)) : undefined));
    this.#limit = limit;
    this.#scanner = new JsonScanner(this, maxDepth);
  }

  /** Borrows up to `STEP_SIZE` bytes of UTF-8, and adds the values that end in them to `items`. */
  write(piece: Buffer, isLast: boolean): void {
    const { position } = this.#scanner;
    this.#piece = piece;
    try {
      this.#scanner.write(piece, isLast);
    } catch (fault) {
      if (!(fault instanceof SyntaxFault)) throw fault;
      this.#isKeptUpTo(fault.at);
      throw invalidJson(`${fault.message} at byte ${fault.at}, found ${fault.found}.`);
    }
    if (!this.#isKeptUpTo(position + piece.length)) return;
    this.#earlier.append(piece, Math.max(this.#start - position, 0), piece.length);
  }

  began(at: number, depth: number, isName: boolean): void {
    if (depth > this.#reached) return;
    const isOnPath = isName ? typeof this.#path[depth - 1] === 'string' : depth === 0 || this.#matches(depth - 1);
    this.#nameMatches = isName ? false : undefined;
    if (!isOnPath) return;
    if (isName || depth === this.#path.length) {
      this.#start = this.#scanner.position + at;
      this.#isName = isName;
      this.#isNumber = STARTS_NUMBER.has(this.#piece[at]!);
    } else {
      this.#counts[depth] = 0;
      this.#reached = depth + 1;
    }
  }

  ended(at: number, depth: number, isName: boolean): void {
    if (depth > this.#reached) return;
    this.#reached = depth;
    if (!this.#isKeptUpTo(this.#scanner.position + at)) return;
    if (isName) this.#judgeName(at, depth - 1);
    else if (this.#isSureEnd(at, depth)) this.items.push({ text: this.#textUpTo(at), number: this.#start });
    this.#start = NONE;
  }

  #matches(index: number): boolean {
    const step = this.#path[index];
    return step === EACH || (this.#nameMatches ?? step === this.#counts[index]!++);
  }

  /** `01` and a `1` that the text ends in too early have no value, which the scanner finds only at its next step. */
  #isSureEnd(at: number, depth: number): boolean {
    return !this.#isNumber || (at < this.#piece.length ? ENDS_NUMBER.has(this.#piece[at]!) : depth === 0);
  }

  #judgeName(end: number, index: number): void {
    const name = this.#path[index] as string;
    this.#nameMatches = this.#compareBytes(this.#spellings[index]!) ?? JSON.parse(String(this.#textUpTo(end))) === name;
    if (!this.#nameMatches || this.#counts[index]!++ === 0) return;
    const place = `${showPlace(this.#path, index)}, again at byte ${this.#start}`;
    throw new ProcessingError(
      'ERR_ENTITY_MALFORMED',
      `The JSON has the name ${showKey(name)} more than once at ${place}.`,
    );
  }

  /** Whether the name that is being kept is `spelling`, unless an escape or a cut leaves that open. */
  #compareBytes(spelling: Buffer): boolean | undefined {
    const start = this.#start - this.#scanner.position;
    if (start < 0) return undefined;
    for (let at = 0; at < spelling.length; at++) {
      const byte = this.#piece[start + at];
      if (byte === BACKSLASH) return undefined;
      if (byte !== spelling[at]) return false;
    }
    return true;
  }

  /** Whether something is being kept. A name that is too long to match is dropped, and a value over the limit refused. */
  #isKeptUpTo(end: number): boolean {
    if (this.#start === NONE) return false;
    const limit = this.#isName ? LONGEST_ESCAPE * this.#spellings[this.#reached - 1]!.length : this.#limit;
    if (end - this.#start <= limit) return true;
    if (!this.#isName) {
      const message = `The JSON value at byte ${this.#start} is longer than ${limit} bytes.`;
      throw new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise maxEntitySize to accept it.' });
    }
    this.#earlier.take();
    this.#start = NONE;
    return false;
  }

  #textUpTo(end: number): string | Buffer {
    const start = this.#start - this.#scanner.position;
    if (start >= 0) return this.#piece.toString('utf8', start, end);
    this.#earlier.append(this.#piece, 0, end);
    return this.#earlier.take();
  }
}
