import { isClassified, isEntityFailure, prefaced, ProcessingError } from '../base/errors.ts';
import { PieceDecoder } from '../formats/charsets/piece-decoder.ts';
import type { ServerSentEvent } from '../formats/events/event.ts';
import { EventParser } from '../formats/events/parser.ts';
import { END, type ItemReader } from '../formats/item-reader.ts';
import { type JsonLine, JsonLineParser, parseJsonLine } from '../formats/json/lines.ts';
import { type JsonPattern, stepsOf } from '../formats/json/path.ts';
import { type FoundValue, ValueFinder } from '../formats/json/value-finder.ts';
import { ValueReader } from '../formats/json/value-reader.ts';
import { LineReader } from '../formats/lines/line-reader.ts';
import { boundaryOf } from '../formats/multipart/boundary.ts';
import type { PartHead } from '../formats/multipart/head.ts';
import { PartReader, type RawPart } from '../formats/multipart/reader.ts';
import { HeaderMap } from '../headers/header-map.ts';
import { MediaType } from '../headers/media-type.ts';
import { arrayOf, checkEntityType, type EntityType } from '../providers/entity-type.ts';
import { bind, isBindable } from '../providers/json-binding.ts';
import { JSON_TYPE } from '../providers/json.ts';
import { NO_ANNOTATIONS } from '../providers/provider.ts';
import type { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import { isThenable } from '../stream/sinks.ts';
import { Entity } from './entity.ts';
import { ItemIterator } from './item-iterator.ts';
import type { Message } from './message.ts';
import type { Part } from './part.ts';
import { mappedError, Reading, unreadable, type Wanted } from './reading.ts';
import type { Settings } from './settings.ts';

const STREAM: Wanted = { type: EntityStream, annotations: NO_ANNOTATIONS, asJson: false };
const JSON_HEADERS = HeaderMap.adopt(['Content-Type', JSON_TYPE]);
const FAULTS_OF_CONTENT = new Set(['ERR_ENTITY_MALFORMED', 'ERR_ENTITY_TOO_LARGE', 'ERR_UNSUPPORTED_CHARSET']);
/** An error may pass the same `mapError` several times on its way out. */
const PLACED = new WeakSet<Error>();

/** How an item of JSON is parsed, and what its number counts. */
type Format<Item> = { readonly parse: (item: Item) => unknown; readonly unit: string };

const LINES: Format<JsonLine> = { parse: parseJsonLine, unit: 'line' };
const VALUES: Format<FoundValue> = { parse: ({ text }) => JSON.parse(String(text)) as unknown, unit: 'byte' };

type PartMaker = (head: PartHead, entity: Entity) => Part;

export function eventsOf(message: Message): AsyncIterableIterator<ServerSentEvent> {
  const { settings } = message.entity;
  const open = () => handOver(message, (channel) => new LineReader(channel, new EventParser(settings)));
  return new ItemIterator(open, settings);
}

export function jsonLinesOf<T>(message: Message, type: EntityType): AsyncIterableIterator<T> {
  const { settings } = message.entity;
  return new ItemIterator(() => {
    const valueOf = binderOf(checkEntityType(type), settings, LINES) as (line: JsonLine) => T | Promise<T>;
    return handOver(message, (channel) => {
      const lines = new LineReader(channel, new JsonLineParser(settings));
      return { read: () => readAs(lines, valueOf), close: () => lines.close() };
    });
  }, settings);
}

export function jsonValuesOf<T>(message: Message, path: JsonPattern, type: EntityType): AsyncIterableIterator<T> {
  const { settings } = message.entity;
  return new ItemIterator(() => {
    const finder = new ValueFinder(stepsOf(path), settings.maxEntitySize, settings.limits.jsonDepth);
    const valueOf = binderOf(checkEntityType(type), settings, VALUES) as (value: FoundValue) => T | Promise<T>;
    const { charset } = message.mediaType ?? settings.defaultMediaType;
    return handOver(message, (channel): ItemReader<T> => {
      const values = new ValueReader(channel, new PieceDecoder(charset, settings.onMalformed), finder);
      return { read: () => readAs(values, valueOf), close: () => values.close() };
    });
  }, settings);
}

export function partsOf(message: Message, partOf: PartMaker): AsyncIterableIterator<Part> {
  const { entity } = message;
  const { settings } = entity;
  return new ItemIterator(() => {
    entity.checkUsable();
    const boundary = multipartBoundary(message.headers, settings);
    return handOver(message, (channel) => {
      const reader = new PartReader(channel, boundary, settings.limits, settings.side === 'response');
      return new Parts(reader, entity, partOf);
    });
  }, settings);
}

/** Takes the decoded bytes as `readEntity(EntityStream)` does. There is a promise only while they are being buffered. */
function handOver<R>({ entity, headers }: Message, readerOf: (channel: Channel) => R): R | Promise<R> {
  const stream = entity.read(STREAM, headers) as EntityStream | Promise<EntityStream>;
  return stream instanceof Promise ? stream.then(({ channel }) => readerOf(channel)) : readerOf(stream.channel);
}

function readAs<A, B>(reader: ItemReader<A>, convert: (item: A) => B | Promise<B>): ReturnType<ItemReader<B>['read']> {
  const item = reader.read();
  if (item instanceof Promise) return item.then((later) => (later === END ? END : convert(later)));
  return item === END ? END : convert(item);
}

/** Makes a `type` of an item as of an element of `arrayOf(type)`, or else with the reader that has it from JSON. */
function binderOf<Item extends FoundValue>(
  type: EntityType,
  settings: Settings,
  format: Format<Item>,
): (item: Item) => unknown {
  const { parse, unit } = format;
  if (type === Object) return parse;
  if (isBindable(arrayOf(type))) {
    return (item) => {
      const value = parse(item);
      return atPlace(unit, item, type, () => bind(value, type));
    };
  }
  // The iterator gives an error its status, once the place has been named.
  const reading = new Reading({ ...STREAM, type }, JSON_HEADERS, { ...settings, mapError: undefined }, false);
  return (item) => {
    const stream = EntityStream.from(item.text, settings);
    // A value such as a JsonDocument keeps this, for the faults that it finds after the iterator has given it.
    stream.channel.restateWith(placing(`The value at ${unit} ${item.number}`, settings));
    return atPlace(unit, item, type, () => reading.run(stream));
  };
}

/** Runs `read`, and names the item's place in what it throws or rejects with. */
function atPlace(unit: string, { number }: FoundValue, type: EntityType, read: () => unknown): unknown {
  const refuse = (cause: unknown): never => {
    // A schema may throw as well as refuse, as a recursive one does at a value that is nested too deeply.
    throw withPlace(isClassified(cause) ? cause : unreadable(cause, type), `The value at ${unit} ${number}`);
  };
  try {
    const value = read();
    return isThenable(value) ? Promise.resolve(value).catch(refuse) : value;
  } catch (error) {
    return refuse(error);
  }
}

/** `error` with `place` at its start, if it is a fault in the content of an item and names none so far. */
function withPlace<E>(error: E, place: string): E | ProcessingError {
  if (!isEntityFailure(error) || !FAULTS_OF_CONTENT.has(error.code) || PLACED.has(error)) return error;
  const { cause = error } = error;
  const placed = prefaced(`${place} is refused.`, error, cause);
  PLACED.add(placed);
  return placed;
}

/** The `mapError` of an item: it names `place`, and then does what that of the item's message does. */
function placing(place: string, settings: Settings): Settings['mapError'] {
  return (error) => mappedError(withPlace(error, place), settings);
}

export function multipartBoundary(headers: HeaderMap, { defaultMediaType }: Settings): string {
  const header = headers.get('content-type') ?? String(defaultMediaType);
  const { type, essence } = MediaType.parse(header) ?? defaultMediaType;
  if (type === 'multipart') return boundaryOf(header);
  const message = `The entity is ${essence.slice(0, 100)}, which has no parts. Use multipart/form-data or another multipart type.`;
  throw new ProcessingError('ERR_NO_READER', message);
}

/** Makes a message of each part, and closes it when its turn is over or, if it was buffered, with its owner. */
class Parts implements ItemReader<Part> {
  readonly #reader: PartReader;
  readonly #owner: Entity;
  readonly #partOf: PartMaker;
  /** Not the parts, whose headers would add up on the heap. */
  readonly #buffered: Entity[] = [];
  #current: Part | undefined;
  #isClosed = false;

  constructor(reader: PartReader, owner: Entity, partOf: PartMaker) {
    this.#reader = reader;
    this.#owner = owner;
    this.#partOf = partOf;
    owner.own({
      close: () => {
        this.close();
        for (const entity of this.#buffered.splice(0)) entity.close();
      },
    });
  }

  read(): Part | typeof END | Promise<Part | typeof END> {
    this.#leaveCurrent();
    this.#owner.checkUsable();
    return readAs(this.#reader, this.#enter);
  }

  close(): void {
    this.#isClosed = true;
    this.#leaveCurrent();
    this.#reader.close();
  }

  readonly #enter = ({ head, content }: RawPart): Part => {
    const outer = this.#owner.settings;
    const settings = { ...outer, mapError: placing(`The content of part ${head.number}`, outer) };
    const part = this.#partOf(head, Entity.received(EntityStream.over(content), settings));
    // The loop may have been left while this part was on its way.
    if (this.#isClosed) part.close();
    return (this.#current = part);
  };

  #leaveCurrent(): void {
    const part = this.#current;
    this.#current = undefined;
    if (part?.entity.isBuffered === true) this.#buffered.push(part.entity);
    else part?.close();
  }
}
