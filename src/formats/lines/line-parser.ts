import { constants, isAscii, isUtf8 } from 'node:buffer';
import { ProcessingError } from '../../base/errors.ts';
import type { OnMalformed } from '../charsets/decoding.ts';
import { ByteBuilder } from './byte-builder.ts';
import { Utf16Filter } from './utf16.ts';

const LF = 0x0a;
const CR = 0x0d;
const EMPTY: Buffer = Buffer.alloc(0);

/** The bytes of the byte-order mark of UTF-8, as they stand in {@link LineParser.text}. */
export const BYTE_ORDER_MARK = '\xef\xbb\xbf';

/** How a format that is made of lines is read. */
export interface LineOptions {
  /** The longest item, in bytes. */
  readonly maxEntitySize: number;
  readonly onMalformed: OnMalformed;
}

/**
 * Cuts a stream of text into lines, of which a subclass makes items. It searches each byte once.
 *
 * A piece is turned into one string with a character for each byte, so that an index into it counts bytes, and a value
 * in ASCII is a slice of it. Only the unfinished last line of a piece is copied.
 */
export abstract class LineParser<Item> {
  /** What the lines so far have given. The caller takes them away. */
  items: Item[] = [];
  protected readonly limit: number;
  /** The number of the line that is being read, from 1. */
  protected lineNumber = 1;
  /** The borrowed bytes that hold that line. */
  protected bytes = EMPTY;
  /** The same with a character for each byte. */
  protected text = '';

  readonly #onMalformed: OnMalformed;
  readonly #endsAtCr: boolean;
  readonly #filter = new Utf16Filter();
  readonly #unfinished = new ByteBuilder();
  #isAscii = true;
  #followsCr = false;

  /** @param lineEnds - Whether a CR ends a line by itself. Before an LF it is dropped in either case. */
  protected constructor({ maxEntitySize, onMalformed }: LineOptions, lineEnds: 'LF' | 'LF or CR') {
    this.limit = Math.min(maxEntitySize, constants.MAX_STRING_LENGTH - 1);
    this.#onMalformed = onMalformed;
    this.#endsAtCr = lineEnds === 'LF or CR';
  }

  /** Reads the next piece, which is borrowed. The items before a fault are kept. */
  write(piece: Buffer): void {
    this.writeUtf8(this.#filter.write(piece));
  }

  /** Reads what follows the last line end. */
  end(): void {
    this.writeUtf8(this.#filter.end());
    if (this.#unfinished.length > 0 && !this.#endsAtCr) this.#finishLine();
  }

  /** Takes the line from `start` to `end` of {@link text}, without its line end. It checks the line's length. */
  protected abstract line(start: number, end: number): void;

  /** The error for the present line, which has made its item longer than the limit. */
  protected abstract tooLong(): ProcessingError;

  /**
   * A fast path for the commonest lines, where the rest of {@link text} has only LF as line ends. It takes any number
   * of whole lines from `start` on and counts them, and gives the index after them.
   */
  protected takePlainLines(start: number): number {
    return start;
  }

  /** How much of the start of an unfinished line is needed to read it. */
  protected lengthToKeep(line: Buffer): number {
    return line.length;
  }

  /** Called after the last whole line of each piece. */
  protected pause(): void {}

  /** The characters that a range of the present line stands for. */
  protected decode(start: number, end: number): string {
    return this.#isAscii ? this.text.substring(start, end) : this.#decodeUtf8(start, end);
  }

  #decodeUtf8(start: number, end: number): string {
    const { bytes } = this;
    const value = bytes.toString('utf8', start, end);
    if (this.#onMalformed === 'replace' || !value.includes('\ufffd')) return value;
    if (isUtf8(bytes.subarray(start, end))) return value;
    const message = `The text at line ${this.lineNumber} is not valid ${this.#filter.encoding ?? 'UTF-8'}.`;
    throw new ProcessingError('ERR_ENTITY_MALFORMED', message, { advice: `To read it, set onMalformed: 'replace'.` });
  }

  protected writeUtf8(bytes: Buffer): void {
    if (bytes.length === 0) return;
    const text = bytes.toString('latin1');
    const isAllAscii = isAscii(bytes);
    let start = this.#followsCr && bytes[0] === LF ? 1 : 0;
    // Each of the two is searched for again only when it has been passed.
    let lf = text.indexOf('\n', start);
    let cr = this.#endsAtCr ? text.indexOf('\r', start) : -1;
    this.#view(bytes, text, isAllAscii);

    while (lf >= 0 || cr >= 0) {
      const end = cr >= 0 && (lf < 0 || cr < lf) ? cr : lf;
      if (this.#unfinished.length === 0) this.#emit(start, end);
      else {
        this.#keep(bytes, start, end);
        this.#finishLine();
        this.#view(bytes, text, isAllAscii);
      }
      start = end === cr && lf === cr + 1 ? end + 2 : end + 1;
      if (cr >= 0 && cr < start) cr = text.indexOf('\r', start);
      if (cr < 0) start = this.takePlainLines(start);
      if (lf >= 0 && lf < start) lf = text.indexOf('\n', start);
    }

    this.#followsCr = this.#endsAtCr && bytes[bytes.length - 1] === CR;
    this.#view(EMPTY, '', true);
    this.pause();
    if (start < bytes.length) this.#keep(bytes, start, bytes.length);
  }

  #keep(bytes: Buffer, start: number, end: number): void {
    const line = this.#unfinished;
    line.append(bytes, start, end);
    line.length = this.lengthToKeep(line.bytes);
    // One more byte may be the CR of a CRLF.
    const allowance = this.#endsAtCr ? 0 : 1;
    if (line.length > this.limit + allowance) throw this.tooLong();
  }

  #finishLine(): void {
    const bytes = this.#unfinished.take();
    this.#view(bytes, bytes.toString('latin1'), isAscii(bytes));
    this.#emit(0, bytes.length);
  }

  #view(bytes: Buffer, text: string, isAllAscii: boolean): void {
    this.bytes = bytes;
    this.text = text;
    this.#isAscii = isAllAscii;
  }

  #emit(start: number, end: number): void {
    const endsInCr = !this.#endsAtCr && end > start && this.bytes[end - 1] === CR;
    this.line(start, endsInCr ? end - 1 : end);
    this.lineNumber++;
  }
}
