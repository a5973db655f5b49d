const CR = 0x0d;
const TABLE_SIZE = 4096;

/**
 * The bytes that open a boundary line: CRLF, two dashes and the boundary. Their only CR is the first.
 *
 * A search looks at one pair of bytes in each stretch as long as the delimiter, and further only if the delimiter has
 * that pair. Unlike those of `Buffer.indexOf`, its steps do not depend on what was read, so the processor overlaps them.
 */
export class Delimiter {
  readonly bytes: Buffer;
  /** 1 at the hash of each pair of neighbours in the delimiter. */
  readonly #pairs = new Uint8Array(TABLE_SIZE);

  constructor(boundary: string) {
    const bytes = (this.bytes = Buffer.from(`\r\n--${boundary}`, 'latin1'));
    for (let at = 0; at + 1 < bytes.length; at++) this.#pairs[hashOfPair(bytes, at)] = 1;
  }

  /** The index of the first whole delimiter in `piece` from `from` on, or -1. */
  indexIn(piece: Buffer, from: number): number {
    const stride = this.bytes.length - 1;
    const end = piece.length - 1;
    for (let at = from + stride - 1; at < end; at += stride) {
      at = nextKnownPair(piece, this.#pairs, at, stride);
      if (at >= end) break;
      const start = lastCr(piece, at - stride + 1, at);
      if (start >= 0 && this.#standsAt(piece, start)) return start;
    }
    return -1;
  }

  /** The only index from `from` on at which a delimiter can start that the end of `piece` has cut, or -1. */
  cutIndexIn(piece: Buffer, from: number): number {
    return lastCr(piece, Math.max(from, piece.length - this.bytes.length + 1), piece.length - 1);
  }

  #standsAt(piece: Buffer, start: number): boolean {
    const { bytes } = this;
    if (start + bytes.length > piece.length) return false;
    for (let i = 1; i < bytes.length; i++) if (piece[start + i] !== bytes[i]) return false;
    return true;
  }
}

/** Nearly all of a file's time is spent here. With no call in the loop, V8 moves its checks of types out of it. */
function nextKnownPair(piece: Buffer, pairs: Uint8Array, from: number, stride: number): number {
  const end = piece.length - 1;
  let at = from;
  while (at < end && pairs[hashOfPair(piece, at)] === 0) at += stride;
  return at;
}

function hashOfPair(bytes: Buffer, at: number): number {
  return (bytes[at]! << 4) ^ bytes[at + 1]!;
}

function lastCr(piece: Buffer, first: number, last: number): number {
  for (let at = last; at >= first; at--) if (piece[at] === CR) return at;
  return -1;
}
