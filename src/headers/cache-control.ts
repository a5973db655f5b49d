import { isFieldText, isToken, trimBlanks } from './list.ts';
import { refusal } from './refusal.ts';

/** The directives of a response's `Cache-Control` header. Times are in whole seconds. */
export interface CacheControl {
  /** Any cache may store the response, even one to a request with credentials. */
  public?: boolean | undefined;
  /** A shared cache must not store the response, or only not the headers named. */
  private?: boolean | readonly string[] | undefined;
  /** A cache must validate the response before each use, or only before it uses the headers named. */
  noCache?: boolean | readonly string[] | undefined;
  /** No cache may store the response. */
  noStore?: boolean | undefined;
  /** No intermediary may change the entity. */
  noTransform?: boolean | undefined;
  /** A cache must validate the response once it is stale. */
  mustRevalidate?: boolean | undefined;
  /** As `mustRevalidate`, for shared caches alone. */
  proxyRevalidate?: boolean | undefined;
  /** Only a cache that knows the rules of the status may store the response. */
  mustUnderstand?: boolean | undefined;
  /** The response will not change while it is fresh. */
  immutable?: boolean | undefined;
  /** For how long the response is fresh. */
  maxAge?: number | undefined;
  /** As `maxAge`, for shared caches alone. */
  sMaxAge?: number | undefined;
  /** For how long a stale response may be used while it is validated in the background. */
  staleWhileRevalidate?: number | undefined;
  /** For how long a stale response may be used in place of an error. */
  staleIfError?: number | undefined;
}

type Directive = readonly [name: string, argument: 'none' | 'headers' | 'seconds'];

const DIRECTIVES: Readonly<Record<keyof CacheControl, Directive>> = {
  public: ['public', 'none'],
  private: ['private', 'headers'],
  noCache: ['no-cache', 'headers'],
  noStore: ['no-store', 'none'],
  noTransform: ['no-transform', 'none'],
  mustRevalidate: ['must-revalidate', 'none'],
  proxyRevalidate: ['proxy-revalidate', 'none'],
  mustUnderstand: ['must-understand', 'none'],
  immutable: ['immutable', 'none'],
  maxAge: ['max-age', 'seconds'],
  sMaxAge: ['s-maxage', 'seconds'],
  staleWhileRevalidate: ['stale-while-revalidate', 'seconds'],
  staleIfError: ['stale-if-error', 'seconds'],
};

/** Writes a `Cache-Control` header, with the directives in the order given. A string stands as it is. */
export function formatCacheControl(value: string | CacheControl): string {
  if (typeof value === 'string' && isFieldText(value)) return trimBlanks(value);
  if (typeof value !== 'object' || value === null) {
    throw refusal('Cache-Control', 'an object of directives or one line of Latin-1 text', value);
  }
  if (value.public === true && value.private === true) {
    throw new TypeError('Cache-Control cannot be both public and private. Leave one of them out.');
  }

  const directives: string[] = [];
  for (const [key, setting] of Object.entries(value)) {
    // A misspelt noStore that was passed over would let a private answer into caches.
    if (!Object.hasOwn(DIRECTIVES, key)) {
      throw refusal('A directive of Cache-Control', `one of ${Object.keys(DIRECTIVES).join(', ')}`, key);
    }
    if (setting !== undefined && setting !== false)
      directives.push(formatDirective(key as keyof CacheControl, setting));
  }
  return directives.join(', ');
}

function formatDirective(key: keyof CacheControl, setting: unknown): string {
  const [name, argument] = DIRECTIVES[key];
  if (argument === 'seconds') {
    if (typeof setting === 'number' && Number.isSafeInteger(setting) && setting >= 0) return `${name}=${setting}`;
    throw refusal(key, 'a whole number of seconds, 0 or more', setting);
  }
  if (setting === true) return name;
  if (argument === 'none') throw refusal(key, 'a boolean', setting);
  if (!Array.isArray(setting) || !setting.every(isToken)) throw refusal(key, 'a boolean or names of headers', setting);
  return setting.length === 0 ? name : `${name}="${setting.join(', ')}"`;
}
