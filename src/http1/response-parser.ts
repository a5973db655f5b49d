import { sameName } from '../headers/header-map.ts';
import { checkFieldLine, checkStatusLine, type Head, isHead, parseHead, protocolError } from './response-head.ts';

const CR = 0x0d;
const LF = 0x0a;
const END_OF_HEAD = Buffer.from('\r\n\r\n');
const VERSION = 'HTTP/1.';
const MAX_INTERIM = 100;
/** What each chunk may spend on its size line before it draws on the shared allowance. */
const FREE_PER_CHUNK = 256;

const TOKEN = String.raw`[!#$%&'*+.^_${'`'}|~\w-]+`;
const QUOTED = String.raw`"(?:[\t !#-\[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const BLANKS = String.raw`[ \t]*`;
const CHUNK_LINE = new RegExp(
  `^([0-9a-fA-F]+)(?:${BLANKS};${BLANKS}${TOKEN}(?:${BLANKS}=${BLANKS}(?:${TOKEN}|${QUOTED}))?)*$`,
);

type State = 'head' | 'sized' | 'until-close' | 'chunk-size' | 'chunk' | 'chunk-cr' | 'chunk-lf' | 'trailers' | 'done';

/**
 * Parses HTTP/1 answers, strictly (RFC 9112) and alike wherever their bytes are split.
 *
 * It calls nobody and keeps no view of what it is fed. It removes chunk framing in place, so the body bytes of one
 * read are one range of that read.
 */
export class AnswerParser {
  /** The final head, once it is whole. */
  head: Head | undefined;
  /** Whether a body follows that head, be it an empty one. */
  hasBody = false;
  /** The range of the last read that now holds body bytes. */
  bodyStart = 0;
  bodyEnd = 0;
  /** The bytes of the body, or of the current chunk, that are still to come. */
  remaining = 0;
  /** Whether bytes came after the end of the answer. */
  overrun = false;

  readonly #maxHeadSize: number;
  #state: State = 'done';
  #headOnly = false;
  #interim = 0;
  /** The bytes that the head, the chunk lines or the trailers may still take. */
  #allowance = 0;
  /** The whole lines of a head that came in pieces. */
  #lines = '';
  /** The start of a line whose end has not come yet. */
  #partial = '';
  #at = 0;

  constructor(maxHeadSize: number) {
    this.#maxHeadSize = maxHeadSize;
  }

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Whether only the end of the connection can end the body. */
  get endsWithConnection(): boolean {
    return this.#state === 'until-close';
  }

  /** Expects the next answer. One to HEAD has no body, whatever its head says. */
  begin(headOnly: boolean): void {
    this.head = undefined;
    this.#headOnly = headOnly;
    this.#interim = 0;
    this.#enter('head');
  }

  /** Parses the first `end` of `bytes`. If it throws, `head` and the body range hold what came before the fault. */
  feed(bytes: Buffer, end: number): void {
    this.#at = this.bodyStart = this.bodyEnd = 0;
    while (this.#at < end && this.#state !== 'done') {
      switch (this.#state) {
        case 'head':
          this.#readHead(bytes, end);
          break;
        case 'sized':
        case 'chunk':
          this.remaining -= this.#readBody(bytes, Math.min(end, this.#at + this.remaining));
          if (this.remaining === 0) this.#state = this.#state === 'sized' ? 'done' : 'chunk-cr';
          break;
        case 'until-close':
          this.#readBody(bytes, end);
          break;
        case 'chunk-size':
          this.#readChunkSize(bytes, end);
          break;
        case 'chunk-cr':
        case 'chunk-lf':
          if (bytes[this.#at++] !== (this.#state === 'chunk-cr' ? CR : LF)) {
            throw protocolError('has a chunk that is longer than its size');
          }
          this.#state = this.#state === 'chunk-cr' ? 'chunk-lf' : 'chunk-size';
          break;
        case 'trailers': {
          const line = this.#readLine(bytes, end);
          if (line === '') this.#state = 'done';
          else if (line !== undefined) checkFieldLine(line);
        }
      }
    }
    this.overrun = this.#at < end;
  }

  #readHead(bytes: Buffer, end: number): void {
    if (this.#allowance === this.#maxHeadSize) {
      // Nearly every head comes whole and valid. Any other is read again line by line, which finds its first fault.
      const after = bytes.indexOf(END_OF_HEAD, this.#at) + 4;
      if (after >= 4 && after <= end && after - this.#at <= this.#allowance) {
        const text = bytes.toString('latin1', this.#at, after - 2);
        if (isHead(text)) {
          this.#at = after;
          return this.#accept(parseHead(text));
        }
      }
    }
    const isStart = this.#lines === '' && this.#partial.length < VERSION.length;
    const line = this.#readLine(bytes, end);
    if (line === undefined) {
      // Another protocol may never send the end of a line.
      if (isStart && !VERSION.startsWith(this.#partial.slice(0, VERSION.length))) checkStatusLine(this.#partial);
    } else if (line === '' && this.#lines !== '') {
      const text = this.#lines;
      this.#lines = '';
      this.#accept(parseHead(text));
    } else {
      (this.#lines === '' ? checkStatusLine : checkFieldLine)(line);
      this.#lines += `${line}\r\n`;
    }
  }

  #accept(head: Head): void {
    const { status, coding, length } = head;
    if (status === 101) throw protocolError('switches to another protocol, which this client cannot follow');
    if (status < 200) {
      if (length > 0 || coding !== undefined) throw protocolError('has an interim answer that announces a body');
      if (++this.#interim > MAX_INTERIM) throw protocolError(`has more than ${MAX_INTERIM} interim answers`);
      return this.#enter('head');
    }
    if (this.#headOnly || status === 204 || status === 304 || length === 0) this.#state = 'done';
    else if (coding === undefined) this.#state = length < 0 ? 'until-close' : 'sized';
    // Another coding would have to be undone here, because the header that names it stops at this hop.
    else if (!sameName(coding, 'chunked')) throw protocolError('has a Transfer-Encoding other than chunked', coding);
    else this.#enter('chunk-size');
    this.remaining = this.#state === 'sized' ? length : 0;
    this.hasBody = this.#state !== 'done';
    this.head = head;
  }

  #readBody(bytes: Buffer, end: number): number {
    const start = this.#at;
    if (this.bodyEnd === 0) this.bodyStart = this.bodyEnd = start;
    else bytes.copyWithin(this.bodyEnd, start, end);
    this.bodyEnd += end - start;
    this.#at = end;
    return end - start;
  }

  #readChunkSize(bytes: Buffer, end: number): void {
    let size = 0;
    let at = this.#at;
    for (let digit; at < end && at < this.#at + 8 && (digit = hexDigit(bytes[at]!)) >= 0; at++)
      size = size * 16 + digit;
    if (this.#partial === '' && at > this.#at && at + 1 < end && bytes[at] === CR && bytes[at + 1] === LF) {
      this.#spend(at + 2 - this.#at);
      this.#at = at + 2;
    } else {
      const line = this.#readLine(bytes, end);
      if (line === undefined) return;
      size = parseInt(CHUNK_LINE.exec(line)?.[1] ?? '', 16);
      if (!Number.isSafeInteger(size)) throw protocolError('has an invalid chunk size', line);
    }
    if (size === 0) return this.#enter('trailers');
    this.#allowance = Math.min(this.#maxHeadSize, this.#allowance + FREE_PER_CHUNK + size);
    this.remaining = size;
    this.#state = 'chunk';
  }

  /** The next line without its CRLF, or `undefined` if its end has not come yet. */
  #readLine(bytes: Buffer, end: number): string | undefined {
    const start = this.#at;
    let at = start;
    while (at < end && bytes[at] !== LF) at++;
    this.#at = Math.min(at + 1, end);
    this.#spend(this.#at - start);
    const text = this.#partial + bytes.toString('latin1', start, at);
    this.#partial = at < end ? '' : text;
    if (at === end) return undefined;
    if (!text.endsWith('\r')) throw protocolError('has a line that ends without a CR', text);
    return text.slice(0, -1);
  }

  #spend(count: number): void {
    if ((this.#allowance -= count) >= 0) return;
    const part = this.#state === 'head' ? 'a head' : this.#state === 'trailers' ? 'trailers' : 'chunk extensions';
    throw protocolError(`has ${part} larger than maxHeadSize (${this.#maxHeadSize} bytes)`);
  }

  #enter(state: 'head' | 'chunk-size' | 'trailers'): void {
    this.#state = state;
    this.#allowance = this.#maxHeadSize;
  }
}

function hexDigit(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}
