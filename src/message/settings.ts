import { checkLimit, checkOptions, checkType, show } from '../base/arguments.ts';
import { type ChunkPool, poolOf } from '../buffer/chunk-pool.ts';
import { asRequestError } from '../base/errors.ts';
import { MediaType } from '../headers/media-type.ts';
import { OCTET_STREAM } from '../providers/basic.ts';
import { FORM_LIMITS } from '../formats/form.ts';
import { MULTIPART_LIMITS } from '../formats/multipart/parser.ts';
import { JSON_LIMITS } from '../formats/json/scanner.ts';
import type { Limits } from '../providers/provider.ts';
import { Providers } from '../providers/providers.ts';
import { XML_LIMITS } from '../formats/xml/parser.ts';

/** How a message holds and reads its entity. */
export interface MessageOptions {
  /** Where memory comes from. The default is {@link ChunkPool.shared}. */
  pool?: ChunkPool | undefined;
  /** The readers, writers and exception mappers. The default is {@link Providers.builtIn}. */
  providers?: Providers | undefined;
  /**
   * The largest entity that is buffered or read as a value, on the wire and after decoding. Streaming has no limit.
   * The default is 1 MiB for a request and 64 MiB for a response.
   */
  maxEntitySize?: number | undefined;
  /** Limits on what is inside an entity. */
  limits?: Partial<Limits> | undefined;
  /** With `'replace'`, bytes that are invalid in the charset become U+FFFD. The default is `'error'`. */
  onMalformed?: 'error' | 'replace' | undefined;
  /** The media type of an entity with no `Content-Type`. The default is `application/octet-stream`. */
  defaultMediaType?: string | undefined;
  /** Whether `getEntity()` gives the value that was last read. The default is true. */
  cacheEntity?: boolean | undefined;
  /** Whether using a stream that was taken from is an error. The default is true; false turns `cacheEntity` off too. */
  detectConsumed?: boolean | undefined;
}

/** {@link MessageOptions}, checked and with their defaults. */
export interface Settings {
  readonly side: 'request' | 'response';
  readonly pool: ChunkPool;
  readonly providers: Providers;
  readonly maxEntitySize: number;
  /** What `limit()` has set. */
  readonly limit: number;
  readonly limits: Required<Limits>;
  readonly onMalformed: 'error' | 'replace';
  readonly defaultMediaType: MediaType;
  readonly cacheEntity: boolean;
  readonly detectConsumed: boolean;
  /** Gives the failures of a request's entity their status. */
  readonly mapError: (<E>(error: E) => E | Error) | undefined;
}

const DEFAULT_LIMITS: Required<Limits> = Object.freeze({
  codings: 5,
  ...FORM_LIMITS,
  ...MULTIPART_LIMITS,
  ...JSON_LIMITS,
  ...XML_LIMITS,
});
const UNTYPED = MediaType.from(OCTET_STREAM);

export function settingsOf(side: 'request' | 'response', options: MessageOptions = {}): Settings {
  checkOptions(options);
  const { providers = Providers.builtIn, onMalformed = 'error', cacheEntity = true, detectConsumed = true } = options;
  const { maxEntitySize, limits, defaultMediaType } = options;
  if (!(providers instanceof Providers)) {
    throw new TypeError(`providers must be made with Providers.builtIn.with(), not ${show(providers)}.`);
  }
  if (onMalformed !== 'error' && onMalformed !== 'replace') {
    throw new TypeError(`onMalformed must be 'error' or 'replace', not ${show(onMalformed)}.`);
  }
  const isRequest = side === 'request';
  return {
    side,
    pool: poolOf(options.pool),
    providers,
    maxEntitySize:
      maxEntitySize === undefined ? (isRequest ? 1 << 20 : 64 << 20) : checkLimit('maxEntitySize', maxEntitySize),
    limit: Infinity,
    limits: limits === undefined ? DEFAULT_LIMITS : limitsOf(limits),
    onMalformed,
    defaultMediaType: defaultMediaType === undefined ? UNTYPED : MediaType.from(defaultMediaType),
    cacheEntity: checkType('cacheEntity', cacheEntity, 'boolean') && detectConsumed,
    detectConsumed: checkType('detectConsumed', detectConsumed, 'boolean'),
    mapError: isRequest ? asRequestError : undefined,
  };
}

function limitsOf(limits: Partial<Limits>): Required<Limits> {
  if (typeof limits !== 'object' || limits === null) {
    throw new TypeError(`limits must be an object, not ${show(limits)}.`);
  }
  const checked: Record<keyof Limits, number> = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(limits)) {
    if (!Object.hasOwn(checked, name)) {
      throw new TypeError(`There is no limit called ${show(name)}, only ${Object.keys(checked).join(', ')}.`);
    }
    if (value !== undefined) checked[name as keyof Limits] = checkLimit(`limits.${name}`, value);
  }
  return Object.freeze(checked);
}

/** The settings of messages that were given no options. */
export const DEFAULT_SETTINGS: Settings = settingsOf('response');
