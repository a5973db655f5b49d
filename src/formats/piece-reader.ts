import type { Channel } from '../stream/channel.ts';
import { attemptUntilDone, LATER, PENDING } from '../stream/waiting.ts';
import { END, type ItemReader } from './item-reader.ts';

/** Parses a channel piece by piece, as its items are wanted. A fault comes after the items that stood before it. */
export abstract class PieceReader<Item> implements ItemReader<Item> {
  protected readonly channel: Channel;
  /** Set when the last piece has been parsed. */
  protected ended = false;
  protected fault: Error | undefined;
  readonly #parser: { items: Item[] };
  /** The index of the next one of the parser's items. */
  #next = 0;

  constructor(channel: Channel, parser: { items: Item[] }) {
    this.channel = channel;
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
    return attemptUntilDone(this.channel, this.#attempt);
  }

  close(): void {
    this.channel.close();
  }

  /** Gives the parser some of what is queued, or the end. False means that it needs more bytes. */
  protected abstract parsePiece(): boolean;

  readonly #attempt = (): Item | typeof END | typeof PENDING | typeof LATER => {
    const { channel } = this;
    const { items } = this.#parser;
    while (items.length === 0) {
      if (this.fault !== undefined) throw this.fault;
      if (this.ended) return END;
      if (channel.buffer.length === 0 && !channel.ended) return PENDING;
      if (channel.mustWait()) return LATER;
      if (!this.parsePiece()) return PENDING;
    }
    return items[this.#next++]!;
  };
}
