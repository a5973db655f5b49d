import { trimBlanks } from '../headers/list.ts';
import { hexDigit, parseChunkSize } from './chunk-size.ts';
import { scanHead, type ScannedHead, scanText } from './head-scanner.ts';
import { isHeaderLine } from './header-lines.ts';

const CR = 0x0d;
const LF = 0x0a;
/** Only a lenient parser lets a folded line in. */
const FOLDS = /\r\n[ \t]+/g;
/** What each chunk may spend on its size line before it draws on the shared allowance. */
const FREE_PER_CHUNK = 256;
/** A size of more digits than this is left to the general path, which checks that a number can hold it. */
const MAX_QUICK_DIGITS = 8;

type State = 'head' | 'sized' | 'until-close' | 'chunk-size' | 'chunk' | 'chunk-cr' | 'chunk-lf' | 'trailers' | 'done';

/** Where a body ends: after a count of bytes, at its last chunk, or with the connection. */
export type Framing = number | 'chunked' | 'until-close';

/** The parts of a message that `maxHeadSize` bounds. */
export type BoundedPart = 'a start line' | 'a head' | 'chunk extensions' | 'trailers';

/**
 * Parses HTTP/1 messages, strictly (RFC 9112) and alike wherever their bytes are split. A subclass knows the start
 * line of its direction, and what a head says of its body.
 *
 * It calls nobody and keeps no view of what it is fed. It removes chunk framing in place, so the body bytes of one
 * read are one range of that read.
 */
export abstract class MessageParser<Head> {
  /** The final head, once it is whole. */
  head: Head | undefined;
  /** Whether a body follows that head, be it an empty one. */
  hasBody = false;
  /** The range of the last read that now holds body bytes. */
  bodyStart = 0;
  bodyEnd = 0;
  /** How much of the last read belongs to the message. */
  consumed = 0;
  /** The bytes of the body, or of the current chunk, that are still to come. */
  remaining = 0;

  protected readonly maxHeadSize: number;
  readonly #startLine: RegExp;
  #state: State = 'done';
  /** The bytes that the head, the chunk lines or the trailers may still take. */
  #allowance = 0;
  /** The whole lines of a head that comes in pieces. */
  #lines: string[] | undefined;
  /** The start of a line whose end has not come yet. */
  #partial = '';

  /** @param startLine - Matches a text that begins with a valid start line and its CRLF. */
  constructor(startLine: RegExp, maxHeadSize: number) {
    this.#startLine = startLine;
    this.maxHeadSize = maxHeadSize;
  }

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Whether a part of a head has come, and not all of it. */
  get isWithinHead(): boolean {
    return this.#state === 'head' && (this.#lines !== undefined || this.#partial !== '');
  }

  /** Whether only the end of the connection can end the body. */
  get endsWithConnection(): boolean {
    return this.#state === 'until-close';
  }

  /** Parses the first `end` of `bytes`. If it throws, `head` and the body range hold what came before the fault. */
  feed(bytes: Buffer, end: number): void {
    this.consumed = this.bodyStart = this.bodyEnd = 0;
    while (this.consumed < end && this.#state !== 'done') {
      switch (this.#state) {
        case 'head':
          if (!this.#readWholeHead(bytes, end)) this.#readHeadLine(bytes, end);
          break;
        case 'sized':
        case 'chunk':
          this.remaining -= this.#readBody(bytes, Math.min(end, this.consumed + this.remaining));
          if (this.remaining === 0) this.#state = this.#state === 'sized' ? 'done' : 'chunk-cr';
          break;
        case 'until-close':
          this.#readBody(bytes, end);
          break;
        case 'chunk-size':
          this.#readChunkSize(bytes, end);
          break;
        case 'chunk-cr':
          this.#readChunkEnd(bytes, CR, 'chunk-lf');
          break;
        case 'chunk-lf':
          this.#readChunkEnd(bytes, LF, 'chunk-size');
          break;
        case 'trailers':
          this.#readTrailer(bytes, end);
      }
    }
  }

  /** Takes a valid head, and calls {@link expectBody} or {@link expectHead}. */
  protected abstract acceptHead(head: ScannedHead): void;

  /** Throws unless `line` is a start line. False means that it is to be skipped. */
  protected abstract acceptStartLine(line: string): boolean;

  /** Throws if no start line begins with `start`, whose last `added` characters are new. Its end may never come. */
  protected abstract checkUnfinishedStartLine(start: string, added: number): void;

  /** The error for a message that, for instance, "has an invalid chunk size". */
  protected abstract malformed(fault: string, quoted?: string): Error;

  /** Called for a fault that leaves no doubt of what was meant. Throws unless the parser is lenient. */
  protected abstract tolerate(fault: string, quoted: string): void;

  protected abstract oversized(part: BoundedPart): Error;

  /** Called for a header line that breaks the grammar. Throws, or adds to `lines`, the head so far. */
  protected abstract acceptInvalidLine(line: string, lines: string[]): void;

  /** Called for each valid line that follows the last chunk. */
  protected acceptTrailer?(line: string): void;

  protected expectHead(): void {
    this.head = undefined;
    this.#enter('head');
  }

  protected expectBody(head: Head, framing: Framing): void {
    if (framing === 'chunked') this.#enter('chunk-size');
    else if (framing === 'until-close') this.#state = framing;
    else this.#state = framing > 0 ? 'sized' : 'done';
    this.remaining = typeof framing === 'number' ? framing : 0;
    this.hasBody = this.#state !== 'done';
    this.head = head;
  }

  /** Nearly every head comes whole and valid. Any other is read line by line, which finds its first fault. */
  #readWholeHead(bytes: Buffer, end: number): boolean {
    if (this.#allowance < this.maxHeadSize) return false;
    const start = this.consumed;
    const head = scanHead(bytes, start, Math.min(end, start + this.#allowance));
    if (head === undefined || !this.#startLine.test(head.text)) return false;
    this.consumed = start + head.text.length + 2;
    this.acceptHead(head);
    return true;
  }

  #readHeadLine(bytes: Buffer, end: number): void {
    const lines = this.#lines;
    const available = end - this.consumed;
    const line = this.#readLine(bytes, end);
    if (lines === undefined) {
      if (line === undefined) this.checkUnfinishedStartLine(this.#partial, available);
      else if (this.acceptStartLine(line)) this.#lines = [line];
    } else if (line === '') {
      this.#lines = undefined;
      this.acceptHead(scanText(`${lines.join('\r\n').replace(FOLDS, ' ')}\r\n`));
    } else if (line !== undefined) {
      if (isHeaderLine(line)) lines.push(line);
      else this.acceptInvalidLine(line, lines);
    }
  }

  #readBody(bytes: Buffer, end: number): number {
    const start = this.consumed;
    if (this.bodyEnd === 0) this.bodyStart = this.bodyEnd = start;
    else bytes.copyWithin(this.bodyEnd, start, end);
    this.bodyEnd += end - start;
    this.consumed = end;
    return end - start;
  }

  #readChunkSize(bytes: Buffer, end: number): void {
    let size = this.#readPlainChunkSize(bytes, end);
    if (size < 0) {
      const line = this.#readLine(bytes, end);
      if (line === undefined) return;
      const unpadded = trimBlanks(line, ' \t');
      size = line.startsWith(unpadded) ? parseChunkSize(unpadded) : -1;
      if (size < 0) throw this.malformed('has an invalid chunk size', line);
      if (unpadded !== line) this.tolerate('has a padded chunk size', line);
    }
    if (size === 0) return this.#enter('trailers');
    this.#allowance = Math.min(this.maxHeadSize, this.#allowance + FREE_PER_CHUNK + size);
    this.remaining = size;
    this.#state = 'chunk';
  }

  /** Reads a whole line of a few digits alone without making a string of it, or gives -1. */
  #readPlainChunkSize(bytes: Buffer, end: number): number {
    if (this.#partial !== '') return -1;
    const start = this.consumed;
    const last = Math.min(end, start + MAX_QUICK_DIGITS);
    let size = 0;
    let at = start;
    for (; at < last && hexDigit(bytes[at]!) >= 0; at++) size = size * 16 + hexDigit(bytes[at]!);
    const endsLine = at + 1 < end && bytes[at] === CR && bytes[at + 1] === LF;
    if (at === start || !endsLine) return -1;
    this.#spend(at + 2 - start);
    this.consumed = at + 2;
    return size;
  }

  #readChunkEnd(bytes: Buffer, expected: number, next: State): void {
    if (bytes[this.consumed] !== expected) throw this.malformed('has a chunk that is longer than its size');
    this.consumed++;
    this.#state = next;
  }

  #readTrailer(bytes: Buffer, end: number): void {
    const line = this.#readLine(bytes, end);
    if (line === undefined) return;
    if (line === '') this.#state = 'done';
    else if (isHeaderLine(line)) this.acceptTrailer?.(line);
    else throw this.malformed('has a line that is no header', line);
  }

  /** The next line without its CRLF, or `undefined` if its end has not come yet. */
  #readLine(bytes: Buffer, end: number): string | undefined {
    const start = this.consumed;
    let at = start;
    while (at < end && bytes[at] !== LF) at++;
    this.consumed = Math.min(at + 1, end);
    this.#spend(this.consumed - start);
    const text = this.#partial + bytes.toString('latin1', start, at);
    this.#partial = at < end ? '' : text;
    if (at === end) return undefined;
    if (text.endsWith('\r')) return text.slice(0, -1);
    if (this.#state !== 'head') throw this.malformed('has a line that ends without a CR', text);
    this.tolerate('has a line that ends without a CR', text);
    return text;
  }

  #spend(count: number): void {
    this.#allowance -= count;
    if (this.#allowance >= 0) return;
    if (this.#state === 'head') throw this.oversized(this.#lines === undefined ? 'a start line' : 'a head');
    throw this.oversized(this.#state === 'trailers' ? 'trailers' : 'chunk extensions');
  }

  #enter(state: 'head' | 'chunk-size' | 'trailers'): void {
    this.#state = state;
    this.#allowance = this.maxHeadSize;
  }
}
