import { isUtf8 } from 'node:buffer';
import { detach } from '../buffer/slices.ts';
import { endOfEntry, isToken, MAX_LIST_ENTRIES, parseParameters, quote, trimBlanks } from './list.ts';
import { refusal } from './refusal.ts';

/** One link of a `Link` header (RFC 8288). */
export interface Link {
  /** The target as it was sent, which may be relative. */
  readonly uri: string;
  /** The relation, or several with a space between them. Those that are not URIs are in lower case. */
  readonly rel: string | undefined;
  /**
   * The other parameters by their lower-case names; one with no value is `''`. A `title*` is decoded and stands as
   * `title`, and so for any other name. Of repeats the first counts.
   */
  readonly parameters: ReadonlyMap<string, string>;
}

const NOT_IN_URI = /[^\w.~:/?#[\]@!$&'()*+,;=%-]+|%(?![\da-fA-F]{2})/g;
const BACKSLASH_IN_AUTHORITY = /^(?:[a-z][a-z\d+.-]*:|\/\/)\/*[^/?#\\]*\\/i;
const LONE_SURROGATE = /\p{Surrogate}/u;
const CONTROL = /(?!\t)\p{Control}/u;
const NOT_ASCII = /[^\t\x20-\x7e]/;
const EXTENDED_VALUE = /^(utf-8|iso-8859-1)'[^']*'/i;

/** Reads a `Link` header. An entry with no target in angle brackets is left out. */
export function parseLinks(value: string): Link[] {
  const links: Link[] = [];
  for (let at = 0; at < value.length && links.length < MAX_LIST_ENTRIES; at++) {
    if (value[at] === ' ' || value[at] === '\t') continue;
    if (value[at] !== '<') {
      at = endOfEntry(value, at);
      continue;
    }
    const close = value.indexOf('>', at);
    if (close < 0) break;
    // A target holds no "<", so any earlier one belongs to an entry that was never closed.
    const uri = trimBlanks(value.slice(value.lastIndexOf('<', close) + 1, close));
    at = endOfEntry(value, close);
    links.push(readLink(detach(uri, value), detach(value.slice(close, at), value)));
  }
  return links;
}

/** Writes one link. A value outside ASCII goes in UTF-8 under a starred name, such as `title*` (RFC 8187). */
export function formatLink(uri: string | URL, rel: string, parameters: Readonly<Record<string, string>> = {}): string {
  const relations = typeof rel === 'string' && !NOT_ASCII.test(rel) ? normalizeRelations(rel) : undefined;
  if (relations === undefined) throw refusal('The relation of a link', 'ASCII text such as "next"', rel);

  let text = `<${formatUri(uri)}>; rel=${quote(relations)}`;
  const names = new Set(['rel']);
  for (const [name, value] of Object.entries(parameters)) {
    if (!isToken(name) || name.endsWith('*') || names.has(name.toLowerCase())) {
      throw refusal("The name of a link's parameter", 'a token of its own, other than "rel", with no last "*"', name);
    }
    if (typeof value !== 'string' || CONTROL.test(value) || LONE_SURROGATE.test(value)) {
      throw refusal("The value of a link's parameter", 'well-formed text without controls', value);
    }
    names.add(name.toLowerCase());
    text += NOT_ASCII.test(value) ? `; ${name}*=${encodeExtended(value)}` : `; ${name}=${quote(value)}`;
  }
  if (names.size > MAX_LIST_ENTRIES)
    throw refusal('The number of parameters', `${MAX_LIST_ENTRIES} at most`, names.size);
  return text;
}

/** Percent-encodes the characters that no URI holds. Delimiters, escapes and relative references stay as they are. */
export function formatUri(uri: string | URL): string {
  const text = uri instanceof URL ? uri.href : uri;
  if (typeof text !== 'string' || LONE_SURROGATE.test(text)) throw refusal('A URI', 'a URL or well-formed text', uri);
  // A URL parser ends the host at a backslash but not at its escape: "//a.test\@b.test" would turn from a to b.
  if (BACKSLASH_IN_AUTHORITY.test(text)) throw refusal('A URI', 'free of backslashes before its path', text);
  return text.replace(NOT_IN_URI, encodeURIComponent);
}

function readLink(uri: string, rest: string): Link {
  const parameters = new Map<string, string>();
  const decoded = new Set<string>();
  let rel: string | undefined;
  for (const { name, value = '' } of parseParameters(rest)) {
    if (name === 'rel') rel ??= value;
    else if (name.endsWith('*')) {
      const plainName = name.slice(0, -1);
      const text = decodeExtended(value);
      if (text === undefined || plainName === '' || plainName === 'rel' || decoded.has(plainName)) continue;
      decoded.add(plainName);
      parameters.set(plainName, text);
    } else if (!parameters.has(name)) parameters.set(name, value);
  }
  return { uri, rel: normalizeRelations(rel ?? ''), parameters };
}

function normalizeRelations(rel: string): string | undefined {
  return rel
    .match(/[^ \t]+/g)
    ?.map((relation) => (relation.includes(':') ? relation : relation.toLowerCase()))
    .join(' ');
}

/** `text` as the value of a starred parameter (RFC 8187). */
export function encodeExtended(text: string): string {
  return `UTF-8''${encodeURIComponent(text).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`)}`;
}

function decodeExtended(value: string): string | undefined {
  const [prefix, charset] = EXTENDED_VALUE.exec(value) ?? [];
  if (prefix === undefined) return undefined;
  const encoded = value.slice(prefix.length);
  if (/%(?![\da-f]{2})/i.test(encoded)) return undefined;

  const latin1 = encoded.replace(/%../g, (escape) => String.fromCharCode(Number.parseInt(escape.slice(1), 16)));
  if (charset?.toLowerCase() !== 'utf-8') return latin1;
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : undefined;
}
