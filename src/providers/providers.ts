import { show } from '../base/arguments.ts';
import { splitList } from '../headers/list.ts';
import { MediaType } from '../headers/media-type.ts';
import { bytesProvider, formProvider, scalarProvider, textProvider } from './basic.ts';
import type { EntityType } from './entity-type.ts';
import { jsonDocumentProvider } from './json-document.ts';
import { formDataProvider } from './form-data.ts';
import { jsonProvider } from './json.ts';
import { fitOf } from './media-fit.ts';
import {
  type ExceptionMapper,
  type MessageBodyReader,
  type MessageBodyWriter,
  NO_ANNOTATIONS,
  type Provider,
} from './provider.ts';
import { xmlProvider } from './xml.ts';

const BUILT_IN: readonly Provider[] = [
  textProvider,
  bytesProvider,
  scalarProvider,
  jsonDocumentProvider,
  jsonProvider,
  formProvider,
  formDataProvider,
  xmlProvider,
];
const DEFAULT_PRIORITY = 5000;
const READER = ['isReadable', 'readFrom'];
const WRITER = ['isWriteable', 'writeTo'];
const MAPPER = ['errorType', 'toResponse'];

/** A provider under one of the media types that it names. */
interface Entry<P> {
  readonly provider: P;
  readonly range: MediaType;
}

/**
 * An immutable set of readers, writers and exception mappers.
 *
 * Of those that fit, the one with the most specific media type is chosen, then the application's before the
 * built-in, then the lowest `priority`, then the first added. A parameter that a provider names, such as
 * `version=2`, makes its type more specific, and rules out any other value.
 *
 * @example
 * ```ts
 * const providers = Providers.builtIn.with(yaml, notFoundMapper).without(xmlProvider);
 * ```
 */
export class Providers {
  /** The providers for text, bytes, numbers and booleans, JSON, forms and XML. */
  static readonly builtIn: Providers = new Providers(BUILT_IN);

  readonly #all: readonly Provider[];
  readonly #readers: readonly Entry<MessageBodyReader>[];
  readonly #writers: readonly Entry<MessageBodyWriter>[];
  /** The writers under their concrete types, in the server's order. */
  readonly #offers: readonly Entry<MessageBodyWriter>[];
  readonly #mappers = new Map<unknown, ExceptionMapper>();
  // Keyed weakly by the whole media type, parameters included, so MediaType's own bounded cache bounds this one.
  readonly #chosen = new WeakMap<object, WeakMap<MediaType, MessageBodyReader | null>>();

  readonly #last: { type: unknown; mediaType: unknown; reader: MessageBodyReader | null } = {
    type: null,
    mediaType: null,
    reader: null,
  };

  private constructor(all: readonly Provider[]) {
    this.#all = all;
    const readers = entriesOf(all.filter(isReader), (reader) => reader.consumes);
    const writers = entriesOf(all.filter(isWriter), (writer) => writer.produces);
    this.#offers = writers.filter(({ range }) => range.specificity === 3);
    this.#readers = readers.sort(bySpecificity);
    this.#writers = writers.sort(bySpecificity);
    for (const mapper of all.filter(isMapper)) this.#mappers.set(mapper.errorType.prototype, mapper);
  }

  /** These providers and some more. Of two mappers for one class, the later wins. */
  with(...providers: Provider[]): Providers {
    providers.forEach(checkProvider);
    return new Providers([...new Set([...this.#all, ...providers])]);
  }

  /** These providers but for some. */
  without(...providers: Provider[]): Providers {
    providers.forEach(checkProvider);
    return new Providers(this.#all.filter((provider) => !providers.includes(provider)));
  }

  /** @internal */
  readerFor(type: EntityType, mediaType: MediaType, annotations: readonly unknown[]): MessageBodyReader | null {
    if (annotations !== NO_ANNOTATIONS) return this.#findReader(type, mediaType, annotations);
    const last = this.#last;
    if (last.type === type && last.mediaType === mediaType) return last.reader;
    let chosen = this.#chosen.get(type);
    if (chosen === undefined) this.#chosen.set(type, (chosen = new WeakMap()));
    let reader = chosen.get(mediaType);
    if (reader === undefined) chosen.set(mediaType, (reader = this.#findReader(type, mediaType, annotations)));
    last.type = type;
    last.mediaType = mediaType;
    return (last.reader = reader);
  }

  /** @internal The concrete media types that `type` can be read from. */
  readableTypes(type: EntityType, annotations: readonly unknown[]): MediaType[] {
    return this.#readers
      .filter(
        ({ provider, range }) =>
          range.specificity === 3 && provider.isReadable({ type, mediaType: range, annotations }),
      )
      .map(({ range }) => range);
  }

  /** @internal The choice depends on the value itself, so it is not cached. */
  writerFor(value: unknown, mediaType: MediaType, annotations: readonly unknown[]): MessageBodyWriter | undefined {
    const context = { mediaType, annotations };
    return choose(this.#writers, mediaType, (writer) => writer.isWriteable(value, context));
  }

  /** @internal The concrete media types that `value` can be written as. */
  writeableTypes(value: unknown, annotations: readonly unknown[]): MediaType[] {
    return this.#offers
      .filter(({ provider, range }) => provider.isWriteable(value, { mediaType: range, annotations }))
      .map(({ range }) => range);
  }

  /** @internal */
  mapperFor(error: unknown): ExceptionMapper | undefined {
    for (let type: unknown = error; type !== null && type !== undefined;) {
      const mapper = this.#mappers.get((type = Object.getPrototypeOf(type)));
      if (mapper !== undefined) return mapper;
    }
    return undefined;
  }

  #findReader(type: EntityType, mediaType: MediaType, annotations: readonly unknown[]): MessageBodyReader | null {
    const context = { type, mediaType, annotations };
    return choose(this.#readers, mediaType, (reader) => reader.isReadable(context)) ?? null;
  }
}

/** The `consumes` or `produces` option, checked and parsed. */
export function mediaTypesOf(types: readonly string[]): MediaType[] {
  const texts = Array.isArray(types)
    ? types.flatMap((type: string) => (typeof type === 'string' ? splitList(type) : [type]))
    : [];
  if (texts.length > 0) return texts.map((text) => MediaType.from(text));
  throw new TypeError(`consumes and produces must be arrays of at least one media type, not ${show(types)}.`);
}

/** The first of the providers that fit `mediaType` best and `agree`. `entries` has the most specific first. */
function choose<P>(entries: readonly Entry<P>[], mediaType: MediaType, agree: (provider: P) => boolean): P | undefined {
  let best: P | undefined;
  let bestFit = -1;
  for (const { provider, range } of entries) {
    const fit = fitOf(range, mediaType);
    if (fit <= bestFit || !agree(provider)) continue;
    best = provider;
    bestFit = fit;
  }
  return best;
}

/** One entry for each media type of each provider: the application's first, then by priority. */
function entriesOf<P extends MessageBodyReader | MessageBodyWriter>(
  providers: P[],
  typesOf: (provider: P) => readonly string[] | undefined,
): Entry<P>[] {
  const rank = (provider: P): number => Number(BUILT_IN.includes(provider));
  return providers
    .sort((a, b) => rank(a) - rank(b) || (a.priority ?? DEFAULT_PRIORITY) - (b.priority ?? DEFAULT_PRIORITY))
    .flatMap((provider) => mediaTypesOf(typesOf(provider) ?? ['*/*']).map((range) => ({ provider, range })));
}

function bySpecificity(a: Entry<unknown>, b: Entry<unknown>): number {
  return b.range.specificity - a.range.specificity;
}

function checkProvider(provider: Provider): void {
  const isObject = typeof provider === 'object' && provider !== null;
  // Half a role is a misspelt method, which would otherwise show only as a 415 or a 500.
  const roles = [READER, WRITER, MAPPER].filter((names) => isObject && names.some((name) => name in provider));
  if (roles.length === 0 || !roles.every((names) => hasFunctions(provider, names))) {
    throw new TypeError(
      `A provider is an object with isReadable and readFrom, isWriteable and writeTo, or errorType and toResponse, not ${show(provider)}.`,
    );
  }
  const { priority = DEFAULT_PRIORITY } = provider as MessageBodyReader;
  if (!Number.isFinite(priority)) throw new TypeError(`priority must be a finite number, not ${show(priority)}.`);
}

function hasFunctions(provider: object, names: string[]): boolean {
  return names.every((name) => typeof Reflect.get(provider, name) === 'function');
}

function isReader(provider: Provider): provider is MessageBodyReader {
  return hasFunctions(provider, READER);
}

function isWriter(provider: Provider): provider is MessageBodyWriter {
  return hasFunctions(provider, WRITER);
}

function isMapper(provider: Provider): provider is ExceptionMapper {
  return hasFunctions(provider, MAPPER);
}
