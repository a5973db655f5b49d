/** The most entries of a list, parameters of an entry or cookies of a header that are read. The rest are ignored. */
export const MAX_LIST_ENTRIES = 256;

const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;

/** One `; name=value` of a header value. */
export interface Parameter {
  /** A token in lower case. */
  readonly name: string;
  /** Without its quotes and escapes; `undefined` where the name stands alone or nothing follows its `=`. */
  readonly value: string | undefined;
  /** The index of the semicolon before it. */
  readonly start: number;
}

/** Whether `text` is a token of RFC 9110, and so needs no quotes. */
export function isToken(text: unknown): boolean {
  return typeof text === 'string' && TOKEN.test(text);
}

/** Whether a header can carry `text`: one byte a character, and no control but the tab. */
export function isFieldText(text: unknown): boolean {
  return typeof text === 'string' && !NOT_FIELD_TEXT.test(text);
}

/** Drops HTTP's white space from both ends. `trim()` would also drop 0xA0, the last byte of many UTF-8 characters. */
export function trimBlanks(text: string, blanks = ' \t\r\n'): string {
  let start = 0;
  let end = text.length;
  while (start < end && blanks.includes(text.charAt(start))) start++;
  while (end > start && blanks.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

/** Field text as a quoted string. */
export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** The index of the next `separator`, or the length of `text` if there is none. */
export function endAt(separator: string, text: string, from = 0): number {
  const index = text.indexOf(separator, from);
  return index < 0 ? text.length : index;
}

/** The index of the next comma outside a quoted string, or the length of `text` if there is none. */
export function endOfEntry(text: string, from: number): number {
  for (let at = from; at < text.length; at++) {
    if (text[at] === ',') return at;
    if (text[at] === '"') at = closingQuote(text, at);
  }
  return text.length;
}

/** The entries between the commas outside quoted strings, trimmed, without the empty ones. */
export function splitList(value: string): string[] {
  const entries: string[] = [];
  for (let at = 0; at < value.length && entries.length < MAX_LIST_ENTRIES;) {
    const end = endOfEntry(value, at);
    const entry = trimBlanks(value.slice(at, end));
    if (entry !== '') entries.push(entry);
    at = end + 1;
  }
  return entries;
}

/** The parameters from the first semicolon of `entry` on, repeats included, without those that cannot be read. */
export function parseParameters(entry: string): Parameter[] {
  const parameters: Parameter[] = [];
  for (let start = endAt(';', entry); start < entry.length && parameters.length < MAX_LIST_ENTRIES;) {
    let end = endAt(';', entry, start + 1);
    const piece = entry.slice(start, end);
    const equals = endAt('=', piece);
    const name = trimBlanks(piece.slice(1, equals));
    let value = trimBlanks(piece.slice(equals + 1)) || undefined;
    if (value?.startsWith('"')) {
      const open = entry.indexOf('"', start + equals);
      const close = closingQuote(entry, open);
      value = entry.slice(open + 1, close).replace(/\\(.)/gs, '$1');
      end = endAt(';', entry, close);
    }
    if (isToken(name) && isFieldText(value ?? '')) parameters.push({ name: name.toLowerCase(), value, start });
    start = end;
  }
  return parameters;
}

// A string that is never closed runs to the end of the text, as in the Fetch standard.
function closingQuote(text: string, open: number): number {
  for (let at = open + 1; at < text.length; at++) {
    if (text[at] === '"') return at;
    if (text[at] === '\\') at++;
  }
  return text.length;
}
