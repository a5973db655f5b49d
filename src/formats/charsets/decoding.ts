import { constants, isAscii, isUtf8, transcode } from 'node:buffer';
import { ProcessingError } from '../../base/errors.ts';
import { decodeDoubleByte, isDoubleByte } from './double-byte.ts';
import { encodingOf, isUtf8Label, isUtf16 } from './label.ts';
import { singleByteTable } from './tables.ts';

/** What becomes of bytes that are invalid in their charset: an error, or U+FFFD. */
export type OnMalformed = 'error' | 'replace';

const { MAX_STRING_LENGTH } = constants;
/** From this size on, `transcode` is many times faster than `toString`, which only Node 24 has vectorised too. */
const MIN_TRANSCODED = parseInt(process.versions.node, 10) < 24 ? 1024 : Infinity;
const XML_DECLARATION = /^<\?xml\s+version\s*=\s*["'][^"']*["']\s+encoding\s*=\s*["']([^"']*)["']/;

/** Whether `encoding` has one byte for every character. */
export function isSingleByte(encoding: string): boolean {
  return !isDoubleByte(encoding) && !/^(?:utf-|gb|iso-2022)/.test(encoding);
}

/** The encoding that a byte-order mark at the start of `bytes` announces. */
export function markedEncoding(bytes: Buffer): string | undefined {
  switch (bytes[0]) {
    case 0xef:
      return bytes[1] === 0xbb && bytes[2] === 0xbf ? 'utf-8' : undefined;
    case 0xfe:
      return bytes[1] === 0xff ? 'utf-16be' : undefined;
    case 0xff:
      if (bytes[1] !== 0xfe) return undefined;
      return bytes[2] === 0 && bytes[3] === 0 ? 'utf-32' : 'utf-16le';
    case 0:
      return bytes[1] === 0 && bytes[2] === 0xfe && bytes[3] === 0xff ? 'utf-32' : undefined;
    default:
      return undefined;
  }
}

function malformed(encoding: string, cause?: unknown): ProcessingError {
  const scope = encoding === 'big5' ? ' (without its Hong Kong and ETEN extensions)' : '';
  const message = `The entity is not valid ${encoding}${scope}. Name its real charset in Content-Type.`;
  const advice = "To accept it as it is, read it with onMalformed: 'replace'.";
  return new ProcessingError('ERR_ENTITY_MALFORMED', message, cause === undefined ? { advice } : { advice, cause });
}

function decodeSingleByte(bytes: Buffer, encoding: string): string {
  const table = singleByteTable(encoding);
  const units = Buffer.allocUnsafe(bytes.length * 2);
  for (let at = 0; at < bytes.length; at++) {
    const unit = table[bytes[at]!]!;
    units[2 * at] = unit;
    units[2 * at + 1] = unit >> 8;
  }
  return units.toString('utf16le');
}

/** Decodes one text in pieces. After a fault it has lost its place, and refuses all that follows. */
export function nodeDecoder(encoding: string, onMalformed: OnMalformed): (bytes: Buffer, isLast: boolean) => string {
  // The standard reads GBK as gb18030. Node 20 has a table of its own for it, which is out of date.
  const name = encoding === 'gbk' ? 'gb18030' : encoding;
  const decoder = new TextDecoder(name, { fatal: onMalformed !== 'replace', ignoreBOM: true });
  let fault: ProcessingError | undefined;
  return (bytes, isLast) => {
    try {
      if (fault === undefined) return decoder.decode(bytes, { stream: !isLast });
    } catch (error) {
      fault = malformed(encoding, error);
    }
    throw fault;
  };
}

/** The text of `bytes`, which are valid UTF-8. */
export function decodeUtf8(bytes: Buffer): string {
  if (bytes.length < MIN_TRANSCODED) return bytes.toString();
  return isAscii(bytes) ? bytes.toString('latin1') : transcode(bytes, 'utf8', 'utf16le').toString('utf16le');
}

/** Decodes `bytes` in `encoding`, a name of the Encoding Standard. A byte-order mark is a character like any other. */
export function decodeAs(bytes: Buffer, encoding: string, onMalformed: OnMalformed): string {
  if (isUtf16(encoding) || encoding === 'iso-2022-jp') return nodeDecoder(encoding, onMalformed)(bytes, true);
  if (isAscii(bytes)) return bytes.toString('latin1');
  if (encoding === 'utf-8') {
    if (isUtf8(bytes)) return decodeUtf8(bytes);
    if (onMalformed !== 'replace') throw malformed(encoding);
    return bytes.toString();
  }
  if (encoding === 'gbk' || encoding === 'gb18030') return nodeDecoder(encoding, onMalformed)(bytes, true);
  const text = isDoubleByte(encoding) ? decodeDoubleByte(bytes, encoding) : decodeSingleByte(bytes, encoding);
  if (onMalformed !== 'replace' && text.includes('\ufffd')) throw malformed(encoding);
  return text;
}

/**
 * Decodes a whole entity by its byte-order mark, which is removed, or else by `charset`, or else as UTF-8.
 * `bytes` is borrowed: it is neither kept nor changed.
 */
export function decodeText(bytes: Buffer, charset: string | undefined, onMalformed: OnMalformed): string {
  checkTextLength(bytes.length);
  const start = markLength(bytes);
  return decodeAs(start === 0 ? bytes : bytes.subarray(start), encodingAtStart(bytes, charset), onMalformed);
}

export function checkTextLength(length: number): void {
  if (length <= MAX_STRING_LENGTH) return;
  const message = `The entity is longer than a string can be (${MAX_STRING_LENGTH} bytes).`;
  throw new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Read it as a stream.' });
}

/** The encoding of a text that starts with `bytes`: that of its byte-order mark, or else `charset`, or else UTF-8. */
export function encodingAtStart(bytes: Buffer, charset: string | undefined): string {
  const marked = markedEncoding(bytes);
  if (marked !== 'utf-32') return marked ?? encodingOf(charset) ?? 'utf-8';
  const message = 'The entity has the byte-order mark of UTF-32, which is not supported. Use UTF-8.';
  throw new ProcessingError('ERR_UNSUPPORTED_CHARSET', message);
}

export function markLength(bytes: Buffer): number {
  const marked = markedEncoding(bytes);
  if (marked === undefined) return 0;
  return marked === 'utf-8' ? 3 : 2;
}

/** The byte order of a UTF-16 document with no mark, which shows in its opening `<`. */
function unmarkedUtf16(bytes: Buffer): string | undefined {
  if (bytes[0] === 0x3c && bytes[1] === 0) return 'utf-16le';
  return bytes[0] === 0 && bytes[1] === 0x3c ? 'utf-16be' : undefined;
}

/** The encoding in an XML declaration that is written in ASCII. Its syntax is the parser's to judge. */
function declaredEncoding(bytes: Buffer): string | undefined {
  if (bytes[0] !== 0x3c || bytes[1] !== 0x3f) return undefined;
  const declaration = bytes.toString('latin1', 0, Math.min(bytes.indexOf(0x3e), MAX_STRING_LENGTH));
  const encoding = encodingOf(XML_DECLARATION.exec(declaration)?.[1]);
  if (!isUtf16(encoding)) return encoding;
  throw new ProcessingError(
    'ERR_ENTITY_MALFORMED',
    'The XML declaration says UTF-16, but is not written in it. Correct it, or name the real charset in Content-Type.',
  );
}

/** Whether `text` opens with an XML declaration that would be untrue of it in UTF-8. */
export function declaresOtherThanUtf8(text: string): boolean {
  return !isUtf8Label(XML_DECLARATION.exec(text)?.[1]);
}

/** The charset to decode XML with. Where neither a mark nor `charset` names the encoding, the document itself does. */
export function xmlCharset(bytes: Buffer, charset: string | undefined): string | undefined {
  if (markedEncoding(bytes) !== undefined) return undefined;
  const given = encodingOf(charset);
  // The label `utf-16` leaves the byte order open.
  const sniffed = given === undefined || isUtf16(given) ? unmarkedUtf16(bytes) : undefined;
  return sniffed ?? given ?? declaredEncoding(bytes);
}
