import { excerpt, ProcessingError } from '../../base/errors.ts';

// Holds known labels only, and so no more than the Encoding Standard has. Node 20 and 22 lack the last two.
const encodings = new Map([
  ['utf-8', 'utf-8'],
  ['UTF-8', 'utf-8'],
  ['utf8', 'utf-8'],
  ['UTF8', 'utf-8'],
  ['iso-8859-16', 'iso-8859-16'],
  ['x-user-defined', 'x-user-defined'],
]);

/** `label` in lower case, without padding or quotes. */
export function normalizeLabel(label: string): string {
  return label
    .trim()
    .replace(/^(["'])(.*)\1$/, '$2')
    .trim()
    .toLowerCase();
}

/** The Encoding Standard's name for `label`, `''` if the label is blank, or `undefined` if it cannot be decoded. */
function lookUp(label: string): string | undefined {
  const known = encodings.get(label);
  if (known !== undefined) return known;
  const key = normalizeLabel(label);
  if (key === '') return '';
  try {
    const encoding = encodings.get(key) ?? new TextDecoder(key).encoding;
    encodings.set(key, encoding);
    return encoding;
  } catch {
    return undefined;
  }
}

/** The Encoding Standard's name for `charset`, or `undefined` if none is given. Throws for an unknown one. */
export function encodingOf(charset: string | undefined): string | undefined {
  if (charset === undefined) return undefined;
  const encoding = lookUp(charset);
  if (encoding !== undefined) return encoding || undefined;
  const message = `The charset ${excerpt(charset)} is not supported. Use UTF-8.`;
  throw new ProcessingError('ERR_UNSUPPORTED_CHARSET', message);
}

/** Whether `charset` means UTF-8, as an absent or blank one does. */
export function isUtf8Label(charset: string | undefined): boolean {
  if (charset === undefined) return true;
  const encoding = lookUp(charset);
  return encoding === 'utf-8' || encoding === '';
}

/** Whether `label` names a charset that can be decoded. */
export function isCharsetLabel(label: string): boolean {
  return Boolean(lookUp(label));
}

/** Whether `encoding` is UTF-16, in either byte order. */
export function isUtf16(encoding: string | undefined): boolean {
  return encoding === 'utf-16le' || encoding === 'utf-16be';
}
