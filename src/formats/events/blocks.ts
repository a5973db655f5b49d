const LF = 0x0a;
const CR = 0x0d;
const COLON = 0x3a;

/**
 * Finds the blocks of an event stream without reading them. A block runs from a line that is neither empty nor a
 * comment to the next empty line.
 */
export class BlockScanner {
  /**
   * What the bytes of the last step were: outside any block, in one, the empty line that ends one, or the LF after a CR
   * that has ended one.
   */
  kind: 'outside' | 'inside' | 'end' | 'end LF' = 'outside';
  lineNumber = 1;
  /** The number of the first line of the last block. */
  blockLine = 0;
  #isInLine = false;
  #followsCr = false;

  /** Whether neither a block nor a comment is unfinished. */
  get isBetweenEvents(): boolean {
    return this.kind !== 'inside' && !this.#isInLine;
  }

  /** Takes the bytes from `start` to the first CR or LF, or all there are, and gives the index after them. */
  step(bytes: Buffer, start: number): number {
    const first = bytes[start]!;
    const completesCrlf = this.#followsCr && first === LF;
    this.#followsCr = false;
    if (completesCrlf) {
      if (this.kind === 'end') this.kind = 'end LF';
      return start + 1;
    }
    if (!this.#isInLine) this.kind = this.#kindOfLine(first);
    let end = start;
    while (end < bytes.length && bytes[end] !== LF && bytes[end] !== CR) end++;
    this.#isInLine = end === bytes.length;
    if (this.#isInLine) return end;
    this.#followsCr = bytes[end] === CR;
    this.lineNumber++;
    return end + 1;
  }

  /** Says that the bytes so far end with two LFs. */
  skipToEmptyLine(): void {
    this.kind = 'outside';
    this.#isInLine = this.#followsCr = false;
  }

  #kindOfLine(first: number): this['kind'] {
    const isEmpty = first === LF || first === CR;
    if (this.kind === 'inside') return isEmpty ? 'end' : 'inside';
    if (isEmpty || first === COLON) return 'outside';
    this.blockLine = this.lineNumber;
    return 'inside';
  }
}
