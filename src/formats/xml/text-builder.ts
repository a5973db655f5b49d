const BATCH = 1024;

/**
 * Joins any number of pieces in memory proportional to their characters. With `+=` alone V8 keeps a 32-byte node for
 * every piece, so a text of nothing but references would fill the heap.
 */
export class TextBuilder {
  #text = '';
  #pieces: string[] = [];

  add(piece: string): void {
    if (piece === '') return;
    if (this.#text === '') this.#text = piece;
    else if (this.#pieces.push(piece) === BATCH) {
      this.#text += this.#pieces.join('');
      this.#pieces = [];
    }
  }

  /** The text so far. The builder is empty afterwards. */
  take(): string {
    let text = this.#text;
    this.#text = '';
    if (this.#pieces.length > 0) {
      this.#pieces.unshift(text);
      text = this.#pieces.join('');
      this.#pieces = [];
    }
    return text;
  }
}
