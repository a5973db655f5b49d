import { detach } from '../buffer/slices.ts';
import { FIRST_COOKIE_YEAR, parseCookieDate } from './cookie-date.ts';
import { formatHttpDate } from './date.ts';
import { endAt, isFieldText, isToken, MAX_LIST_ENTRIES, trimBlanks } from './list.ts';
import { refusal } from './refusal.ts';

/** A cookie with the attributes of its `Set-Cookie` header. */
export interface Cookie {
  /** The name, in which case matters. */
  name: string;
  /** The value as on the wire, with any quotes. It is never percent-encoded or decoded for you. */
  value: string;
  /** The host that gets the cookie, with its subdomains. Without it only the host that set the cookie does. */
  domain?: string | undefined;
  /** The path that gets the cookie, with those below it. It starts with a slash. */
  path?: string | undefined;
  /** When the cookie ends, unless `maxAge` says otherwise. */
  expires?: Date | undefined;
  /** For how many seconds the cookie lasts. 0 deletes it. */
  maxAge?: number | undefined;
  /** Whether it is sent over TLS only. */
  secure?: boolean | undefined;
  /** Whether it is hidden from scripts. */
  httpOnly?: boolean | undefined;
  /** Whether it goes with requests from other sites. `'None'` needs `secure`. */
  sameSite?: 'Strict' | 'Lax' | 'None' | undefined;
  /** Whether it is kept apart for each top-level site. This needs `secure`. */
  partitioned?: boolean | undefined;
}

// Browsers drop a cookie, or an attribute, that is longer.
const MAX_PAIR_LENGTH = 4096;
const MAX_ATTRIBUTE_LENGTH = 1024;

const VALUE = /^("?)[\x21\x23-\x2b\x2d-\x3a\x3c-\x5b\x5d-\x7e]*\1$/;
const DOMAIN = /^\.?\w[\w.-]*$/;
const PATH = /^\/[\x20-\x3a\x3c-\x7e]*$/;
const SAME_SITE = ['Strict', 'Lax', 'None'] as const;

/** Reads one `Set-Cookie` header. Attributes that cannot be read are left out, and of repeats the last counts. */
export function parseSetCookie(value: string): Cookie | undefined {
  if (!isFieldText(value)) return undefined;
  const end = endAt(';', value);
  const [name, text] = splitPair(detach(value.slice(0, end), value));
  if (name === '' || text === undefined) return undefined;

  const cookie: Cookie = { name, value: text };
  for (const [attribute, argument = ''] of pairs(value.slice(end))) {
    readAttribute(cookie, attribute.toLowerCase(), argument);
  }
  return cookie;
}

/** Reads a request's `Cookie` header. Of two with one name the first counts, as it has the longer path. */
export function parseCookies(value: string): Map<string, string> {
  const cookies = new Map<string, string>();
  for (const [name, text] of pairs(value)) {
    if (text !== undefined && !cookies.has(name)) cookies.set(name, text);
  }
  return cookies;
}

/** Writes one `Set-Cookie` header. What it cannot carry, or a browser would silently drop, is a TypeError. */
export function formatSetCookie(cookie: Cookie): string {
  if (typeof cookie !== 'object' || cookie === null)
    throw new TypeError('A cookie must be an object such as { name, value }.');
  const { name, value, domain, path, expires, maxAge, sameSite } = cookie;
  if (!isToken(name)) throw refusal('The name of a cookie', 'a token', name);
  // A value is often a secret, so these two messages do not show it.
  if (typeof value !== 'string' || !VALUE.test(value)) {
    throw new TypeError(
      'The value of a cookie must be a string of visible ASCII with no quote, comma, semicolon or backslash in it. ' +
        'Encode it first, as with encodeURIComponent().',
    );
  }
  if (name.length + value.length > MAX_PAIR_LENGTH) {
    throw refusal("The length of a cookie's name and value", `${MAX_PAIR_LENGTH} at most`, name.length + value.length);
  }

  let text = `${name}=${value}`;
  if (domain !== undefined) text += `; Domain=${checkAttribute('domain', domain, DOMAIN, 'a host name in ASCII')}`;
  if (path !== undefined) text += `; Path=${checkAttribute('path', path, PATH, 'ASCII from a "/" on, with no ";"')}`;
  if (expires !== undefined) {
    text += `; Expires=${formatHttpDate(expires)}`;
    if (expires.getUTCFullYear() < FIRST_COOKIE_YEAR) {
      throw refusal('The end of a cookie', `in ${FIRST_COOKIE_YEAR} or later`, expires);
    }
  }
  if (maxAge !== undefined) {
    if (!Number.isSafeInteger(maxAge) || maxAge < 0) {
      throw refusal('The maxAge of a cookie', 'a whole number of seconds, 0 or more', maxAge);
    }
    text += `; Max-Age=${maxAge}`;
  }
  if (cookie.secure) text += '; Secure';
  if (cookie.httpOnly) text += '; HttpOnly';
  if (sameSite !== undefined) {
    if (!SAME_SITE.includes(sameSite)) throw refusal('The sameSite of a cookie', '"Strict", "Lax" or "None"', sameSite);
    text += `; SameSite=${sameSite}`;
  }
  if (cookie.partitioned) text += '; Partitioned';
  checkScope(cookie);
  return text;
}

function checkAttribute(name: string, value: string, form: RegExp, rule: string): string {
  const fits = typeof value === 'string' && value.length <= MAX_ATTRIBUTE_LENGTH && form.test(value);
  if (fits && !value.endsWith(' ')) return value;
  throw refusal(`The ${name} of a cookie`, `${rule}, of ${MAX_ATTRIBUTE_LENGTH} characters at most`, value);
}

function checkScope({ name, domain, path, secure, sameSite, partitioned }: Cookie): void {
  if (!secure && (sameSite === 'None' || partitioned || /^__(?:secure|host)-/i.test(name))) {
    throw new TypeError(
      'Browsers drop a cookie that is partitioned, has sameSite "None" or is named __Secure-* or __Host-*, ' +
        'unless it is secure. Set secure: true.',
    );
  }
  if (/^__host-/i.test(name) && (domain !== undefined || path !== '/')) {
    throw new TypeError('Browsers drop a cookie named __Host-* unless it has the path "/" and no domain.');
  }
}

function readAttribute(cookie: Cookie, name: string, value: string): void {
  if (name === 'secure') cookie.secure = true;
  else if (name === 'httponly') cookie.httpOnly = true;
  else if (name === 'partitioned') cookie.partitioned = true;
  else if (name === 'domain' && value !== '' && value !== '.') cookie.domain = value.replace(/^\./, '').toLowerCase();
  else if (name === 'path' && value.startsWith('/')) cookie.path = value;
  // Any other path stands for the default one, and so undoes an earlier Path.
  else if (name === 'path') delete cookie.path;
  else if (name === 'max-age' && /^-?\d+$/.test(value)) {
    cookie.maxAge = Math.min(Math.max(Number(value), 0), Number.MAX_SAFE_INTEGER);
  } else if (name === 'expires') {
    const expires = parseCookieDate(value);
    if (expires !== undefined) cookie.expires = expires;
  } else if (name === 'samesite') {
    const sameSite = SAME_SITE.find((known) => known.toLowerCase() === value.toLowerCase());
    if (sameSite === undefined) delete cookie.sameSite;
    else cookie.sameSite = sameSite;
  }
}

// Unlike a parameter, a cookie ends at the next semicolon even between quotes.
function* pairs(text: string): Generator<[name: string, value: string | undefined]> {
  for (let at = 0, count = 0; at < text.length && count < MAX_LIST_ENTRIES;) {
    const end = endAt(';', text, at);
    const pair = splitPair(detach(text.slice(at, end), text));
    if (pair[0] !== '') {
      count++;
      yield pair;
    }
    at = end + 1;
  }
}

function splitPair(text: string): [name: string, value: string | undefined] {
  const equals = endAt('=', text);
  return [trimBlanks(text.slice(0, equals)), equals < text.length ? trimBlanks(text.slice(equals + 1)) : undefined];
}
