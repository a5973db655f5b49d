// From the bytes of an entity, or from a text, to a checked Source.
import { constants } from 'node:buffer';
import { NoContentError, ProcessingError } from '../../base/errors.ts';
import { atOnce, STEP_SIZE, type Steps } from '../../base/steps.ts';
import { toByteString } from './byte-string.ts';
import { IntList } from './int-list.ts';
import { invalidJson } from './parse.ts';
import { JsonScanner, type ScanListener, STRIDE, SyntaxFault } from './scanner.ts';
import { Source } from './source.ts';

const LF = 0x0a;

/** Copies a text to a {@link Source} piece by piece, and notes the ways through it that the scanner finds. */
export class Loader implements ScanListener {
  readonly depth = 1;
  readonly source: Source;
  readonly #scanner: JsonScanner;
  #isObject = false;
  #fault: unknown;

  /** @param length - About how many bytes will come, or -1. */
  constructor(maxDepth: number, length: number) {
    this.source = Source.empty(length);
    this.#scanner = new JsonScanner(this, maxDepth);
  }

  /** Whether it has been given one JSON value, once it has had the last piece. */
  get isValid(): boolean {
    return this.#fault === undefined;
  }

  /** Borrows `bytes`, which are UTF-8. It keeps a fault for later, because one of the charset comes first. */
  write(bytes: Buffer, isLast: boolean): void {
    for (; bytes.length > STEP_SIZE; bytes = bytes.subarray(STEP_SIZE)) this.write(bytes.subarray(0, STEP_SIZE), false);
    if (!this.isValid) return;
    try {
      if (this.source.length + bytes.length > constants.MAX_STRING_LENGTH) throw tooLong();
      this.source.append(bytes);
      this.#scanner.write(bytes, isLast);
    } catch (error) {
      this.#fault = error;
    }
  }

  /** The error for an entity that is not valid. */
  *refusal(): Steps<unknown> {
    if (this.source.length === 0) return new NoContentError();
    return this.#fault instanceof SyntaxFault ? invalidJson(yield* this.describe()) : this.#fault;
  }

  /** Counts in characters, as `JSON.parse` does, so the position is the same in every charset. */
  *describe(): Steps<string> {
    if (!(this.#fault instanceof SyntaxFault)) throw this.#fault;
    const { at: end, message, found } = this.#fault;
    let [position, line, lineStart] = [0, 1, 0];
    for (let at = 0; at < end; at++) {
      const byte = this.source.byteAt(at);
      // A byte that continues a character counts for none, and the first of four for a surrogate pair.
      if (byte >> 6 !== 0b10) position += byte >= 0xf0 ? 2 : 1;
      if (byte === LF) line++;
      if (byte === LF) lineStart = position;
      if (at % (STEP_SIZE / 4) === 0) yield;
    }
    return `${message} at position ${position} (line ${line}, column ${position - lineStart + 1}), found ${found}.`;
  }

  began(at: number, depth: number, isName: boolean): void {
    this.#isObject ||= isName;
    if (depth === 1 && isName === this.#isObject) this.#noteOutermost(at);
  }

  ended(at: number, depth: number): void {
    if (depth === 0 && this.source.outermost !== undefined) this.#noteOutermost(at - 1);
  }

  shortcut(start: number, end: number): void {
    this.source.noted = extended(extended(this.source.noted, start), end);
  }

  #noteOutermost(at: number): void {
    this.source.outermost = extended(this.source.outermost, this.#scanner.position + at);
  }
}

function extended(list: IntList | undefined, value: number): IntList {
  list?.push(value);
  return list ?? new IntList(value);
}

/** A text that is known to be valid. A large one is checked all the same, for its shortcuts. */
export function loadValidText(text: string): Source {
  return text.length < STRIDE ? Source.small(toByteString(text)) : loadText(text);
}

/** Checks a text that the program has made. A fault in it is a `TypeError`. */
export function loadText(text: string): Source {
  const loader = new Loader(Infinity, text.length);
  loader.write(Buffer.from(text), true);
  if (loader.isValid) return loader.source;
  throw new TypeError(`The text is not one JSON value: ${atOnce(loader.describe())}`);
}

function tooLong(): ProcessingError {
  const message = `The JSON is longer than a string can be (${constants.MAX_STRING_LENGTH} bytes).`;
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Read it with jsonValues().' });
}
