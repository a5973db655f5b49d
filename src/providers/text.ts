import { checkType } from '../base/arguments.ts';
import { messageOf, WebApplicationError } from '../base/errors.ts';
import { MediaType } from '../headers/media-type.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import { decodeAll } from '../stream/waiting.ts';
import { declaresOtherThanUtf8, decodeText, decodeXml, encodeText } from '../formats/charsets/charsets.ts';
import type { ReadContext, WriteContext } from './provider.ts';

function isXml({ subtype, suffix }: MediaType): boolean {
  return subtype === 'xml' || suffix === 'xml';
}

/** The text of a whole entity. `bytes` is borrowed. */
export function textOf(bytes: Buffer, { mediaType, onMalformed }: ReadContext): string {
  return (isXml(mediaType) ? decodeXml : decodeText)(bytes, mediaType.charset, onMalformed);
}

/** Takes the whole entity as text, and gives what `parse` makes of it. */
export function parseText<T>(stream: EntityStream, context: ReadContext, parse: (text: string) => T): T | Promise<T> {
  return decodeAll(stream.channel, (bytes) => parse(textOf(bytes, context)));
}

/**
 * For a reader of your own: the whole entity as text, by the same rules as `text()`.
 *
 * @example
 * ```ts
 * readFrom: async (stream, context) => YAML.parse(await readText(stream, context)),
 * ```
 */
export async function readText(stream: EntityStream, context: ReadContext): Promise<string> {
  return parseText(stream, context, (text) => text);
}

/** For a writer of your own: writes a whole text in the charset of the media type, or in UTF-8 if it names none. */
export function writeText(text: string, out: EntityWriter, context: WriteContext): void {
  checkType('The text to write', text, 'string');
  const mediaType = labelOf(context);
  const bytes = asWriterFault(() => encodeText(text, mediaType.charset));
  if (mediaType.charset === undefined) {
    // Browsers do not assume UTF-8 of a text type, and only a charset overrules an XML declaration.
    const misleads =
      (mediaType.type === 'text' && bytes.length !== text.length) || (isXml(mediaType) && declaresOtherThanUtf8(text));
    if (misleads && !context.headers.isLocked)
      context.headers.set('Content-Type', String(mediaType.withParameter('charset', 'utf-8')));
  }
  out.write(bytes);
}

/** The media type that will be sent, which a writer may have changed since it was chosen. */
export function labelOf({ headers, mediaType }: WriteContext): MediaType {
  return MediaType.parse(headers.get('content-type') ?? '') ?? mediaType;
}

/** Runs `encode`. A charset that cannot be written is this side's fault, and so neither a 415 nor a 502. */
export function asWriterFault<T>(encode: () => T): T {
  try {
    return encode();
  } catch (cause) {
    throw new WebApplicationError(500, messageOf(cause), { code: 'ERR_UNSUPPORTED_CHARSET', cause });
  }
}
