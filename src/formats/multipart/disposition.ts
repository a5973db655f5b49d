import { isUtf8 } from 'node:buffer';
import { MAX_SHARED_TEXT } from '../../buffer/slices.ts';
import { excerpt, ProcessingError } from '../../base/errors.ts';
import { encodeExtended } from '../../headers/links.ts';
import { endAt, isToken, trimBlanks } from '../../headers/list.ts';
import { decodeAs } from '../charsets/decoding.ts';
import { encodingOf, isCharsetLabel } from '../charsets/label.ts';

/** What the `Content-Disposition` of a part calls it. */
export interface Disposition {
  readonly name: string | undefined;
  readonly filename: string | undefined;
}

/** What nearly every sender writes, where the names are in ASCII and have no `"`, `%` or `\`. */
const PLAIN = /^form-data; name="([ !#$&-[\]-~]*)"(?:; filename="([ !#$&-[\]-~]*)")?$/;
/** A quoted value up to the next parameter, as MIME has it: a backslash escapes what follows it. */
const ESCAPED_STRING = /"((?:[^"\\]|\\.)*)"[ \t]*(?=;|$)/y;
/** The same as browsers have it: a backslash is itself, even before the closing quote. */
const LITERAL_STRING = /"([^"]*)"[ \t]*(?=;|$)/y;
const EXTENDED_VALUE = /^([^']*)'[^']*'((?:[^%]|%[\da-f]{2})*)$/i;
const CONTINUATION = /^(?:file)?name\*\d/;
const CONTROLS = /[^\t -~\x80-\uffff]/g;
const CONTROLS_AND_DELIMITERS = /[^\t -~\x80-\uffff]|[;=]/g;

/**
 * Reads the value of `Content-Disposition`, in which a character stands for a byte. Unlike other headers it is read
 * strictly, because a check of a name is worth nothing if the next reader can find another one.
 */
export function parseDisposition(value: string, partNumber: number): Disposition {
  // The names of the quick way are slices of the value.
  const plain = value.length <= MAX_SHARED_TEXT ? PLAIN.exec(value) : null;
  if (plain !== null) return { name: plain[1], filename: plain[2] };

  const parameters = parametersOf(value, ESCAPED_STRING) ?? parametersOf(value, LITERAL_STRING);
  if (parameters === undefined) throw malformed(partNumber, `cannot be read: ${excerpt(value)}`);
  const byName = new Map<string, string>();
  for (const [name, text] of parameters) {
    if (byName.has(name)) throw malformed(partNumber, `has the parameter ${excerpt(name)} twice`);
    if (CONTINUATION.test(name)) throw malformed(partNumber, `has ${excerpt(name)}, but a name must be in one piece`);
    byName.set(name, text);
  }
  return { name: nameIn(byName, 'name', partNumber), filename: nameIn(byName, 'filename', partNumber) };
}

/** The `Content-Disposition` of a form's field. */
export function formatDisposition(name: string | undefined, filename?: string): string {
  const start = name === undefined ? 'form-data' : `form-data${formatName('name', name, CONTROLS)}`;
  if (filename === undefined) return start;
  // To a MIME reader such a name runs on to the next quote, and the file name stands among the parameters.
  return start + formatName('filename', filename, name?.endsWith('\\') ? CONTROLS_AND_DELIMITERS : CONTROLS);
}

/** {@link formatDisposition} as the value of a header, in which a character stands for a byte. */
export function dispositionOf(name: string | undefined, filename: string | undefined): string {
  return Buffer.from(formatDisposition(name, filename)).toString('latin1');
}

/** A name as browsers write it, less what is `unsafe`. No reader undoes those escapes, so the exact name follows. */
function formatName(key: string, name: string, unsafe: RegExp): string {
  const usual = name.replace(/["\r\n]/g, encodeURIComponent);
  const safe = usual.replace(unsafe, encodeURIComponent);
  return safe === usual ? `; ${key}="${usual}"` : `; ${key}="${safe}"; ${key}*=${encodeExtended(name)}`;
}

/** The lower-case names with their values, or `undefined` if `value` has another form. */
function parametersOf(value: string, quotedString: RegExp): [name: string, text: string][] | undefined {
  let end = endAt(';', value);
  if (!isToken(trimBlanks(value.slice(0, end)))) return undefined;
  const parameters: [string, string][] = [];
  while (end < value.length) {
    const start = end + 1;
    end = endAt(';', value, start);
    const piece = value.slice(start, end);
    if (trimBlanks(piece) === '') continue;
    const equals = piece.indexOf('=');
    const name = trimBlanks(piece.slice(0, equals));
    if (equals < 0 || !isToken(name)) return undefined;

    let text = trimBlanks(piece.slice(equals + 1));
    if (text.startsWith('"')) {
      quotedString.lastIndex = value.indexOf('"', start);
      const match = quotedString.exec(value);
      if (match === null) return undefined;
      text = withoutEscapes(match[1]!);
      end = quotedString.lastIndex;
    } else if (text.includes('"')) return undefined;
    parameters.push([name.toLowerCase(), text]);
  }
  return parameters;
}

/** Only an escaped quote shows that the sender escapes at all. Without one, a backslash is part of the name. */
function withoutEscapes(text: string): string {
  return text.includes('"') ? text.replace(/\\(["\\])/g, '$1') : text;
}

function nameIn(parameters: Map<string, string>, key: string, partNumber: number): string | undefined {
  const extended = parameters.get(`${key}*`);
  if (extended !== undefined) {
    const name = decodeExtended(extended);
    if (name === undefined) throw malformed(partNumber, `has a ${key}* that cannot be decoded: ${excerpt(extended)}`);
    return name;
  }
  const text = parameters.get(key);
  if (text === undefined) return undefined;
  const bytes = Buffer.from(text.replace(/%22|%0D|%0A/g, decodeURIComponent), 'latin1');
  // Older clients write a header in Latin-1, as HTTP once asked.
  return decodeAs(bytes, isUtf8(bytes) ? 'utf-8' : 'windows-1252', 'replace');
}

/** A value of the form `utf-8'en'a%20b` (RFC 8187). */
function decodeExtended(value: string): string | undefined {
  const [, charset, escaped] = EXTENDED_VALUE.exec(value) ?? [];
  if (charset === undefined || (charset !== '' && !isCharsetLabel(charset))) return undefined;
  const text = escaped!.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  try {
    return decodeAs(Buffer.from(text, 'latin1'), encodingOf(charset) ?? 'utf-8', 'error');
  } catch {
    return undefined;
  }
}

function malformed(partNumber: number, what: string): ProcessingError {
  return new ProcessingError('ERR_ENTITY_MALFORMED', `The Content-Disposition of part ${partNumber} ${what}.`);
}
