import { detach, MAX_SHARED_TEXT, MIN_SHARED_SLICE } from '../../buffer/slices.ts';
import { excerpt } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';
import { codePointName, endOfName, indexOfForbidden, isBlank, isCharacter } from './characters.ts';
import { XmlFault } from './fault.ts';
import type { TextBuilder } from './text-builder.ts';

/** The longest name or namespace. V8 hashes a string of 16 Ki characters by its length alone, so such keys collide. */
export const MAX_NAME_LENGTH = 4096;

/** How many characters one step takes. They may be a thousand elements. */
const STRETCH = 4096;

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const EXCLAMATION = 0x21;
const AMPERSAND = 0x26;
const COLON = 0x3a;
const LESS_THAN = 0x3c;
const QUESTION = 0x3f;
const RIGHT_BRACKET = 0x5d;

const CHARACTER_REFERENCE = /&#(?:\d+|x[\da-fA-F]+);/y;
const ENTITIES = [
  ['&amp;', '&'],
  ['&lt;', '<'],
  ['&gt;', '>'],
  ['&quot;', '"'],
  ['&apos;', "'"],
] as const;

/**
 * A position in a document, and the tokens that can be taken there.
 *
 * The methods whose names start with `pausesIn` take a run of any length. They return true where a step is over before
 * the run is, and the caller then yields and calls again. A generator for each run would cost more than most runs do.
 */
export class Scanner {
  readonly source: string;
  at = 0;
  /** A copy of a short stretch of the source, of which tokens are slices. One that is kept keeps no more than that. */
  #window = '';
  #windowStart = 0;
  /** Where the present step is over. */
  #pauseAt = STRETCH;
  /** How many characters before `at` a pause has left untaken, so that plain text of any length is one slice. */
  #untaken = 0;

  constructor(source: string) {
    this.source = source;
  }

  get ended(): boolean {
    return this.at >= this.source.length;
  }

  /** Refuses a character that XML cannot carry. The other methods count on this. */
  *checkCharacters(): Steps<void> {
    const { source } = this;
    for (let start = 0, end; start < source.length; start = end) {
      if (start > 0) yield;
      end = start + 8 * STRETCH;
      if (source.codePointAt(end - 1)! > 0xffff) end++;
      const index = indexOfForbidden(source.slice(start, end));
      if (index < 0) continue;
      throw this.malformed(`${codePointName(source, start + index)} is no character of XML 1.0`, start + index);
    }
  }

  /** Whether the present step is over. If so, the next one starts here. */
  pauses(): boolean {
    if (this.at < this.#pauseAt) return false;
    this.#pauseAt = this.at + STRETCH;
    return true;
  }

  /** The code unit `offset` ahead, or -1 past the end. */
  peek(offset = 0): number {
    const at = this.at + offset;
    return at < this.source.length ? this.source.charCodeAt(at) : -1;
  }

  /** Whether the markup that is next has `!` or `?` after its `<`, and so is no tag. */
  isAtAside(): boolean {
    return this.peek(1) === EXCLAMATION || this.peek(1) === QUESTION;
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

  pausesInBlanks(): boolean {
    while (this.at < this.#pauseAt && isBlank(this.peek())) this.at++;
    return this.pauses();
  }

  /** Takes white space, and tells whether there was any. */
  *skipBlanks(): Steps<boolean> {
    const start = this.at;
    while (this.pausesInBlanks()) yield;
    return this.at > start;
  }

  *expectBlanks(): Steps<void> {
    if (!(yield* this.skipBlanks())) throw this.unexpected('white space');
  }

  /** Takes everything before `token`, and `token` itself. */
  *until(token: string, what: string): Steps<string> {
    const { source, at: start } = this;
    for (let from = start; from < source.length; from += STRETCH, yield) {
      const index = source.slice(from, from + STRETCH + token.length).indexOf(token);
      if (index < 0) continue;
      this.at = from + index + token.length;
      return this.#slice(start, from + index);
    }
    throw this.malformed(`${what} is never closed by ${excerpt(token)}`);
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
    const end = endOfName(this.source, this.at, MAX_NAME_LENGTH + 1);
    if (end === this.at) throw this.unexpected('a name');
    this.at = end;
  }

  /** Takes an opening quote of either kind, and returns it. */
  openQuote(): string {
    if (this.accept('"')) return '"';
    if (this.accept("'")) return "'";
    throw this.unexpected('a value in quotes');
  }

  /** Takes the rest of an attribute's value into `out`, with references replaced and literal white space made spaces. */
  pausesInValue(quote: string, out: TextBuilder): boolean {
    const { source } = this;
    const closing = quote.charCodeAt(0);
    const end = Math.min(source.length, this.#pauseAt);
    let start = this.#resume();
    let at = this.at;
    for (; at < end; at++) {
      const code = source.charCodeAt(at);
      if (code > LESS_THAN) continue;
      if (code === closing) {
        out.add(this.#slice(start, at));
        this.at = at + 1;
        return false;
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
    if (at < source.length) return this.#pause(start, at);
    throw this.malformed('an attribute value is never closed', source.length);
  }

  /** Takes the text before the next markup into `out`, with references replaced and every line end made LF. */
  pausesInText(out: TextBuilder): boolean {
    const { source } = this;
    const end = Math.min(source.length, this.#pauseAt);
    let start = this.#resume();
    let { at } = this;
    while (at < end) {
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
    if (at >= this.#pauseAt) return this.#pause(start, at);
    out.add(this.#slice(start, at));
    this.at = at;
    return false;
  }

  /** Takes the rest of a CDATA section into `out`, with every line end made LF. */
  *cdata(out: TextBuilder): Steps<void> {
    const data = yield* this.until(']]>', 'a CDATA section');
    let start = 0;
    for (let at = data.indexOf('\r'), lines = 1; at >= 0; at = data.indexOf('\r', start), lines++) {
      out.add(data.slice(start, at));
      start = at + 1;
      if (data[start] !== '\n') out.add('\n');
      if (lines % STRETCH === 0) yield;
    }
    out.add(data.slice(start));
  }

  #pause(start: number, at: number): boolean {
    this.at = at;
    this.#untaken = at - start;
    return this.pauses();
  }

  /** Where the characters start that have yet to be taken. */
  #resume(): number {
    const start = this.at - this.#untaken;
    this.#untaken = 0;
    return start;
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
    const end = endOfName(source, at + 1, MAX_NAME_LENGTH);
    if (end === at + 1 || source[end] !== ';') throw this.malformed('"&" begins no reference; write it as "&amp;"');
    const entity = excerpt(source.slice(at, end + 1));
    throw this.malformed(`the entity ${entity} is not one of XML's five, and no DTD is read; use a numeric reference`);
  }

  unexpected(expected: string): XmlFault {
    const found = this.ended ? 'the end' : excerpt(String.fromCodePoint(this.source.codePointAt(this.at)!));
    return this.malformed(`expected ${expected} but found ${found}`);
  }

  malformed(fault: string, at = this.at): XmlFault {
    return new XmlFault('malformed', fault, at);
  }

  tooLong(what: string, at: number): XmlFault {
    return new XmlFault('too large', `${what} is longer than the fixed limit of ${MAX_NAME_LENGTH} characters`, at);
  }
}
