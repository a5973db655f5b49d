import { messageOf, WebApplicationError } from '../errors.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import { decodeAll } from '../stream/waiting.ts';
import { decodeText, encodeText } from './charset.ts';
import type { ReadContext, WriteContext } from './provider.ts';

/** Takes the whole entity as text, and gives what `parse` makes of it. */
export function parseText<T>(stream: EntityStream, context: ReadContext, parse: (text: string) => T): T | Promise<T> {
  return decodeAll(stream.channel, (bytes) => parse(decodeText(bytes, context.mediaType.charset, context.onMalformed)));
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
  const { mediaType, headers } = context;
  const bytes = asWriterFault(() => encodeText(text, mediaType.charset));
  // Browsers do not assume UTF-8 of a text type.
  if (mediaType.charset === undefined && mediaType.type === 'text' && bytes.length !== text.length) {
    headers.set('Content-Type', mediaType.withParameter('charset', 'utf-8').toString());
  }
  out.write(bytes);
}

/** Runs `encode`. A charset that cannot be written is this side's fault, and so neither a 415 nor a 502. */
export function asWriterFault<T>(encode: () => T): T {
  try {
    return encode();
  } catch (cause) {
    throw new WebApplicationError(500, messageOf(cause), { code: 'ERR_UNSUPPORTED_CHARSET', cause });
  }
}
