import { ProcessingError } from '../base/errors.ts';
import { STEP_SIZE, type Steps } from '../base/steps.ts';
import { decodeAs, markedEncoding, type OnMalformed } from './charsets/decoding.ts';
import { singleByteEncoder } from './charsets/encoding.ts';
import { encodingOf, isCharsetLabel } from './charsets/label.ts';
import { decodeAsInSteps } from './charsets/piece-decoder.ts';

export const FORM_LIMITS: { readonly formFields: number } = { formFields: 100_000 };

/** A browser fills a field of this name with the charset of the others. */
export const CHARSET_FIELD = '_charset_';

/** How many bytes one step takes. They may be a thousand fields. */
const STRETCH = 2048;

const AMPERSAND = 0x26;
const EQUALS = 0x3d;
const PERCENT = 0x25;
const PLUS = 0x2b;
const SPACE = 0x20;

export function tooManyFields(maxFields: number): ProcessingError {
  const message = `The form has more than ${maxFields} fields.`;
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise limits.formFields to accept it.' });
}

function hexValue(byte = 0): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}

/**
 * Parses `application/x-www-form-urlencoded` as the URL Standard does, but in the form's own charset, and with no
 * silent U+FFFD. A `%` that starts no escape stands for itself. `bytes` is borrowed.
 */
export function* parseForm(
  bytes: Buffer,
  charset: string | undefined,
  onMalformed: OnMalformed,
  maxFields: number,
): Steps<URLSearchParams> {
  const marked = markedEncoding(bytes);
  const encoding = marked ?? encodingOf(charset) ?? 'utf-8';
  if (encoding !== 'utf-8' && encoding.startsWith('utf-')) {
    // Senders disagree on whether the delimiters, the escapes or neither are then in that charset.
    throw new ProcessingError('ERR_UNSUPPORTED_CHARSET', `A form cannot be read in ${encoding}. Use UTF-8.`);
  }
  const scratch = Buffer.allocUnsafe(bytes.length);
  let at = marked === undefined ? 0 : 3;
  let size = 0;
  let pauseAt = STRETCH;

  /** Adds to `scratch`, and says whether it has reached the end of a name or a value. */
  const unescapeUntil = (delimiter: number): boolean => {
    for (; at < bytes.length; at++) {
      if (at >= pauseAt) return false;
      let byte = bytes[at]!;
      if (byte === AMPERSAND || byte === delimiter) break;
      if (byte === PLUS) byte = SPACE;
      else if (byte === PERCENT) {
        // Negative if either digit is.
        const escaped = (hexValue(bytes[at + 1]) << 4) | hexValue(bytes[at + 2]);
        if (escaped >= 0) {
          byte = escaped;
          at += 2;
        }
      }
      scratch[size++] = byte;
    }
    return true;
  };
  const pause = (): undefined => void (pauseAt = at + STRETCH);
  const shortText = (): string => decodeAs(scratch.subarray(0, size), encoding, onMalformed);
  const longText = (): Steps<string> => decodeAsInSteps(scratch.subarray(0, size), encoding, onMalformed);

  const form = new URLSearchParams();
  for (let fields = 0; at < bytes.length; at++) {
    if (at >= pauseAt) yield pause();
    if (bytes[at] === AMPERSAND) continue;
    if (++fields > maxFields) throw tooManyFields(maxFields);
    for (size = 0; !unescapeUntil(EQUALS);) yield pause();
    const name = size < STEP_SIZE ? shortText() : yield* longText();
    if (bytes[at] === EQUALS) at++;
    for (size = 0; !unescapeUntil(AMPERSAND);) yield pause();
    form.append(name, size < STEP_SIZE ? shortText() : yield* longText());
  }
  return form;
}

/** The value of a field in a form that is written in `encoding`. The charset that it once had must not stay in it. */
export function valueToWrite(name: string, value: string, encoding: string): string {
  if (name !== CHARSET_FIELD || value === '') return value;
  return isCharsetLabel(value) && encodingOf(value) === encoding ? value : encoding;
}

function escapeByte(byte: string): string {
  return byte === ' ' ? '+' : `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

/** Writes `form` in ASCII, with escapes that stand for bytes of `charset`: UTF-8 (the default) or a single-byte one. */
export function formatForm(given: URLSearchParams, charset: string | undefined): string {
  const encoding = encodingOf(charset) ?? 'utf-8';
  const corrected = ([name, value]: [string, string]): [string, string] => [name, valueToWrite(name, value, encoding)];
  const form = given.has(CHARSET_FIELD) ? new URLSearchParams(Array.from(given, corrected)) : given;
  if (charset === undefined || encoding === 'utf-8') return form.toString();
  const encode = singleByteEncoder(charset, encoding);
  const escape = (text: string): string =>
    encode(text)
      .toString('latin1')
      .replace(/[^\w*.-]/g, escapeByte);
  return Array.from(form, ([name, value]) => `${escape(name)}=${escape(value)}`).join('&');
}
