import type { Channel } from '../../stream/channel.ts';
import { attemptUntilDone, LATER, PENDING } from '../../stream/waiting.ts';
import { END, type ItemReader } from '../item-reader.ts';
import type { LineParser } from './line-parser.ts';

/** A piece is parsed at once, so its size bounds the items that wait. */
const MAX_PIECE = 64 * 1024;

/** Feeds a parser from a channel as its items are wanted. A fault comes after the items that stood before it. */
export class LineReader<Item> implements ItemReader<Item> {
  readonly #channel: Channel;
  readonly #parser: LineParser<Item>;
  /** The index of the next one of the parser's items. */
  #next = 0;
  #ended = false;
  #fault: Error | undefined;

  constructor(channel: Channel, parser: LineParser<Item>) {
    this.#channel = channel;
    this.#parser = parser;
  }

  tryRead(): Item | undefined {
    const { items } = this.#parser;
    return this.#next < items.length ? items[this.#next++] : undefined;
  }

  read(): Item | typeof END | Promise<Item | typeof END> {
    const item = this.tryRead();
    if (item !== undefined) return item;
    this.#parser.items = [];
    this.#next = 0;
    return attemptUntilDone(this.#channel, this.#attempt);
  }

  close(): void {
    this.#channel.close();
  }

  readonly #attempt = (): Item | typeof END | typeof PENDING | typeof LATER => {
    const channel = this.#channel;
    const { items } = this.#parser;
    while (items.length === 0) {
      if (this.#fault !== undefined) throw this.#fault;
      if (this.#ended) return END;
      if (channel.buffer.length === 0 && !channel.ended) return PENDING;
      if (channel.mustWait()) return LATER;
      this.#parsePiece();
    }
    return items[this.#next++]!;
  };

  #parsePiece(): void {
    const channel = this.#channel;
    const piece = channel.buffer.front(MAX_PIECE);
    this.#ended = piece.length === 0;
    try {
      if (this.#ended) this.#parser.end();
      else this.#parser.write(piece);
    } catch (error) {
      this.#fault = error as Error;
    }
    if (this.#ended) channel.finish(0);
    else channel.advance(piece.length);
  }
}
