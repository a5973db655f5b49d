import { isAscii, isUtf8 } from 'node:buffer';
import { STEP_SIZE, type Steps } from '../../base/steps.ts';
import { checkTextLength, decodeAs, encodingAtStart, markLength, nodeDecoder, type OnMalformed } from './decoding.ts';
import { isDoubleByte, wholePairsLength } from './double-byte.ts';
import { isUtf16 } from './label.ts';

const LONGEST_MARK = 4;
const STARTS_MARK = new Set([undefined, 0, 0xef, 0xfe, 0xff]);
/** Where a character starts in these cannot be told from the bytes near it, so Node's decoder keeps track. */
const KEEPS_STATE = /^(?:gb|iso-2022)/;
/** That decoder has room for two characters for each new byte, and throws if three invalid ones that it held need more. */
const MIN_REPLACED = 3;
/** Up to this size, decoding at once takes little more than a turn's budget, and spares two copies. */
export const MAX_AT_ONCE = 256 * 1024;
/** Strings that are joined take twice their size of the heap, so the pieces of a longer text are joined outside it. */
const MAX_ON_HEAP = 2 << 20;

/**
 * Decodes a text in pieces, by the rules of `decodeText`. It uses only the whole characters of a piece, and the caller
 * offers the rest again with the next. A call that throws has used nothing.
 */
export class PieceDecoder {
  /** How many bytes of the last piece were used. */
  used = 0;
  readonly #charset: string | undefined;
  readonly #onMalformed: OnMalformed;
  #encoding: string | undefined;
  #stateful: ReturnType<typeof nodeDecoder> | undefined;

  /** @param encoding - Given where it is known, and there is no byte-order mark to look for. */
  constructor(charset: string | undefined, onMalformed: OnMalformed, encoding?: string) {
    this.#charset = charset;
    this.#onMalformed = onMalformed;
    this.#encoding = encoding;
  }

  /** The result may be a view of `piece`. */
  toUtf8(piece: Buffer, isLast: boolean): Buffer {
    const decoded = this.#decode(piece, isLast, true);
    return typeof decoded === 'string' ? Buffer.from(decoded) : decoded;
  }

  toText(piece: Buffer, isLast: boolean): string {
    return this.#decode(piece, isLast, false) as string;
  }

  #decode(piece: Buffer, isLast: boolean, keepsUtf8: boolean): string | Buffer {
    this.used = 0;
    const isFirst = this.#encoding === undefined;
    if (isFirst && !isLast && piece.length < LONGEST_MARK && STARTS_MARK.has(piece[0])) return '';
    const encoding = this.#encoding ?? encodingAtStart(piece, this.#charset);
    const start = isFirst ? markLength(piece) : 0;
    const end = isLast ? piece.length : Math.max(start, wholeLength(piece, encoding));
    const bytes = end - start === piece.length ? piece : piece.subarray(start, end);

    let decoded: string | Buffer;
    if (keepsUtf8 && encoding === 'utf-8' && isUtf8(bytes)) decoded = bytes;
    else if (!KEEPS_STATE.test(encoding)) decoded = decodeAs(bytes, encoding, this.#onMalformed);
    else if (!isLast && bytes.length < MIN_REPLACED && this.#onMalformed === 'replace') return '';
    else decoded = (this.#stateful ??= nodeDecoder(encoding, this.#onMalformed))(bytes, isLast);
    this.#encoding = encoding;
    this.used = end;
    return decoded;
  }
}

/** `decodeText` in steps, but for the last, which makes one string. */
export function decodeTextInSteps(bytes: Buffer, charset: string | undefined, onMalformed: OnMalformed): Steps<string> {
  checkTextLength(bytes.length);
  return decodeAsInSteps(bytes.subarray(markLength(bytes)), encodingAtStart(bytes, charset), onMalformed);
}

/** `decodeAs` in steps, but for the last, which makes one string. */
export function* decodeAsInSteps(bytes: Buffer, encoding: string, onMalformed: OnMalformed): Steps<string> {
  if (bytes.length <= MAX_AT_ONCE) return decodeAs(bytes, encoding, onMalformed);
  yield;
  if (!isUtf16(encoding) && encoding !== 'iso-2022-jp' && isAscii(bytes)) return bytes.toString('latin1');
  const decoder = new PieceDecoder(undefined, onMalformed, encoding);
  const units = bytes.length > MAX_ON_HEAP ? Buffer.allocUnsafeSlow(2 * bytes.length) : undefined;
  let size = 0;
  let text = '';
  for (let at = 0; at < bytes.length; at += decoder.used, yield) {
    const piece = decoder.toText(bytes.subarray(at, at + STEP_SIZE), at + STEP_SIZE >= bytes.length);
    if (units === undefined) text += piece;
    else size += units.write(piece, size, 'utf16le');
  }
  return units?.toString('utf16le', 0, size) ?? text;
}

/** The length of `bytes` without a character that their end has cut. */
export function wholeLength(bytes: Buffer, encoding: string): number {
  if (encoding === 'utf-8') {
    for (let back = 1; back <= 3 && bytes[bytes.length - back]! >= 0x80; back++) {
      // The ones that a first byte starts with are the length of its character.
      const length = Math.clz32(~(bytes[bytes.length - back]! << 24));
      if (length > 1) return length > back ? bytes.length - back : bytes.length;
    }
  } else if (isUtf16(encoding)) {
    const end = bytes.length - (bytes.length % 2);
    const opensPair = bytes[encoding === 'utf-16be' ? end - 2 : end - 1]! >> 2 === 0xd8 >> 2;
    return opensPair ? end - 2 : end;
  }
  return isDoubleByte(encoding) ? wholePairsLength(bytes, encoding) : bytes.length;
}
