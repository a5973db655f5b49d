import { MIN_SHARED_SLICE } from '../../buffer/slices.ts';
import { type ByteString, parsePieces, type Piece } from './byte-string.ts';
import type { IntList } from './int-list.ts';
import type { Shortcuts } from './scanner.ts';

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

/** Strings are cheaper to make than Buffers, but the collector moves them, and for many that stalls the loop. */
const MAX_IN_STRINGS = 24 * PAGE_SIZE;
/** A shorter range of a Buffer is copied to a string, which costs less than a view. */
const MIN_VIEW = 1024;

/**
 * A JSON text that is known to be valid, so that finding the way in it needs no checks. Once it is loaded it never
 * changes, so views of its pages can be written without a copy.
 */
export class Source {
  length: number;
  /** The start and end of each of its {@link Shortcuts} in turn. Most texts are never entered, and need no map. */
  noted: IntList | undefined;
  /** Where each member of the outermost value starts, and then its closing bracket, if that has been noted. */
  outermost: IntList | undefined;
  readonly #pages: Piece[];
  readonly #isLarge: boolean;
  #shortcuts: Shortcuts | undefined;
  /** The numbers of the pages that hold nothing but blanks. */
  #blankPages: Set<number> | undefined;

  private constructor(pages: Piece[], length: number, isLarge: boolean) {
    this.length = length;
    this.#pages = pages;
    this.#isLarge = isLarge;
  }

  /** One to {@link append} about `length` bytes to. */
  static empty(length: number): Source {
    return new Source([''], 0, length > MAX_IN_STRINGS);
  }

  /** A text that is too short to need pages or shortcuts. */
  static small(bytes: ByteString): Source {
    return new Source([bytes], bytes.length, false);
  }

  /** Adds a copy of `bytes`. */
  append(bytes: Buffer): void {
    const pages = this.#pages;
    for (let at = 0, end; at < bytes.length; at = end) {
      const index = this.length >> PAGE_BITS;
      const offset = this.length & IN_PAGE;
      const isBuffer = this.#isLarge || this.length >= MAX_IN_STRINGS;
      if (offset === 0) pages[index] = isBuffer ? Buffer.allocUnsafeSlow(PAGE_SIZE) : '';
      const page = pages[index]!;
      end = Math.min(bytes.length, at + PAGE_SIZE - offset);
      if (typeof page === 'string') pages[index] = page + bytes.toString('latin1', at, end);
      else bytes.copy(page, offset, at, end);
      this.length += end - at;
      if ((this.length & IN_PAGE) === 0 && isBlank(pages[index]!)) (this.#blankPages ??= new Set()).add(index);
    }
  }

  byteAt(at: number): number {
    return byteIn(this.#pages[at >> PAGE_BITS]!, at & IN_PAGE);
  }

  /** Adds the bytes from `start` to `end` to `pieces`. Only a short range is copied. */
  sliceInto<T>(pieces: (T | Piece)[], start: number, end: number): (T | Piece)[] {
    for (let at = start; at < end; at = (at | IN_PAGE) + 1) {
      const offset = at & IN_PAGE;
      pieces.push(sliceOf(this.#pages[at >> PAGE_BITS]!, offset, Math.min(offset + end - at, PAGE_SIZE)));
    }
    return pieces;
  }

  /** The first position from `at` on that is not white space. There must be one. */
  passSpace(at: number): number {
    while (this.byteAt(at) <= SPACE) at += this.#startsBlankPage(at) ? PAGE_SIZE : 1;
    return at;
  }

  /** Where the white space that ends at `end` begins. */
  trimEnd(end: number): number {
    while (this.byteAt(end - 1) <= SPACE) end -= this.#startsBlankPage(end - PAGE_SIZE) ? PAGE_SIZE : 1;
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
        const end = this.noted && (this.#shortcuts ??= mapOf(this.noted)).get(at);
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
      const byte = byteIn(page, at);
      if (byte === QUOTE) return sliceOf(page, first, at) as ByteString;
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
      const byte = byteIn(page, at - pageStart);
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
      const page = this.#pages[at >> PAGE_BITS]!;
      const offset = typeof page === 'string' ? page.indexOf('"', at & IN_PAGE) : page.indexOf(QUOTE, at & IN_PAGE);
      if (offset >= 0) return (at & ~IN_PAGE) + offset;
    }
  }

  #startsBlankPage(at: number): boolean {
    return (at & IN_PAGE) === 0 && this.#blankPages?.has(at >> PAGE_BITS) === true;
  }
}

function mapOf(pairs: IntList): Shortcuts {
  const map: Shortcuts = new Map();
  for (let at = 0; at < pairs.length; at += 2) map.set(pairs.get(at), pairs.get(at + 1));
  return map;
}

function byteIn(page: Piece, offset: number): number {
  return typeof page === 'string' ? page.charCodeAt(offset) : page[offset]!;
}

function sliceOf(page: Piece, start: number, end: number): Piece {
  if (typeof page === 'string') return page.slice(start, end);
  return end - start < MIN_VIEW ? page.toString('latin1', start, end) : page.subarray(start, end);
}

function isBlank(page: Piece): boolean {
  for (let at = 0; at < PAGE_SIZE; at++) if (byteIn(page, at) > SPACE) return false;
  return true;
}
