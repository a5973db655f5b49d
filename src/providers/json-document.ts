import { isAscii } from 'node:buffer';
import { isUtf8Label } from '../formats/charsets/charsets.ts';
import { JsonDocument } from '../formats/json/document.ts';
import { loadEntity } from '../formats/json/load.ts';
import { JSON_LIMITS } from '../formats/json/syntax.ts';
import { consumeAll } from '../stream/waiting.ts';
import { JSON_TYPE } from './json.ts';
import type { EntityProvider } from './provider.ts';
import { labelOf } from './text.ts';

/** Reads a {@link JsonDocument} from any media type, and writes one as any, always in UTF-8. */
export const jsonDocumentProvider: EntityProvider<JsonDocument> = {
  produces: [JSON_TYPE, '*/*+json', '*/*'],
  isReadable: ({ type }) => type === JsonDocument,
  readFrom: ({ channel }, { mediaType, onMalformed, limits }) =>
    consumeAll(channel, (queue) => {
      const maxDepth = limits?.jsonDepth ?? JSON_LIMITS.jsonDepth;
      const source = loadEntity(queue, mediaType.charset, onMalformed, maxDepth);
      return JsonDocument.over(source, channel.restater);
    }),
  isWriteable: (value) => value instanceof JsonDocument,
  writeTo(document, out, context) {
    const bytes = document.toBytes();
    const label = labelOf(context);
    // Browsers do not assume UTF-8 of a text type.
    const needsCharset = label.charset === undefined && label.type === 'text' && !isAscii(bytes);
    if (needsCharset || !isUtf8Label(label.charset)) {
      context.headers.set('Content-Type', String(label.withParameter('charset', 'utf-8')));
    }
    out.write(bytes);
  },
};
