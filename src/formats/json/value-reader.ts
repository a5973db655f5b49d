import { NoContentError, prefaced, type ProcessingError } from '../../base/errors.ts';
import type { Channel } from '../../stream/channel.ts';
import type { PieceDecoder } from '../charsets/piece-decoder.ts';
import { PieceReader } from '../piece-reader.ts';
import type { FoundValue, ValueFinder } from './value-finder.ts';

/** The values of one piece are used without a pause, and may be thousands. */
const MAX_PIECE = 8 * 1024;

/** Feeds a {@link ValueFinder} from a channel. */
export class ValueReader extends PieceReader<FoundValue> {
  readonly #decoder: PieceDecoder;
  readonly #finder: ValueFinder;
  /** Once bytes have been seen that are invalid in the charset, it creeps up to them a character at a time. */
  #pieceSize = MAX_PIECE;
  #isEmpty = true;

  constructor(channel: Channel, decoder: PieceDecoder, finder: ValueFinder) {
    super(channel, finder);
    this.#decoder = decoder;
    this.#finder = finder;
  }

  protected parsePiece(): boolean {
    const { channel } = this;
    const size = Math.min(channel.buffer.length, this.#pieceSize);
    const isAll = size === channel.buffer.length;
    const isLast = isAll && channel.ended;
    const used = channel.buffer.borrow(size, (piece) => this.#scan(piece, isLast));
    if (used === undefined) return true;
    channel.advance(used);
    if (isLast) channel.finish(0);
    if (this.#pieceSize < MAX_PIECE) this.#pieceSize = used === 0 ? size + 1 : 1;
    this.ended = isLast;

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
      if (bytes !== undefined) this.fault = error as Error;
      else if (this.#pieceSize === MAX_PIECE) this.#pieceSize = 1;
      else this.fault = placed(error as ProcessingError, this.channel.position);
    }
    return bytes && this.#decoder.used;
  }
}

function placed(cause: ProcessingError, position: number): ProcessingError {
  return prefaced(`The JSON is refused from byte ${position} on.`, cause, cause);
}
