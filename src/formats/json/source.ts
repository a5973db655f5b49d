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
/** Up to this length a loop over characters is faster than a call into the runtime. */
const SHORT = 24;
/** From this length on, V8 makes a slice that keeps the whole string alive. */
const MIN_SHARED_SLICE = 13;

/**
 * UTF-8 bytes, held as a string with one character for each. V8 makes such a string for much less than a Buffer,
 * and slices it without a copy.
 */
export type ByteString = string;

export function toByteString(text: string): ByteString {
  return isShortAscii(text) ? text : Buffer.from(text).toString('latin1');
}

/** The text of `bytes`. It shares no memory with them, so keeping it does not keep a whole document. */
export function fromByteString(bytes: ByteString): string {
  return Buffer.from(bytes, 'latin1').toString();
}

/** What `JSON.parse` makes of `bytes`. */
export function parseByteString(bytes: ByteString): unknown {
  return JSON.parse(isShortAscii(bytes) ? bytes : fromByteString(bytes));
}

function isShortAscii(text: string): boolean {
  if (text.length > 4 * SHORT) return false;
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) > LAST_ASCII) return false;
  return true;
}

/** A JSON text that is known to be valid, so that finding the way in it needs no checks. It never changes. */
export class Source {
  readonly bytes: ByteString;
  readonly #shortcuts: Shortcuts | undefined;

  constructor(bytes: ByteString, shortcuts?: Shortcuts) {
    this.bytes = bytes;
    this.#shortcuts = shortcuts;
  }

  /** The first position from `at` on that is not white space. There must be one. */
  passSpace(at: number): number {
    while (this.bytes.charCodeAt(at) <= SPACE) at++;
    return at;
  }

  /** Where the white space that ends at `end` begins. */
  trimEnd(end: number): number {
    while (this.bytes.charCodeAt(end - 1) <= SPACE) end--;
    return end;
  }

  /** The end of the string that opens at `start`. */
  passString(start: number): number {
    const { bytes } = this;
    let at = start + 1;
    while (at < start + SHORT) {
      const byte = bytes.charCodeAt(at);
      if (byte === QUOTE) return at + 1;
      at += byte === BACKSLASH ? 2 : 1;
    }
    for (; ; at++) {
      at = bytes.indexOf('"', at);
      let backslashes = 0;
      while (bytes.charCodeAt(at - backslashes - 1) === BACKSLASH) backslashes++;
      if (backslashes % 2 === 0) return at + 1;
    }
  }

  /** The start of the value whose member's name opens at `start`. */
  passName(start: number): number {
    const colon = this.passSpace(this.passString(start));
    return this.passSpace(colon + 1);
  }

  /** The position of the comma or the bracket that ends the member at `at`. */
  passMember(at: number): number {
    const { bytes } = this;
    let depth = 0;
    for (;;) {
      const byte = bytes.charCodeAt(at);
      if (byte === QUOTE) {
        at = this.passString(at);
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
    const { bytes } = this;
    for (let at = start + 1; at <= start + MIN_SHARED_SLICE; at++) {
      const byte = bytes.charCodeAt(at);
      if (byte === QUOTE) return bytes.slice(start + 1, at);
      if (byte === BACKSLASH || byte > LAST_ASCII) break;
    }
    return parseByteString(bytes.slice(start, this.passString(start))) as string;
  }
}
