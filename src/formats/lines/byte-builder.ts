const EMPTY: Buffer = Buffer.alloc(0);
const MIN_CAPACITY = 256;

/**
 * Collects an item that arrives in pieces, in linear time and outside the JavaScript heap.
 *
 * Its memory is its own and not pooled, so a builder that is dropped half full needs no release.
 */
export class ByteBuilder {
  length = 0;
  #bytes = EMPTY;

  /** Adds a copy of a range of `source`. */
  append(source: Buffer, start: number, end: number): void {
    this.#makeRoom(end - start);
    this.length += source.copy(this.#bytes, this.length, start, end);
  }

  /** Adds `text` as UTF-8. */
  appendText(text: string): void {
    this.#makeRoom(Buffer.byteLength(text));
    this.length += this.#bytes.write(text, this.length);
  }

  /** What has been added. It is borrowed. */
  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** Gives all that was added, and starts again. */
  take(): Buffer {
    const { bytes } = this;
    this.#bytes = EMPTY;
    this.length = 0;
    return bytes;
  }

  #makeRoom(count: number): void {
    const needed = this.length + count;
    if (needed <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.#bytes.length, MIN_CAPACITY));
    this.#bytes.copy(larger, 0, 0, this.length);
    this.#bytes = larger;
  }
}
