import { MIN_SHARED_SLICE } from '../../buffer/slices.ts';
import { type ByteString, parsePieces } from './byte-string.ts';
import type { Shortcuts } from './syntax.ts';

const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const LAST_ASCII = 0x7f;
/** Up to this length a loop over characters is faster than a call of `indexOf`. */
const SHORT = 24;

/**
 * V8 puts a string of this size into memory that it uses again and again. A much larger one gets new memory from the
 * system, whose page faults cost several times the copy.
 */
const PAGE_BITS = 16;
const PAGE_SIZE = 1 << PAGE_BITS;
const IN_PAGE = PAGE_SIZE - 1;

/** A JSON text that is known to be valid, so that finding the way in it needs no checks. It never changes. */
export class Source {
  readonly length: number;
  readonly #pages: readonly ByteString[];
  readonly #shortcuts: Shortcuts | undefined;

  private constructor(pages: readonly ByteString[], length: number, shortcuts: Shortcuts | undefined) {
    this.length = length;
    this.#pages = pages;
    this.#shortcuts = shortcuts;
  }

  /** A copy of the first `length` of `bytes`. */
  static copyOf(bytes: Buffer, length: number, shortcuts: Shortcuts | undefined): Source {
    const pages = [bytes.toString('latin1', 0, Math.min(length, PAGE_SIZE))];
    for (let at = PAGE_SIZE; at < length; at += PAGE_SIZE) {
      pages.push(bytes.toString('latin1', at, Math.min(length, at + PAGE_SIZE)));
    }
    return new Source(pages, length, shortcuts);
  }

  /** A text that is too short to need pages or shortcuts. */
  static small(bytes: ByteString): Source {
    return new Source([bytes], bytes.length, undefined);
  }

  byteAt(at: number): number {
    return this.#pages[at >> PAGE_BITS]!.charCodeAt(at & IN_PAGE);
  }

  /** Adds the bytes from `start` to `end` to `pieces`, without a copy. */
  sliceInto<T>(pieces: (T | ByteString)[], start: number, end: number): (T | ByteString)[] {
    for (let at = start; at < end; at = (at | IN_PAGE) + 1) {
      const offset = at & IN_PAGE;
      pieces.push(this.#pages[at >> PAGE_BITS]!.slice(offset, offset + end - at));
    }
    return pieces;
  }

  /** The first position from `at` on that is not white space. There must be one. */
  passSpace(at: number): number {
    while (this.byteAt(at) <= SPACE) at++;
    return at;
  }

  /** Where the white space that ends at `end` begins. */
  trimEnd(end: number): number {
    while (this.byteAt(end - 1) <= SPACE) end--;
    return end;
  }

  /** The start of the value whose member's name opens at `start`. */
  passName(start: number): number {
    const colon = this.passSpace(this.#passString(start));
    return this.passSpace(colon + 1);
  }

  /** The position of the comma or the bracket that ends the member at `at`. */
  passMember(at: number): number {
    let depth = 0;
    for (;;) {
      const byte = this.byteAt(at);
      if (byte === QUOTE) {
        at = this.#passString(at);
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        const end = this.#shortcuts?.get(at);
        if (end === undefined) depth++;
        at = end ?? at + 1;
      } else {
        const closes = byte === CLOSE_OBJECT || byte === CLOSE_ARRAY;
        if (depth === 0 && (closes || byte === COMMA)) return at;
        if (closes) depth--;
        at++;
      }
    }
  }

  /** The name that opens at `start`, unescaped, in memory of its own. */
  nameAt(start: number): string {
    const page = this.#pages[start >> PAGE_BITS]!;
    const first = (start & IN_PAGE) + 1;
    const limit = Math.min(first + MIN_SHARED_SLICE, page.length);
    for (let at = first; at < limit; at++) {
      const byte = page.charCodeAt(at);
      if (byte === QUOTE) return page.slice(first, at);
      if (byte === BACKSLASH || byte > LAST_ASCII) break;
    }
    return parsePieces(this.sliceInto<never>([], start, this.#passString(start))) as string;
  }

  /** The end of the string that opens at `start`. */
  #passString(start: number): number {
    const page = this.#pages[start >> PAGE_BITS]!;
    const pageStart = start & ~IN_PAGE;
    const limit = Math.min(start + SHORT, pageStart + page.length);
    let at = start + 1;
    for (; at < limit; at++) {
      const byte = page.charCodeAt(at - pageStart);
      if (byte === QUOTE) return at + 1;
      if (byte === BACKSLASH) break;
    }
    for (; ; at++) {
      at = this.#nextQuote(at);
      let backslashes = 0;
      while (this.byteAt(at - backslashes - 1) === BACKSLASH) backslashes++;
      if (backslashes % 2 === 0) return at + 1;
    }
  }

  #nextQuote(from: number): number {
    for (let at = from; ; at = (at | IN_PAGE) + 1) {
      const offset = this.#pages[at >> PAGE_BITS]!.indexOf('"', at & IN_PAGE);
      if (offset >= 0) return (at & ~IN_PAGE) + offset;
    }
  }
}
