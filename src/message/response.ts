import { STATUS_CODES } from '../base/node-http.ts';
import { show } from '../base/arguments.ts';
import type { PartHead } from '../formats/multipart/head.ts';
import { type Cookie, parseSetCookie } from '../headers/cookies.ts';
import { parseHttpDate } from '../headers/date.ts';
import { type EntityTag, parseEntityTag } from '../headers/entity-tag.ts';
import { HeaderMap, type HeaderSource } from '../headers/header-map.ts';
import { type Link, parseLinks } from '../headers/links.ts';
import { MAX_LIST_ENTRIES, splitList } from '../headers/list.ts';
import type { MediaType } from '../headers/media-type.ts';
import { Trailers } from '../headers/trailers.ts';
import type { Channel } from '../stream/channel.ts';
import type { ByteSource } from '../stream/sources.ts';
import type { Entity } from './entity.ts';
import { Message, receivedEntity } from './message.ts';
import { Part } from './part.ts';
import { answersHead, checkStatus, ResponseBuilder } from './response-builder.ts';
import { type MessageOptions, settingsOf } from './settings.ts';

/** What a {@link Response} is made of, beside its entity. */
export interface ResponseOptions extends MessageOptions {
  /** The default is 200. */
  status?: number | undefined;
  /** The headers, which are copied. */
  headers?: HeaderSource | undefined;
}

/** The class of a status code, by its first digit. */
export type StatusFamily = 'informational' | 'successful' | 'redirection' | 'clientError' | 'serverError' | 'other';

const FAMILIES: readonly StatusFamily[] = ['informational', 'successful', 'redirection', 'clientError', 'serverError'];

/** What a response was built with, beside its entity. */
export interface Built {
  readonly annotations: readonly unknown[];
  /** Whether the entity was made of an answer to HEAD, and so of a body that was not there. */
  readonly rewritesHead?: boolean;
}

/**
 * An HTTP response: received, and backed by a stream, or built, and holding a value.
 *
 * @example
 * ```ts
 * const created = Response.created('/orders/7').entity({ id: 7 }).build();
 * const received = Response.from(socket, { headers: { 'content-type': 'application/json' } });
 * ```
 */
export class Response extends Message {
  /** The status code. */
  readonly status: number;
  /** @internal The reason phrase, where one was received or set. */
  readonly givenReason: string | undefined;
  /** @internal Set where the application supplied the entity, which may then gain a media type. */
  readonly built: Built | undefined;
  /** @internal Absent until a peer may send trailers, or the application asks for them. */
  knownTrailers: Trailers | undefined;

  private constructor(status: number, reason: string | undefined, headers: HeaderMap, entity: Entity, built?: Built) {
    super(headers, entity);
    this.status = status;
    this.givenReason = reason;
    this.built = built;
  }

  /** @internal */
  static of(status: number, reason: string | undefined, headers: HeaderMap, entity: Entity, built?: Built): Response {
    return new Response(status, reason, headers, entity, built);
  }

  /** A received response whose entity is the bytes of `source`, which it takes over. */
  static from(source: ByteSource | null, options: ResponseOptions = {}): Response {
    const settings = settingsOf('response', options);
    const status = checkStatus(options.status ?? 200);
    const headers = new HeaderMap(options.headers);
    const entity = receivedEntity(source, headers, settings, allowsEntity(status));
    return new Response(status, undefined, headers, entity);
  }

  /** A builder with any status. */
  static status(status: number, reason?: string): ResponseBuilder {
    return ResponseBuilder.start().status(status, reason);
  }

  /** A builder with the status, headers and entity of `response`. Its `build()` takes the entity over. */
  static fromResponse(response: Response): ResponseBuilder {
    if (response instanceof Response) return ResponseBuilder.start(response);
    throw new TypeError(`fromResponse() takes a Response of this package, not ${show(response)}. See fromFetch().`);
  }

  /** A builder for 200 OK. */
  static ok(entity?: unknown, mediaType?: string | MediaType): ResponseBuilder {
    return Response.status(200).entity(entity).type(mediaType);
  }

  /** A builder for 201 Created. */
  static created(location?: string | URL): ResponseBuilder {
    return Response.status(201).location(location);
  }

  /** A builder for 202 Accepted. */
  static accepted(entity?: unknown): ResponseBuilder {
    return Response.status(202).entity(entity);
  }

  /** A builder for 204 No Content. */
  static noContent(): ResponseBuilder {
    return Response.status(204);
  }

  /** A builder for 303 See Other. */
  static seeOther(location: string | URL): ResponseBuilder {
    return Response.status(303).location(location);
  }

  /** A builder for 304 Not Modified. */
  static notModified(tag?: string | EntityTag): ResponseBuilder {
    return Response.status(304).tag(tag);
  }

  /** A builder for 307 Temporary Redirect. */
  static temporaryRedirect(location: string | URL): ResponseBuilder {
    return Response.status(307).location(location);
  }

  /** A builder for 406 Not Acceptable. */
  static notAcceptable(): ResponseBuilder {
    return Response.status(406);
  }

  /** A builder for 500 Internal Server Error. */
  static serverError(): ResponseBuilder {
    return Response.status(500);
  }

  /**
   * The fields that follow the entity. Those of a received response are filled in when its entity has ended. They are
   * sent in HTTP/2, and to an HTTP/1.1 client that asked with `TE: trailers`.
   *
   * @example
   * ```ts
   * await answer.bufferEntity();
   * console.log(answer.trailers.get('grpc-status'));
   * ```
   */
  get trailers(): HeaderMap {
    const trailers = (this.knownTrailers ??= new Trailers(false));
    trailers.isShown = true;
    return trailers;
  }

  /** @internal Whether trailers may follow `body`, which is about to be sent as its entity. */
  mayHaveTrailers(body: Channel | undefined): boolean {
    const trailers = this.knownTrailers;
    if (trailers === undefined) return false;
    return trailers.fields.length > 0 || (trailers.mayGrow && body !== undefined && body.open);
  }

  /** @internal The names and values to send once the body has ended. `isRecoded` says that it was compressed. */
  trailersToSend(isRecoded: boolean): readonly string[] {
    const fields = this.knownTrailers?.toSend(isRecoded) ?? [];
    if (fields.length === 0 || this.knownTrailers!.has('grpc-status')) return fields;
    // A gRPC call that fails at once has its status in the head, where a client looks only if nothing follows.
    const status = [...this.headers].filter(([name]) => /^grpc-(?:status|message)/i.test(name));
    return [...status.flat(), ...fields];
  }

  /** The class of the status code. */
  get statusFamily(): StatusFamily {
    return FAMILIES[Math.floor(this.status / 100) - 1] ?? 'other';
  }

  /** The reason phrase that was received or set, or else the usual one. */
  get reason(): string {
    return this.givenReason || (STATUS_CODES[this.status] ?? '');
  }

  /** The methods of `Allow`, in upper case. */
  get allowedMethods(): ReadonlySet<string> {
    return new Set(this.parsed('allow', splitList)?.map((method) => method.toUpperCase()));
  }

  /** The cookies of `Set-Cookie` by name. Of two with one name the last counts. */
  get cookies(): ReadonlyMap<string, Cookie> {
    const cookies = new Map<string, Cookie>();
    for (const value of this.headers.getAll('set-cookie').slice(0, MAX_LIST_ENTRIES)) {
      const cookie = parseSetCookie(value);
      if (cookie !== undefined) cookies.set(cookie.name, cookie);
    }
    return cookies;
  }

  /** `ETag`. */
  get entityTag(): EntityTag | undefined {
    return this.parsed('etag', parseEntityTag);
  }

  /** `Last-Modified`. */
  get lastModified(): Date | undefined {
    return this.parsed('last-modified', parseHttpDate);
  }

  /** `Expires`. */
  get expires(): Date | undefined {
    return this.parsed('expires', parseHttpDate);
  }

  /** `Location`, which may be relative. */
  get location(): string | undefined {
    return this.headers.getAll('location')[0];
  }

  /** The links of `Link`. */
  get links(): readonly Link[] {
    return this.parsed('link', parseLinks) ?? [];
  }

  /** The first link that has `rel` among its relations. */
  link(rel: string): Link | undefined {
    const wanted = rel.toLowerCase();
    return this.links.find((link) => link.rel?.toLowerCase().split(/\s+/).includes(wanted));
  }

  /** @internal */
  override get isBodiless(): boolean {
    return !allowsEntity(this.status) || answersHead(this);
  }

  /** @internal A 416 has `Content-Range` too. */
  override get isPartial(): boolean {
    return this.status === 206;
  }

  /** @internal */
  override forgetBytes(): void {
    super.forgetBytes();
    this.knownTrailers?.forgetBytes();
  }

  /** @internal */
  protected partOf(head: PartHead, entity: Entity): Part {
    return Part.of(head, entity);
  }

  /** @internal */
  copyWith(entity: Entity): Response {
    const copy = new Response(this.status, this.givenReason, new HeaderMap(this.headers), entity, this.built);
    copy.knownTrailers = this.knownTrailers?.copy();
    return copy;
  }

  /** @internal */
  toJSON(): object {
    return { status: this.status, headers: this.headers };
  }
}

/** Whether a response with this status can have an entity. */
export function allowsEntity(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 205 && status !== 304;
}
