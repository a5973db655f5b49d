import { checkCount, checkType, show } from '../base/arguments.ts';
import { type CacheControl, formatCacheControl } from '../headers/cache-control.ts';
import { type Cookie, formatSetCookie } from '../headers/cookies.ts';
import { formatHttpDate } from '../headers/date.ts';
import { type EntityTag, formatEntityTag } from '../headers/entity-tag.ts';
import { contentLengthOf, HeaderMap, type HeaderSource, type HeaderValue } from '../headers/header-map.ts';
import { formatLink, formatUri } from '../headers/links.ts';
import { isFieldText, isToken } from '../headers/list.ts';
import { MediaType } from '../headers/media-type.ts';
import { forgetBytes, forgetCharset } from '../headers/representation.ts';
import { warnOfUnknownOptions } from '../base/option-names.ts';
import { NO_ANNOTATIONS } from '../providers/provider.ts';
import { Entity } from './entity.ts';
import { takePlaceOf } from './looking/looking.ts';
import { type EntityOptions, Message } from './message.ts';
import { allowsEntity, type Built, Response } from './response.ts';
import { DEFAULT_SETTINGS } from './settings.ts';

/**
 * Builds a {@link Response}. A method that sets a header removes it when given `undefined`.
 *
 * @example
 * ```ts
 * Response.ok(order).tag('v7').cacheControl({ maxAge: 60 }).build();
 * ```
 */
export class ResponseBuilder {
  #status: number;
  #reason: string | undefined;
  #headers: HeaderMap;
  /** The response whose entity `build()` takes over or replaces. */
  #origin: Response | undefined;
  #entity: (Built & { readonly value: unknown }) | undefined;
  /** The lower-case names that were set or removed since `fromResponse`, and so are not about the old entity. */
  #replaced: Set<string> | undefined;

  private constructor(origin: Response | undefined) {
    this.#status = origin?.status ?? 200;
    this.#reason = origin?.givenReason;
    this.#headers = new HeaderMap(origin?.headers);
    this.#origin = origin;
  }

  /** @internal */
  static start(origin?: Response): ResponseBuilder {
    return new ResponseBuilder(origin);
  }

  /** Sets the status, and a reason phrase other than the usual one. */
  status(status: number, reason?: string): this {
    if (reason !== undefined && !isFieldText(reason)) {
      throw new TypeError(`A reason phrase must be Latin-1 text without controls, not ${show(reason)}.`);
    }
    this.#status = checkStatus(status);
    this.#reason = reason;
    return this;
  }

  /**
   * Sets the entity: any value that a writer takes, a stream, or `null` for none. After `fromResponse` it drops the
   * headers that described the old entity's bytes.
   */
  entity(value: unknown, options?: EntityOptions): this {
    // As JSON it would show its headers, and lose its entity.
    if (value instanceof Message || value instanceof ResponseBuilder) {
      throw new TypeError(
        'A message or a builder is not an entity. Pass its stream(), or use Response.fromResponse().',
      );
    }
    warnOfUnknownOptions(options);
    const origin = this.#origin;
    if (origin !== undefined && !origin.entity.isWire(value)) {
      const replaced = (this.#replaced ??= new Set());
      forgetBytes(this.#headers, origin.headers, replaced);
      if (!origin.entity.isDecoded(value)) forgetCharset(this.#headers, origin.headers, replaced);
    }
    const rewritesHead = origin !== undefined && answersHead(origin);
    this.#entity = { value, annotations: options?.annotations ?? NO_ANNOTATIONS, rewritesHead };
    return this;
  }

  /** Adds a header after those of the same name, or removes them all. */
  header(name: string, value: HeaderValue | null | undefined): this {
    if (value === undefined || value === null) return this.#set(name, undefined, String);
    this.#headers.append(name, value);
    return this;
  }

  /** Replaces every header. */
  replaceAll(headers: HeaderSource | undefined): this {
    this.#headers = new HeaderMap(headers);
    return this;
  }

  /** Sets `Content-Type`, which ends negotiation. */
  type(mediaType: string | MediaType | undefined): this {
    return this.#set('Content-Type', mediaType, (type) => {
      const parsed = MediaType.from(type);
      if (parsed.specificity === 3) return String(parsed);
      throw new TypeError(`The type of an entity cannot be a range such as ${parsed.essence}.`);
    });
  }

  /** Sets `Content-Language`. */
  language(language: string | undefined): this {
    return this.#set('Content-Language', language, (tag) => tokens('A language', [tag]));
  }

  /** Sets `Content-Encoding`, for an entity that is already encoded. */
  encoding(coding: string | undefined): this {
    return this.#set('Content-Encoding', coding, (text) => checkType('A coding', text, 'string'));
  }

  /** Sets `Allow`, from methods or collections of them. */
  allow(...methods: (string | Iterable<string>)[] | [undefined]): this {
    const removes = methods.length === 1 && (methods[0] ?? null) === null;
    return this.#set('Allow', removes ? undefined : methods, (all) => tokens('A method', all));
  }

  /** Adds the names of request headers to `Vary`. */
  vary(...names: (string | Iterable<string>)[]): this {
    const list = tokens('The name of a header', names);
    return list === '' ? this : this.header('Vary', list);
  }

  /** Sets `Cache-Control`. */
  cacheControl(directives: string | CacheControl | undefined): this {
    return this.#set('Cache-Control', directives, formatCacheControl);
  }

  /** Sets `Expires`. */
  expires(date: Date | undefined): this {
    return this.#set('Expires', date, formatHttpDate);
  }

  /** Sets `Last-Modified`. */
  lastModified(date: Date | undefined): this {
    return this.#set('Last-Modified', date, formatHttpDate);
  }

  /** Sets `ETag`. A plain string is the value of a strong tag. */
  tag(tag: string | EntityTag | undefined): this {
    return this.#set('ETag', tag, formatEntityTag);
  }

  /** Sets `Location`, percent-encoding what a URI cannot hold. */
  location(uri: string | URL | undefined): this {
    return this.#set('Location', uri, formatUri);
  }

  /** Sets `Content-Location`, percent-encoding what a URI cannot hold. */
  contentLocation(uri: string | URL | undefined): this {
    return this.#set('Content-Location', uri, formatUri);
  }

  /** Adds a `Set-Cookie` for each cookie. */
  cookie(...cookies: Cookie[]): this {
    return this.header('Set-Cookie', cookies.map(formatSetCookie));
  }

  /** Adds a `Link`. */
  link(uri: string | URL, rel: string, parameters?: Readonly<Record<string, string>>): this {
    return this.header('Link', formatLink(uri, rel, parameters));
  }

  /** A builder that starts out the same and changes on its own. A stream can still be sent only once. */
  clone(): ResponseBuilder {
    const clone = new ResponseBuilder(this.#origin).status(this.#status, this.#reason).replaceAll(this.#headers);
    clone.#entity = this.#entity;
    clone.#replaced = this.#replaced && new Set(this.#replaced);
    return clone;
  }

  /** The response. After `fromResponse` it takes over the old entity, or releases it if another was set. */
  build(): Response {
    const origin = this.#origin;
    const hasNewBytes = this.#entity !== undefined && origin?.entity.isWire(this.#entity.value) === false;
    const response = this.#withEntity();
    response.knownTrailers = origin?.knownTrailers?.copy();
    if (hasNewBytes) response.knownTrailers?.forgetBytes();
    return response;
  }

  #withEntity(): Response {
    const headers = new HeaderMap(this.#headers);
    const origin = this.#origin;
    if (origin !== undefined && this.#entity === undefined) {
      const { entity, built } = origin;
      entity.checkUsable();
      origin.entity = Entity.moved(entity.settings);
      return Response.of(this.#status, this.#reason, headers, entity, built);
    }
    let settings = origin?.entity.settings ?? DEFAULT_SETTINGS;
    // That the old entity was a request's, or had a limit, says nothing of the new one.
    if (settings.mapError !== undefined || settings.limit !== Infinity) {
      settings = { ...settings, mapError: undefined, limit: Infinity };
    }
    const entity = Entity.built(this.#entity?.value, settings, contentLengthOf(headers));
    if (origin !== undefined) takePlaceOf(origin, entity);
    return Response.of(this.#status, this.#reason, headers, entity, this.#entity);
  }

  #set<T>(name: string, value: T | null | undefined, format: (value: T) => string): this {
    if (value === undefined || value === null) this.#headers.delete(name);
    else this.#headers.set(name, format(value));
    if (this.#origin !== undefined) (this.#replaced ??= new Set()).add(name.toLowerCase());
    return this;
  }
}

/** @internal Whether `response` stands for a body that it does not carry, as only an answer to HEAD does. */
export function answersHead({ status, length, entity, built }: Response): boolean {
  if (built !== undefined) return built.rewritesHead === true;
  return entity.isAbsent && allowsEntity(status) && length !== 0;
}

export function checkStatus(status: number): number {
  if (checkCount('status', status, 100) <= 999) return status;
  throw new RangeError(`status must have three digits, not ${status}.`);
}

function tokens(subject: string, given: readonly unknown[]): string {
  const values = given.flatMap((value) =>
    typeof value === 'object' && value !== null && Symbol.iterator in value
      ? [...(value as Iterable<unknown>)]
      : [value],
  );
  for (const value of values)
    if (!isToken(value)) throw new TypeError(`${subject} must be a token, not ${show(value)}.`);
  return [...new Set(values)].join(', ');
}
