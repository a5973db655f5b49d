import { isClassified, messageOf, ProcessingError } from '../base/errors.ts';
import { HeaderMap } from '../headers/header-map.ts';
import { MediaType } from '../headers/media-type.ts';
import { type Coding, decodeStream, parseCodings } from '../formats/codings/codings.ts';
import { type EntityType, typeName } from '../providers/entity-type.ts';
import { JSON_TYPE, jsonProvider } from '../providers/json.ts';
import type { MessageBodyReader, ReadContext } from '../providers/provider.ts';
import { overLimit } from '../relay/passage.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import { isThenable } from '../stream/sinks.ts';
import type { Settings } from './settings.ts';

const JSON_MEDIA_TYPE = MediaType.from(JSON_TYPE);

/** What a caller wants to read. */
export interface Wanted {
  readonly type: EntityType;
  readonly annotations: readonly unknown[];
  /** Whether to read JSON whatever `Content-Type` says. */
  readonly asJson: boolean;
}

/** The content codings to undo, the outermost last. */
export function codingsOf(headers: HeaderMap, settings: Settings): readonly Coding[] {
  try {
    return parseCodings(headers.get('content-encoding'), settings.limits.codings);
  } catch (error) {
    throw mappedError(error, settings);
  }
}

/** `wire` with its codings undone, to be read as a stream. */
export function decodedStream(wire: EntityStream, codings: readonly Coding[], settings: Settings): EntityStream {
  return decoded(wire, codings, settings, Infinity);
}

/** @param maxWhole - The limit of a whole read, or `Infinity` for a stream. */
function decoded(
  wire: EntityStream,
  codings: readonly Coding[],
  { limit, maxEntitySize }: Settings,
  maxWhole: number,
): EntityStream {
  if (codings.length === 0) return wire;
  const refusal = limit < maxWhole ? overLimit : undefined;
  const stream = decodeStream(
    wire,
    codings,
    Math.min(limit, maxWhole),
    maxWhole === Infinity ? maxEntitySize : undefined,
    refusal,
  );
  stream.channel.restateWith(wire.channel.restater);
  return stream;
}

/** One read of a value. Making it chooses the reader and touches nothing, so a refusal leaves the entity whole. */
export class Reading {
  readonly #settings: Settings;
  readonly #reader: MessageBodyReader;
  readonly #context: ReadContext;
  readonly #codings: readonly Coding[];

  constructor({ type, annotations, asJson }: Wanted, headers: HeaderMap, settings: Settings, isEmpty: boolean) {
    const { providers, onMalformed, limits } = settings;
    const header = headers.get('content-type');
    const declared = header === undefined ? undefined : MediaType.parse(header);
    let mediaType = declared ?? settings.defaultMediaType;
    if (asJson && mediaType.essence !== JSON_TYPE && mediaType.suffix !== 'json') {
      mediaType = JSON_MEDIA_TYPE.withParameter('charset', mediaType.charset);
    }
    let reader = providers.readerFor(type, mediaType, annotations) ?? (asJson ? jsonProvider : null);
    if (reader === null && declared === undefined) {
      // Nothing contradicts JSON here, and no entity at all is empty in every format.
      mediaType = (isEmpty ? providers.readableTypes(type, annotations)[0] : undefined) ?? JSON_MEDIA_TYPE;
      reader = providers.readerFor(type, mediaType, annotations);
    }
    if (reader === null) {
      const readable = [...new Set(providers.readableTypes(type, annotations).map(({ essence }) => essence))];
      throw mappedError(noReader(type, declared ?? settings.defaultMediaType, readable), settings);
    }
    this.#settings = settings;
    this.#reader = reader;
    this.#codings = isEmpty ? [] : codingsOf(headers, settings);
    const view = HeaderMap.adopt(headers.fields).lock('a reader only looks at them');
    this.#context = { type, mediaType, annotations, headers: view, onMalformed, limits };
  }

  /** Reads the value, then drains and closes `wire`. There is a promise only if something has to wait. */
  run(wire: EntityStream): unknown {
    const { maxEntitySize } = this.#settings;
    wire.channel.restrict(maxEntitySize);
    const stream = decoded(wire, this.#codings, this.#settings, maxEntitySize);
    if (stream !== wire) stream.channel.restrict(maxEntitySize);
    try {
      const result = this.#reader.readFrom(stream, this.#context);
      if (stream.state !== 'consumed' || isThenable(result)) return this.#finish(wire, stream, result);
      stream.close();
      return result;
    } catch (error) {
      stream.close();
      throw wire.channel.abortReason ?? this.#explain(error);
    }
  }

  async #finish(wire: EntityStream, stream: EntityStream, result: unknown): Promise<unknown> {
    try {
      const value = await result;
      // A reader may stop early, but a value from an entity that turns out cut or corrupt does not count.
      if (stream.state !== 'consumed' && stream.state !== 'closed') await stream.skip(Infinity);
      return value;
    } catch (error) {
      throw wire.channel.abortReason ?? this.#explain(error);
    } finally {
      stream.close();
    }
  }

  #explain(cause: unknown): unknown {
    return mappedError(isClassified(cause) ? cause : unreadable(cause, this.#context.type), this.#settings);
  }
}

/** What stands for a foreign error that the reader of `type` has thrown. */
export function unreadable(cause: unknown, type: EntityType): ProcessingError {
  const message = `The entity cannot be read: ${messageOf(cause).slice(0, 300)}`;
  const advice = `(thrown by the reader of ${typeName(type)})`;
  return new ProcessingError('ERR_ENTITY_MALFORMED', message, { cause, advice });
}

/** `error` as the message's owner sees it: for a request, with its status. */
export function mappedError<E>(error: E, { mapError }: Settings): E | Error {
  return mapError === undefined ? error : mapError(error);
}

function noReader(type: EntityType, mediaType: MediaType, readable: string[]): ProcessingError {
  const given = mediaType.essence.slice(0, 100);
  const refusal = `The media type ${given} is not supported here.`;
  const missing = `No reader makes ${typeName(type)} of ${given}.`;
  if (readable.length > 0) {
    return new ProcessingError('ERR_NO_READER', `${refusal} Use ${readable.join(', ')}.`, { advice: missing });
  }
  const advice = `${missing} Give the class a static fromJSON, or register a reader with Providers.with().`;
  return new ProcessingError('ERR_NO_READER', refusal, { advice });
}
