import type { HeaderMap, ReadonlyHeaderMap } from '../headers/header-map.ts';
import type { MediaType } from '../headers/media-type.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import type { EntityType } from './entity-type.ts';

/** Limits on what is inside an entity. Past one, reading fails with an error that names it. */
export interface Limits {
  /** Content codings on one entity. The default is 5. */
  readonly codings: number;
  /** Fields in a form. The default is 100,000. */
  readonly formFields: number;
  /** Nesting of objects and arrays in a `JsonDocument`. The default is 1,024. */
  readonly jsonDepth?: number;
  /** Parts in a multipart entity. The default is 10,000. */
  readonly parts?: number;
  /** Bytes in the head of a part, and in the preamble before the first. The default is 16 KiB. */
  readonly partHeadSize?: number;
  /** Nesting of XML elements. The default is 1,024. */
  readonly xmlDepth: number;
  /** Elements, attributes and namespace declarations in an XML document. The default is 524,288. */
  readonly xmlNodes: number;
  /** Attributes on one XML element. The default is 10,000. */
  readonly xmlAttributes: number;
}

/** What a reader is chosen by. */
export interface ReadableContext {
  /** The argument of `readEntity`. */
  readonly type: EntityType;
  /** The entity's media type, or the default where it has none. */
  readonly mediaType: MediaType;
  /** What the caller passed as `annotations`. */
  readonly annotations: readonly unknown[];
}

/** What a reader reads with. */
export interface ReadContext extends ReadableContext {
  /** The headers of the message. */
  readonly headers: ReadonlyHeaderMap;
  /** What to do with bytes that are invalid in the charset. */
  readonly onMalformed: 'error' | 'replace';
  /** The limits of the message. */
  readonly limits: Limits;
}

/** What a writer is chosen by. */
export interface WriteableContext {
  /** The media type to write. */
  readonly mediaType: MediaType;
  /** What the caller passed as `annotations`. */
  readonly annotations: readonly unknown[];
}

/** What a writer writes with. */
export interface WriteContext extends WriteableContext {
  /** The headers that will be sent. They can be changed until the first byte is written. */
  readonly headers: HeaderMap;
}

/**
 * Turns an entity into a value.
 *
 * @example
 * ```ts
 * const lines: MessageBodyReader<string[]> = {
 *   consumes: ['text/csv'],
 *   isReadable: ({ type }) => type === Array,
 *   readFrom: async (stream) => (await stream.readLine())?.split(',') ?? [],
 * };
 * ```
 */
export interface MessageBodyReader<T = unknown> {
  /** The media types or ranges that it reads. The default is all. */
  readonly consumes?: readonly string[] | undefined;
  /** Among equals the lowest wins. The default is 5000. */
  readonly priority?: number | undefined;
  /** Whether it can read this. The same context must always get the same answer, which is cached. */
  isReadable(context: ReadableContext): boolean;
  /** Reads the decoded entity. The caller closes the stream. What it throws counts as `ERR_ENTITY_MALFORMED`. */
  readFrom(stream: EntityStream, context: ReadContext): T | Promise<T>;
}

/** Turns a value into an entity. */
export interface MessageBodyWriter<T = unknown> {
  /** The media types or ranges that it writes, the preferred one first. The default is all. */
  readonly produces?: readonly string[] | undefined;
  /** Among equals the lowest wins. The default is 5000. */
  readonly priority?: number | undefined;
  /** Whether it can write this. */
  isWriteable(value: unknown, context: WriteableContext): boolean;
  /** Writes the entity. The caller ends `out` when this returns or its promise resolves. */
  writeTo(value: T, out: EntityWriter, context: WriteContext): void | Promise<void>;
}

/** The part of a `Response` by which an {@link ExceptionMapper}'s result is known. */
export interface MappedResponse {
  /** The status code. */
  readonly status: number;
  /** The entity. */
  getEntity(): unknown;
}

/** Turns an error into an answer. `handler` uses the mapper whose `errorType` is nearest to the error's class. */
export interface ExceptionMapper<E = unknown> {
  /** The class of errors that it answers, subclasses included. */
  readonly errorType: abstract new (...args: never[]) => E;
  /** The `Response` for `error`. */
  toResponse(error: E): MappedResponse;
}

/** Anything that {@link Providers.with} takes. One object may be several of these. */
export type Provider = MessageBodyReader | MessageBodyWriter | ExceptionMapper;

/** A provider that reads and writes one kind of value. */
export interface EntityProvider<T> extends MessageBodyReader<T>, MessageBodyWriter<T> {}

export const NO_ANNOTATIONS: readonly unknown[] = Object.freeze([]);
