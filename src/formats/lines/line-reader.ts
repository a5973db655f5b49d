import type { Channel } from '../../stream/channel.ts';
import { PieceReader } from '../piece-reader.ts';
import type { LineParser } from './line-parser.ts';

/** A piece is parsed at once, so its size bounds the items that wait. */
const MAX_PIECE = 64 * 1024;

/** Feeds a {@link LineParser} from a channel. */
export class LineReader<Item> extends PieceReader<Item> {
  readonly #parser: LineParser<Item>;

  constructor(channel: Channel, parser: LineParser<Item>) {
    super(channel, parser);
    this.#parser = parser;
  }

  protected parsePiece(): boolean {
    const { channel } = this;
    const piece = channel.buffer.front(MAX_PIECE);
    this.ended = piece.length === 0;
    try {
      if (this.ended) this.#parser.end();
      else this.#parser.write(piece);
    } catch (error) {
      this.fault = error as Error;
    }
    if (this.ended) channel.finish(0);
    else channel.advance(piece.length);
    return true;
  }
}
