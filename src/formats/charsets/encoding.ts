import { ProcessingError } from '../../base/errors.ts';
import { isSingleByte, markedEncoding } from './decoding.ts';
import { encodingOf, isUtf16, normalizeLabel } from './label.ts';
import { INVALID, isDisputed, singleByteTable } from './tables.ts';

const ASCII_LABELS = new Set(['us-ascii', 'ascii', 'ansi_x3.4-1968']);

function unsupported(label: string, reason: string): ProcessingError {
  return new ProcessingError('ERR_UNSUPPORTED_CHARSET', `The charset ${label} ${reason}. Use UTF-8.`);
}

function cannotCarry(label: string, text: string, at: number): ProcessingError {
  const hex = text.codePointAt(at)!.toString(16).toUpperCase().padStart(4, '0');
  return unsupported(label, `cannot carry the character U+${hex}`);
}

/** A Buffer that shares its memory with nothing, so that a stream may hand it on. */
function bytesOf(text: string, encoding: 'utf8' | 'utf16le'): Buffer {
  const bytes = Buffer.allocUnsafeSlow(Buffer.byteLength(text, encoding));
  bytes.write(text, encoding);
  return bytes;
}

/** Whether `byte` is `unit` to those who take `label` as the Encoding Standard does, and as IANA does. */
function isAgreed(label: string, encoding: string, byte: number, unit: number): boolean {
  if (unit === INVALID || ASCII_LABELS.has(label) || isDisputed(encoding, byte)) return false;
  if (label === 'tis-620') return byte > 0xa0;
  if (byte >= 0xa0 || !encoding.startsWith('windows-')) return true;
  // Below 0xA0 a Windows code page has holes, and letters where the ISO charset that it stands in for has controls.
  return unit !== byte && label.endsWith(encoding.slice('windows-'.length));
}

const upperBytes = new Map<string, Map<number, number>>();

function upperBytesOf(label: string, encoding: string): Map<number, number> {
  let bytes = upperBytes.get(label);
  if (bytes === undefined) {
    upperBytes.set(label, (bytes = new Map<number, number>()));
    for (const [byte, unit] of singleByteTable(encoding).entries()) {
      if (byte >= 0x80 && isAgreed(label, encoding, byte, unit)) bytes.set(unit, byte);
    }
  }
  return bytes;
}

/** Makes a function that encodes text in `charset`, whose encoding is `encoding`. Throws unless that is single-byte. */
export function singleByteEncoder(charset: string, encoding: string): (text: string) => Buffer {
  const label = normalizeLabel(charset);
  if (!isSingleByte(encoding)) throw unsupported(label, 'cannot be written here');
  const upper = upperBytesOf(label, encoding);
  return (text) => {
    const bytes = Buffer.alloc(text.length);
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      const byte = unit < 0x80 ? unit : upper.get(unit);
      if (byte === undefined) throw cannotCarry(label, text, at);
      bytes[at] = byte;
    }
    return bytes;
  };
}

function encodeUtf16(text: string, label: string, encoding: string): Buffer {
  const lone = text.search(/\p{Surrogate}/u);
  if (lone >= 0) throw cannotCarry(label, text, lone);
  // Readers differ on the byte order of a label that states none, and RFC 2781 forbids a mark where it is stated.
  const bytes = bytesOf(label === encoding ? text : `\ufeff${text}`, 'utf16le');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

/**
 * Encodes `text` in `charset`: UTF-8 (the default), UTF-16 or a single-byte one. Any other charset is refused, and so
 * is a character that the charset cannot carry. UTF-8 has U+FFFD for a lone surrogate, as everywhere in Node.
 */
export function encodeText(text: string, charset: string | undefined): Buffer {
  const encoding = encodingOf(charset) ?? 'utf-8';
  if (charset === undefined || encoding === 'utf-8') return bytesOf(text, 'utf8');
  const label = normalizeLabel(charset);
  const bytes = isUtf16(encoding) ? encodeUtf16(text, label, encoding) : singleByteEncoder(label, encoding)(text);
  if ((markedEncoding(bytes) ?? encoding) === encoding) return bytes;
  throw unsupported(label, 'would turn the start of this text into the byte-order mark of another charset');
}

/** {@link encodeText} for one text that comes in pieces, in a charset other than UTF-8. */
export function pieceEncoder(charset: string): (piece: string) => Buffer {
  const encoding = encodingOf(charset)!;
  const encodeLater = isUtf16(encoding)
    ? (piece: string) => encodeUtf16(piece, encoding, encoding)
    : singleByteEncoder(charset, encoding);
  let isFirst = true;
  return (piece) => {
    const bytes = isFirst ? encodeText(piece, charset) : encodeLater(piece);
    isFirst &&= bytes.length === 0;
    return bytes;
  };
}
