/** Finds where HTTP/1.1 messages end, for the load generator and the upstream. It trusts its peer and copies no body. */

export interface MessageListener {
  head(text: string): void;
  /** The bytes are only valid during the call. */
  body(bytes: Buffer, start: number, end: number): void;
  end(): void;
}

/** Every socket of a process reads into this, and is done with it before the next one reads. */
export const LANDING: Buffer = Buffer.allocUnsafeSlow(256 * 1024);

const BLANK_LINE = Buffer.from('\r\n\r\n');
const LENGTH = /\ncontent-length: *(\d+)/i;
const CHUNKED = /\ntransfer-encoding: *chunked/i;
const LF = 10;

export class Scanner {
  readonly #listener: MessageListener;
  #state: 'head' | 'body' | 'size' | 'chunk' | 'chunk-end' | 'last-line' = 'head';
  /** The bytes left of the body or the chunk. */
  #left = 0;
  #partialHead: Buffer | undefined;

  constructor(listener: MessageListener) {
    this.#listener = listener;
  }

  feed(bytes: Buffer, length: number): void {
    let at = 0;
    while (at < length) {
      if (this.#state === 'head') at = this.#head(bytes, at, length);
      else if (this.#state === 'body' || this.#state === 'chunk') at = this.#data(bytes, at, length);
      else this.#framing(bytes[at++]!);
    }
  }

  #head(bytes: Buffer, at: number, length: number): number {
    const before = this.#partialHead;
    const fresh = bytes.subarray(at, length);
    const all = before ? Buffer.concat([before, fresh]) : fresh;
    const end = all.indexOf(BLANK_LINE);
    this.#partialHead = end < 0 ? Buffer.from(all) : undefined;
    if (end < 0) return length;
    const text = all.toString('latin1', 0, end);
    this.#listener.head(text);
    this.#left = Number(LENGTH.exec(text)?.[1] ?? 0);
    if (this.#left > 0) this.#state = 'body';
    else if (CHUNKED.test(text)) this.#state = 'size';
    else this.#end();
    return at + end + BLANK_LINE.length - (before?.length ?? 0);
  }

  #data(bytes: Buffer, at: number, length: number): number {
    const end = Math.min(length, at + this.#left);
    this.#listener.body(bytes, at, end);
    this.#left -= end - at;
    if (this.#left > 0) return end;
    if (this.#state === 'chunk') this.#state = 'chunk-end';
    else this.#end();
    return end;
  }

  #framing(byte: number): void {
    if (byte !== LF) {
      const isDigit = this.#state === 'size' && byte >= 0x30;
      if (isDigit) this.#left = this.#left * 16 + (byte & 15) + (byte > 0x39 ? 9 : 0);
    } else if (this.#state === 'size') this.#state = this.#left > 0 ? 'chunk' : 'last-line';
    else if (this.#state === 'chunk-end') this.#state = 'size';
    else this.#end();
  }

  #end(): void {
    this.#state = 'head';
    this.#listener.end();
  }
}
