import { detach, MAX_SHARED_TEXT, MIN_SHARED_SLICE } from '../../buffer/slices.ts';
import { excerpt, ProcessingError } from '../../base/errors.ts';
import { endOfName, isBlank, isCharacter } from './characters.ts';
import type { TextBuilder } from './text-builder.ts';

/** The longest name or namespace. V8 hashes a string of 16 Ki characters by its length alone, so such keys collide. */
export const MAX_NAME_LENGTH = 4096;

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const AMPERSAND = 0x26;
const COLON = 0x3a;
const LESS_THAN = 0x3c;
const RIGHT_BRACKET = 0x5d;

const CHARACTER_REFERENCE = /&#(?:\d+|x[\da-fA-F]+);/y;
const ENTITIES = [
  ['&amp;', '&'],
  ['&lt;', '<'],
  ['&gt;', '>'],
  ['&quot;', '"'],
  ['&apos;', "'"],
] as const;

/** A position in a document that holds only characters of XML, and the tokens that can be taken there. */
export class Scanner {
  readonly source: string;
  at = 0;
  /** A copy of a short stretch of the source, of which tokens are slices. One that is kept keeps no more than that. */
  #window = '';
  #windowStart = 0;

  constructor(source: string) {
    this.source = source;
  }

  get ended(): boolean {
    return this.at >= this.source.length;
  }

  /** The code unit `offset` ahead, or -1 past the end. */
  peek(offset = 0): number {
    const at = this.at + offset;
    return at < this.source.length ? this.source.charCodeAt(at) : -1;
  }

  /** Takes `token` if it is next. */
  accept(token: string): boolean {
    for (let i = 0; i < token.length; i++) if (this.peek(i) !== token.charCodeAt(i)) return false;
    this.at += token.length;
    return true;
  }

  expect(token: string): void {
    if (!this.accept(token)) throw this.unexpected(excerpt(token));
  }

  /** Takes white space, and tells whether there was any. */
  skipBlanks(): boolean {
    const start = this.at;
    while (isBlank(this.peek())) this.at++;
    return this.at > start;
  }

  expectBlanks(): void {
    if (!this.skipBlanks()) throw this.unexpected('white space');
  }

  /** Takes everything before `token`, and `token` itself. */
  until(token: string, what: string): string {
    const start = this.at;
    const end = this.source.indexOf(token, start);
    if (end < 0) throw this.malformed(`${what} is never closed by ${excerpt(token)}`);
    this.at = end + token.length;
    return this.#slice(start, end);
  }

  /** Takes a name with one colon at most. */
  name(): string {
    const start = this.at;
    this.#namePart();
    if (this.peek() === COLON) {
      this.at++;
      this.#namePart();
    }
    if (this.at - start > MAX_NAME_LENGTH) throw this.tooLong('a name', start);
    return this.#slice(start, this.at);
  }

  #namePart(): void {
    const end = endOfName(this.source, this.at);
    if (end === this.at) throw this.unexpected('a name');
    this.at = end;
  }

  /** Takes an opening quote of either kind, and returns it. */
  openQuote(): string {
    if (this.accept('"')) return '"';
    if (this.accept("'")) return "'";
    throw this.unexpected('a value in quotes');
  }

  /** Takes a quoted attribute value into `out`, with references replaced and literal white space made spaces. */
  attributeValue(out: TextBuilder): void {
    const { source } = this;
    const closing = this.openQuote().charCodeAt(0);
    let start = this.at;
    for (let at = start; at < source.length; at++) {
      const code = source.charCodeAt(at);
      if (code > LESS_THAN) continue;
      if (code === closing) {
        out.add(this.#slice(start, at));
        this.at = at + 1;
        return;
      }
      if (code === LESS_THAN) throw this.malformed('"<" in an attribute value must be written as "&lt;"', at);
      if (code === AMPERSAND || code === TAB || code === LF || code === CR) {
        out.add(this.#slice(start, at));
        this.at = at;
        if (code === AMPERSAND) out.add(this.#reference());
        else {
          if (!this.accept('\r\n')) this.at++;
          out.add(' ');
        }
        start = this.at;
        at = start - 1;
      }
    }
    throw this.malformed('an attribute value is never closed', source.length);
  }

  /** Takes the text before the next markup into `out`, with references replaced and every line end made LF. */
  characterData(out: TextBuilder): void {
    const { source } = this;
    let start = this.at;
    let at = start;
    while (at < source.length) {
      const code = source.charCodeAt(at);
      if (code === LESS_THAN) break;
      if (code === AMPERSAND) {
        out.add(this.#slice(start, at));
        this.at = at;
        out.add(this.#reference());
        start = at = this.at;
      } else if (code === CR) {
        out.add(this.#slice(start, at));
        start = ++at;
        if (source[at] !== '\n') out.add('\n');
      } else if (code === RIGHT_BRACKET && source.startsWith(']]>', at)) {
        throw this.malformed('"]]>" in text must be written as "]]&gt;"', at);
      } else at++;
    }
    out.add(this.#slice(start, at));
    this.at = at;
  }

  /** Takes the rest of a CDATA section into `out`, with every line end made LF. */
  cdata(out: TextBuilder): void {
    const data = this.until(']]>', 'a CDATA section');
    let start = 0;
    for (let at = data.indexOf('\r'); at >= 0; at = data.indexOf('\r', start)) {
      out.add(data.slice(start, at));
      start = at + 1;
      if (data[start] !== '\n') out.add('\n');
    }
    out.add(data.slice(start));
  }

  /** `start` is never less than in the call before. */
  #slice(start: number, end: number): string {
    const { source } = this;
    if (end - start < MIN_SHARED_SLICE) return source.slice(start, end);
    if (end > this.#windowStart + this.#window.length) {
      this.#window = detach(source.slice(start, Math.max(end, start + MAX_SHARED_TEXT)), source);
      this.#windowStart = start;
    }
    return this.#window.slice(start - this.#windowStart, end - this.#windowStart);
  }

  #reference(): string {
    for (const entity of ENTITIES) if (this.accept(entity[0])) return entity[1];
    const { source, at } = this;
    CHARACTER_REFERENCE.lastIndex = at;
    if (CHARACTER_REFERENCE.test(source)) {
      const end = CHARACTER_REFERENCE.lastIndex;
      const hex = source[at + 2] === 'x';
      const code = parseInt(source.slice(at + (hex ? 3 : 2), end - 1), hex ? 16 : 10);
      if (!isCharacter(code)) throw this.malformed(`${excerpt(source.slice(at, end))} is no character of XML 1.0`);
      this.at = end;
      return String.fromCodePoint(code);
    }
    const end = endOfName(source, at + 1);
    if (end === at + 1 || source[end] !== ';') throw this.malformed('"&" begins no reference; write it as "&amp;"');
    const entity = excerpt(source.slice(at, end + 1));
    throw this.malformed(`the entity ${entity} is not one of XML's five, and no DTD is read; use a numeric reference`);
  }

  unexpected(expected: string): ProcessingError {
    const found = this.ended ? 'the end' : excerpt(String.fromCodePoint(this.source.codePointAt(this.at)!));
    return this.malformed(`expected ${expected} but found ${found}`);
  }

  malformed(fault: string, at = this.at): ProcessingError {
    return new ProcessingError('ERR_ENTITY_MALFORMED', `The XML is malformed at ${this.#place(at)}: ${fault}.`);
  }

  tooLarge(excess: string, at: number, advice?: string): ProcessingError {
    const message = `The XML is too large at ${this.#place(at)}: ${excess}.`;
    return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice });
  }

  tooLong(what: string, at: number): ProcessingError {
    return this.tooLarge(`${what} is longer than the fixed limit of ${MAX_NAME_LENGTH} characters`, at);
  }

  /** Lines and columns count from 1, and a column is a code point. */
  #place(end: number): string {
    let line = 1;
    let column = 1;
    for (let at = 0; at < end; at++) {
      const code = this.source.charCodeAt(at);
      if (code === LF || (code === CR && this.source[at + 1] !== '\n')) {
        line++;
        column = 1;
      } else if (code < 0xdc00 || code > 0xdfff) column++;
    }
    return `line ${line}, column ${column}`;
  }
}
