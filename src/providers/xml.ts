import { checkType, show } from '../base/arguments.ts';
import { isClassified, messageOf, NoContentError, WebApplicationError } from '../base/errors.ts';
import type { Steps } from '../base/steps.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import { JsonDocument } from '../formats/json/document.ts';
import { XmlElement } from '../formats/xml/element.ts';
import { parseXml } from '../formats/xml/parser.ts';
import { serializeXml } from '../formats/xml/serializer.ts';
import { xmlCharset } from '../formats/charsets/decoding.ts';
import { isUtf8Label } from '../formats/charsets/label.ts';
import { decodeTextInSteps } from '../formats/charsets/piece-decoder.ts';
import { type EntityType, isSchema, typeName } from './entity-type.ts';
import type { EntityProvider, ReadableContext, ReadContext, WriteableContext, WriteContext } from './provider.ts';
import { labelOf, writeText } from './text.ts';
import { decodeInTurns } from './turns.ts';

const XML_TYPES: readonly string[] = Object.freeze(['application/xml', 'text/xml', '*/*+xml']);
/** The types that mean the same whichever providers are added. */
const RESERVED = new Set<unknown>([
  String,
  Number,
  Boolean,
  BigInt,
  Uint8Array,
  Buffer,
  URLSearchParams,
  JsonDocument,
  XmlElement,
]);

function readXml(stream: EntityStream, context: ReadContext): XmlElement | Promise<XmlElement> {
  return decodeInTurns(stream.channel, (bytes) => rootOf(bytes, context));
}

function* rootOf(bytes: Buffer, { mediaType, onMalformed, limits }: ReadContext): Steps<XmlElement> {
  const text = yield* decodeTextInSteps(bytes, xmlCharset(bytes, mediaType.charset), onMalformed);
  if (text === '') throw new NoContentError();
  return yield* parseXml(text, limits);
}

function writeXml(root: XmlElement, out: EntityWriter, context: WriteContext): void {
  const { charset } = labelOf(context);
  // A declaration keeps the document readable once it is saved without its header.
  const declaration = isUtf8Label(charset) ? '' : `<?xml version="1.0" encoding="${charset}"?>`;
  writeText(declaration + serializeXml(root), out, context);
}

/** Reads and writes `XmlElement` as `application/xml`, `text/xml` or a `+xml` type. */
export const xmlProvider: EntityProvider<XmlElement> = {
  consumes: XML_TYPES,
  produces: XML_TYPES,
  isReadable: ({ type }) => type === XmlElement,
  readFrom: readXml,
  isWriteable: (value) => value instanceof XmlElement,
  writeTo: writeXml,
};

/**
 * Maps a class to XML and back. A subclass supplies the two hooks, and gets parsing, charsets and limits.
 *
 * XML that is not well-formed is a 400. To refuse well-formed XML, throw a `WebApplicationError` or a
 * `ProcessingError` from `unmarshal`. Any other failure in either hook is a 500.
 *
 * @example
 * ```ts
 * class TagXml extends XmlElementProvider<Tag> {
 *   unmarshal(element: XmlElement): Tag {
 *     return new Tag(element.text);
 *   }
 *   marshal(tag: Tag): XmlElement {
 *     return new XmlElement('tag', { text: tag.name });
 *   }
 * }
 * const providers = Providers.builtIn.with(new TagXml(Tag));
 * ```
 */
export abstract class XmlElementProvider<T> implements EntityProvider<T> {
  /** The XML media types. */
  readonly consumes: readonly string[] = XML_TYPES;
  /** The XML media types. */
  readonly produces: readonly string[] = XML_TYPES;
  readonly #type: (abstract new (...args: never[]) => T) | undefined;

  /**
   * @param type - The class that it maps. Without one it is offered every class and object, unless you override
   * `isReadable` or `isWriteable`.
   */
  constructor(type?: abstract new (...args: never[]) => T) {
    this.#type = type === undefined ? type : checkType('The class to map', type, 'function');
  }

  /** Makes a value of the document's root element. */
  abstract unmarshal(element: XmlElement, context: ReadContext): T | Promise<T>;

  /** Makes the root element for a value. */
  abstract marshal(value: T, context: WriteContext): XmlElement | Promise<XmlElement>;

  /** Whether the class of this provider is asked for. */
  isReadable(context: ReadableContext): boolean {
    const { type } = context;
    if (!this.#mapsAll()) return type === this.#type;
    // A schema would be passed over without a word.
    return typeof type === 'function' && !RESERVED.has(type) && !isSchema(type);
  }

  /** Whether `value` is an instance of the class of this provider. */
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- an override may use it
  isWriteable(value: unknown, context: WriteableContext): boolean {
    if (this.#type !== undefined) return value instanceof this.#type;
    return (
      this.#mapsAll() && !(value instanceof XmlElement) && Object.prototype.toString.call(value) === '[object Object]'
    );
  }

  /** Parses the entity and calls `unmarshal`. */
  async readFrom(stream: EntityStream, context: ReadContext): Promise<T> {
    const root = await readXml(stream, context);
    return hook('unmarshal', async () => {
      const value = await this.unmarshal(root, context);
      if (!this.#mapsAll() || isInstance(value, context.type)) return value;
      throw new TypeError(`it made no ${typeName(context.type)}. Pass the class that it maps to the constructor.`);
    });
  }

  /** Calls `marshal` and writes its element. */
  async writeTo(value: T, out: EntityWriter, context: WriteContext): Promise<void> {
    const root = await hook('marshal', async () => {
      const element: unknown = await this.marshal(value, context);
      if (element instanceof XmlElement) return element;
      throw new TypeError(`it must give an XmlElement, not ${show(element)}.`);
    });
    writeXml(root, out, context);
  }

  /** Whether the subclass has said nothing of what it maps. */
  #mapsAll(): boolean {
    const base = XmlElementProvider.prototype;
    return this.#type === undefined && this.isReadable === base.isReadable && this.isWriteable === base.isWriteable;
  }
}

function isInstance(value: unknown, type: EntityType): boolean {
  return type === Object || (typeof type === 'function' && value instanceof type);
}

async function hook<T>(name: string, call: () => T | Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (cause) {
    if (isClassified(cause)) throw cause;
    throw new WebApplicationError(500, `${name}() failed: ${messageOf(cause)}`, { code: 'ERR_PROVIDER_FAILED', cause });
  }
}
