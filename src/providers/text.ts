import { checkType } from '../base/arguments.ts';
import { messageOf, WebApplicationError } from '../base/errors.ts';
import type { Steps } from '../base/steps.ts';
import { MediaType } from '../headers/media-type.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import { declaresOtherThanUtf8, decodeText, xmlCharset } from '../formats/charsets/decoding.ts';
import { encodeText } from '../formats/charsets/encoding.ts';
import { decodeTextInSteps, MAX_AT_ONCE } from '../formats/charsets/piece-decoder.ts';
import type { ReadContext, WriteContext } from './provider.ts';
import { decodeWhenWhole, readInTurns } from './turns.ts';

function isXml({ subtype, suffix }: MediaType): boolean {
  return subtype === 'xml' || suffix === 'xml';
}

function charsetOf(bytes: Buffer, mediaType: MediaType): string | undefined {
  return isXml(mediaType) ? xmlCharset(bytes, mediaType.charset) : mediaType.charset;
}

/** Takes the whole entity as text, and gives what `parse` makes of it. */
export function parseText<T>(stream: EntityStream, context: ReadContext, parse: (text: string) => T): T | Promise<T> {
  const { channel } = stream;
  return readInTurns(
    channel,
    (bytes) => parse(decodeText(bytes, charsetOf(bytes, context.mediaType), context.onMalformed)),
    () => decodeWhenWhole(channel, (bytes) => parseInSteps(bytes, context, parse)),
    MAX_AT_ONCE,
  );
}

function* parseInSteps<T>(
  bytes: Buffer,
  { mediaType, onMalformed }: ReadContext,
  parse: (text: string) => T,
): Steps<T> {
  const text = yield* decodeTextInSteps(bytes, charsetOf(bytes, mediaType), onMalformed);
  // Neither making the string nor parsing it can be divided, but the loop can turn between them.
  yield;
  return parse(text);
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
