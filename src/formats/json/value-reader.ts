import { detailOf, NoContentError, ProcessingError } from '../../base/errors.ts';

import type { Channel } from '../../stream/channel.ts';
import { attemptUntilDone, LATER, PENDING } from '../../stream/waiting.ts';
import type { PieceDecoder } from '../charsets/piece-decoder.ts';
import { END, type ItemReader } from '../item-reader.ts';
import type { FoundValue, ValueFinder } from './value-finder.ts';

/** The values of one piece are used without a pause, and may be thousands. */
const MAX_PIECE = 8 * 1024;

/** Feeds a {@link ValueFinder} from a channel as its values are wanted. A fault comes after the values before it. */
export class ValueReader implements ItemReader<FoundValue> {
  readonly #channel: Channel;
  readonly #decoder: PieceDecoder;
  readonly #finder: ValueFinder;

  /** The index of the next one of the finder's items. */
  #next = 0;
  /** Once bytes have been seen that are invalid in the charset, it creeps up to them a character at a time. */
  #pieceSize = MAX_PIECE;
  #isEmpty = true;
  #ended = false;
  #fault: Error | undefined;

  constructor(channel: Channel, decoder: PieceDecoder, finder: ValueFinder) {
    this.#channel = channel;
    this.#decoder = decoder;
    this.#finder = finder;
  }

  read(): FoundValue | typeof END | Promise<FoundValue | typeof END> {
    const { items } = this.#finder;
    if (this.#next < items.length) return items[this.#next++]!;
    this.#finder.items = [];
    this.#next = 0;
    return attemptUntilDone(this.#channel, this.#attempt);
  }

  close(): void {
    this.#channel.close();
  }

  readonly #attempt = (): FoundValue | typeof END | typeof PENDING | typeof LATER => {
    const { items } = this.#finder;
    while (items.length === 0) {
      if (this.#fault !== undefined) throw this.#fault;
      if (this.#ended) return END;
      if (this.#channel.mustWait()) return LATER;
      if (!this.#scanPiece()) return PENDING;
    }
    return items[this.#next++]!;
  };

  /** False means that it needs more bytes. */
  #scanPiece(): boolean {
    const channel = this.#channel;
    const size = Math.min(channel.buffer.length, this.#pieceSize);
    const isAll = size === channel.buffer.length;
    const isLast = isAll && channel.ended;
    const used = channel.buffer.borrow(size, (piece) => this.#scan(piece, isLast));
    if (used === undefined) return true;
    channel.advance(used);
    if (isLast) channel.finish(0);
    if (this.#pieceSize < MAX_PIECE) this.#pieceSize = used === 0 ? size + 1 : 1;
    this.#ended = isLast;

    return used > 0 || !isAll || isLast;
  }

  /** Gives the number of bytes that it has used, unless they are invalid in the charset. */
  #scan(piece: Buffer, isLast: boolean): number | undefined {
    let bytes: Buffer | undefined;
    try {
      bytes = this.#decoder.toUtf8(piece, isLast);
      this.#isEmpty &&= bytes.length === 0;
      if (isLast && this.#isEmpty) throw new NoContentError();
      this.#finder.write(bytes, isLast);
    } catch (error) {
      if (bytes !== undefined) this.#fault = error as Error;
      else if (this.#pieceSize === MAX_PIECE) this.#pieceSize = 1;
      else this.#fault = placed(error as ProcessingError, this.#channel.position);
    }
    return bytes && this.#decoder.used;
  }
}

function placed(cause: ProcessingError, position: number): ProcessingError {
  const detail = detailOf(cause);
  const advice = cause.message.slice(detail.length + 1) || undefined;
  return new ProcessingError(cause.code, `The JSON is refused from byte ${position} on. ${detail}`, { cause, advice });
}
