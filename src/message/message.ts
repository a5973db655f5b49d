import { inspect, type InspectOptions } from 'node:util';
import { checkLimit, checkOptions, showPublic } from '../base/arguments.ts';
import { isBlob } from '../buffer/store.ts';
import type { ServerSentEvent } from '../formats/events/event.ts';
import type { PartHead } from '../formats/multipart/head.ts';
import { parseHttpDate } from '../headers/date.ts';
import { contentLengthOf, type HeaderMap } from '../headers/header-map.ts';
import type { JsonPattern } from '../formats/json/path.ts';
import { splitList } from '../headers/list.ts';
import { MediaType } from '../headers/media-type.ts';
import { forgetBytes } from '../headers/representation.ts';
import { warnOfUnknownOptions } from '../base/option-names.ts';
import { checkEntityType, type EntityOf, type EntityType } from '../providers/entity-type.ts';
import { NO_ANNOTATIONS } from '../providers/provider.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import type { ByteSource } from '../stream/sources.ts';
import { heartbeat } from './changing/heartbeat.ts';
import { mapEvents, type MapEventsOptions, type Mapped } from './changing/map-events.ts';
import { mapParts, type MapPartsOptions } from './changing/map-parts.ts';
import { replaceText } from './changing/replace-text.ts';
import { transform, type Transformed } from './changing/transform.ts';
import { Entity } from './entity.ts';
import { limit } from './limiting.ts';
import type { Part } from './part.ts';
import type { Downstream } from './downstream.ts';
import { guard, preview, tap, type TapOptions } from './looking/looking.ts';
import type { Wanted } from './reading.ts';
import { eventsOf, jsonLinesOf, jsonValuesOf, partsOf } from './sequences.ts';
import type { Settings } from './settings.ts';

/** What goes with a value to its reader or writer. */
export interface EntityOptions {
  /** Anything that a provider of yours looks at. */
  annotations?: readonly unknown[] | undefined;
}

/** How {@link Message.bufferEntity} keeps an entity. */
export interface BufferOptions {
  /** The largest entity to buffer. What `maxEntitySize` or `maxHeldBytes` would refuse goes to a temporary file. */
  spillUpTo?: number | undefined;
}

const TEXT: Wanted = { type: String, annotations: NO_ANNOTATIONS, asJson: false };
const BYTES: Wanted = { type: Uint8Array, annotations: NO_ANNOTATIONS, asJson: false };
const ANY_JSON: Wanted = { type: Object, annotations: NO_ANNOTATIONS, asJson: true };

/**
 * What {@link Request} and {@link Response} share: headers, and an entity with exact rules for reading, caching and
 * buffering. Methods that return a promise reject and never throw.
 *
 * The typed properties parse their header when they are read, and are `undefined` or empty if it is absent or cannot
 * be parsed. They and the headers stay readable after `close()`.
 */
export abstract class Message {
  /** The headers. Changes to them are sent on. */
  readonly headers: HeaderMap;
  /** @internal */
  entity: Entity;

  /** @internal */
  protected constructor(headers: HeaderMap, entity: Entity) {
    this.headers = headers;
    this.entity = entity;
  }

  /** The largest entity that this message buffers in memory or reads as a value. Its copies and parts inherit it. */
  get maxEntitySize(): number {
    return this.entity.settings.maxEntitySize;
  }

  set maxEntitySize(bytes: number) {
    this.entity.settings = { ...this.entity.settings, maxEntitySize: checkLimit('maxEntitySize', bytes) };
  }

  /** `Content-Type`. */
  get mediaType(): MediaType | undefined {
    return this.parsed('content-type', (value) => MediaType.parse(value));
  }

  /** `Content-Length`. */
  get length(): number | undefined {
    return contentLengthOf(this.headers);
  }

  /** The first language of `Content-Language`. */
  get language(): string | undefined {
    return this.parsed('content-language', splitList)?.[0];
  }

  /** `Date`. */
  get date(): Date | undefined {
    return this.parsed('date', parseHttpDate);
  }

  /**
   * The entity as it is now: its stream, the value that it was built with or last read as, or `null` if there is
   * known to be none. Over a buffered entity each stream is a new one at byte 0.
   *
   * @throws IllegalStateError if the stream was read to its end and no value is cached, or while it is being buffered.
   */
  getEntity(): unknown {
    return this.entity.get();
  }

  /** The bytes as on the wire, whatever is cached. The stream is empty if there is no entity. */
  stream(): EntityStream {
    return this.entity.stream();
  }

  /**
   * Reads the entity as `type`, after undoing `Content-Encoding`. Unless it is buffered, it can be read once.
   *
   * @example
   * ```ts
   * const order = await request.readEntity(Order); // a class with a static fromJSON, or a schema
   * ```
   */
  readEntity<T extends EntityType>(type: T, options?: EntityOptions): Promise<EntityOf<T>> {
    warnOfUnknownOptions(options);
    return this.#read({ type, annotations: options?.annotations ?? NO_ANNOTATIONS, asJson: false });
  }

  /** Short for `readEntity(String)`. */
  text(): Promise<string> {
    return this.#read(TEXT);
  }

  /** Reads the entity as JSON, whatever `Content-Type` says. */
  json(): Promise<unknown> {
    return this.#read(ANY_JSON);
  }

  /** Short for `readEntity(Uint8Array)`. */
  bytes(): Promise<Uint8Array> {
    return this.#read(BYTES);
  }

  /**
   * The entity as server-sent events, whatever `Content-Type` says. Leaving the loop early closes the stream.
   *
   * @example
   * ```ts
   * for await (const event of response.events()) console.log(event.type, event.data);
   * ```
   */
  events(): AsyncIterableIterator<ServerSentEvent> {
    return eventsOf(this);
  }

  /** The entity as one JSON value on each line, read as `type` if that is given, whatever `Content-Type` says. */
  jsonLines<T extends EntityType = ObjectConstructor>(type?: T): AsyncIterableIterator<EntityOf<T>> {
    return jsonLinesOf(this, type === undefined ? Object : type);
  }

  /**
   * The values at `path` of one JSON text of any size, each as soon as it has ended, and read as `type` if that is given.
   *
   * @example
   * ```ts
   * for await (const order of request.jsonValues(['orders', EACH], Order)) await store(order);
   * ```
   */
  jsonValues<T extends EntityType = ObjectConstructor>(
    path: JsonPattern,
    type?: T,
  ): AsyncIterableIterator<EntityOf<T>> {
    return jsonValuesOf(this, path, type === undefined ? Object : type);
  }

  /** The parts of a `multipart/*` entity. Moving on to the next skips what is left of a part, and closes it. */
  parts(): AsyncIterableIterator<Part> {
    return partsOf(this, (head, entity) => this.partOf(head, entity));
  }

  /**
   * Keeps the entity's bytes, so that it can be read and sent any number of times. Past `maxEntitySize` it rejects
   * and loses nothing, unless `spillUpTo` lets it go to a temporary file.
   *
   * @returns False if there is no fresh stream to buffer.
   */
  async bufferEntity(options?: BufferOptions): Promise<boolean> {
    // As a callback it may be given anything.
    const spillUpTo = typeof options === 'object' && options !== null ? checkOptions(options).spillUpTo : undefined;
    return this.entity.buffer(spillUpTo === undefined ? undefined : checkLimit('spillUpTo', spillUpTo));
  }

  /**
   * Bounds the entity however it is used, streaming included: on the wire, and again wherever it is decoded. At the
   * first byte too many the message fails with `ERR_ENTITY_TOO_LARGE`.
   *
   * @throws That error, if the entity is already known to be larger.
   *
   * @example
   * ```ts
   * return upstream.forward(request.limit(100 << 20));
   * ```
   */
  limit(bytes: number): this {
    limit(this.entity, bytes);
    return this;
  }

  /** Whether there is an entity. Waits for its first byte or its end, and takes nothing. */
  hasEntity(): Promise<boolean> {
    return this.entity.has();
  }

  /** The first `count` bytes as on the wire, and fewer only if there are no more. Takes nothing. */
  peek(count: number): Promise<Buffer> {
    return this.entity.peek(count);
  }

  /**
   * Calls `look` with a copy of the message, and gives its result. The copy reads ahead, up to `maxEntitySize`, and
   * takes nothing: afterwards the entity is as it was, even if `look` throws. Meanwhile the message is busy.
   *
   * @example
   * ```ts
   * const firstLine = await request.preview((copy) => copy.stream().readLine());
   * ```
   */
  preview<T>(look: (copy: this) => T): Promise<Awaited<T>> {
    return preview(this, look);
  }

  /**
   * Calls `observe` with a copy of the message, which gets the bytes as they arrive for the message. Nothing that it
   * does slows or fails the message. The copy is closed when `observe` is done, and may outlive the message.
   *
   * @example
   * ```ts
   * return upstream.forward(request.tap((copy) => shadow.forward(copy)));
   * ```
   */
  tap(observe: (copy: this) => unknown, options?: TapOptions): this {
    tap(this, observe, options);
    return this;
  }

  /**
   * Calls `check` with a copy of the message, and keeps the end of the entity from every reader until it has returned.
   * If it throws, the message fails with that error. The bytes before the end do pass, so a guard protects only a next
   * hop that acts on whole bodies.
   *
   * @example
   * ```ts
   * return upstream.forward(request.guard((copy) => verifySignature(copy.stream())));
   * ```
   */
  guard(check: (copy: this) => unknown): this {
    guard(this, check);
    return this;
  }

  /**
   * Puts what `make` gives for the old message, decoded, in place of the entity. Nothing runs until that is read. The
   * headers that described the old bytes go.
   *
   * @example
   * ```ts
   * return answer.transform(async function* (old) {
   *   for await (const row of old.jsonLines()) yield toCsv(row);
   * });
   * ```
   */
  transform(make: (old: this) => Transformed | PromiseLike<Transformed>): this {
    transform(this, make);
    return this;
  }

  /**
   * Changes an event stream while it passes. For each event `map` gives `undefined` to keep it, a string for new data,
   * `null` to drop it, or events to stand in its place. All else passes byte for byte.
   *
   * @example
   * ```ts
   * return answer.mapEvents(({ data }) => data.replaceAll(key, '***'));
   * ```
   */
  mapEvents(
    map: (
      event: ServerSentEvent,
    ) => Mapped<ServerSentEvent> | string | PromiseLike<Awaited<Mapped<ServerSentEvent>> | string>,
    options?: MapEventsOptions,
  ): this {
    mapEvents(this, map, options);
    return this;
  }

  /** Writes a comment whenever an event stream has been silent for `ms`. Any other media type is left untouched. */
  heartbeat(ms: number): this {
    heartbeat(this, ms);
    return this;
  }

  /**
   * Replaces literal texts while the entity passes, in its charset: the leftmost match first, and the longest of those.
   *
   * @example
   * ```ts
   * return answer.replaceText({ 'http://inside:9000': 'https://shop.example' });
   * ```
   */
  replaceText(texts: Readonly<Record<string, string>> | ReadonlyMap<string, string>): this {
    replaceText(this, texts);
    return this;
  }

  /**
   * Changes a multipart entity while it passes. For each part `map` gives `undefined` to keep it as it then is, `null`
   * to drop it, or parts to stand in its place.
   *
   * @example
   * ```ts
   * return upstream.forward(request.mapParts((part) => (part.name === 'debug' ? null : undefined)));
   * ```
   */
  mapParts(map: (part: Part) => Mapped<Part>, options?: MapPartsOptions): this {
    mapParts(this, map, options);
    return this;
  }

  /** Releases the entity and cancels its source. Calling it again does nothing. */
  close(): void {
    this.entity.close();
  }

  /** Whether {@link Message.close} was called. Reading does not close a message. */
  isClosed(): boolean {
    return this.entity.isClosed;
  }

  /** The same as {@link Message.close}, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal Left to the subclasses, because this file cannot import a class that extends its own. */
  protected abstract partOf(head: PartHead, entity: Entity): Part;

  /** @internal The client that a request came from. */
  get downstream(): Downstream | undefined {
    return undefined;
  }

  /** @internal Whether, with no entity, it has no body at all rather than an empty one. */
  get isBodiless(): boolean {
    return false;
  }

  /** @internal Whether its entity is a range of a larger one. */
  get isPartial(): boolean {
    return this.headers.has('content-range');
  }

  /** @internal Drops what its head says of bytes that are being changed. */
  forgetBytes(): void {
    forgetBytes(this.headers);
    this.headers.delete('accept-ranges');
  }

  /** @internal A message of the same class and head, with headers of its own, around `entity`. */
  abstract copyWith(entity: Entity, outlivesClient: boolean): Message;

  /** @internal What a log gets: the head, and nothing of the entity or the connection. */
  abstract toJSON(): object;

  /** @internal */
  [inspect.custom](depth: number | null, options: InspectOptions): string {
    return showPublic(this, depth, options);
  }

  /** @internal */
  protected parsed<T>(name: string, parse: (value: string) => T): T | undefined {
    const value = this.headers.get(name);
    return value === undefined ? undefined : parse(value);
  }

  #read<T>(wanted: Wanted): Promise<T> {
    try {
      checkEntityType(wanted.type);
      return Promise.resolve(this.entity.read(wanted, this.headers) as T);
    } catch (error) {
      return Promise.reject(error);
    }
  }
}

/** The entity of a message that arrives as `source`. A source that cannot hold one is closed. */
export function receivedEntity(
  source: ByteSource | null | undefined,
  headers: HeaderMap,
  settings: Settings,
  mayHaveEntity: boolean,
): Entity {
  if (source === null || source === undefined) return Entity.received(undefined, settings);
  const stream = EntityStream.from(source, settings);
  if (isBlob(source) && source.type !== '' && !headers.has('content-type')) headers.set('Content-Type', source.type);
  const length = contentLengthOf(headers);
  if (mayHaveEntity && (length !== 0 || stream.channel.received > 0)) return Entity.received(stream, settings, length);
  stream.close();
  return Entity.received(undefined, settings);
}
