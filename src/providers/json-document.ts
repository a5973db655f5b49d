import { isAscii } from 'node:buffer';
import { atOnce, STEP_SIZE } from '../base/steps.ts';
import { isUtf8Label } from '../formats/charsets/label.ts';
import { PieceDecoder } from '../formats/charsets/piece-decoder.ts';
import { JsonDocument } from '../formats/json/document.ts';
import { Loader } from '../formats/json/load.ts';
import { JSON_LIMITS } from '../formats/json/scanner.ts';
import type { Channel } from '../stream/channel.ts';
import { PENDING } from '../stream/waiting.ts';
import { JSON_TYPE } from './json.ts';
import type { EntityProvider } from './provider.ts';
import { labelOf } from './text.ts';
import { type Intake, readInTurns } from './turns.ts';

const MIN_PIECE = 1024;

/** Reads a {@link JsonDocument} from any media type, and writes one as any, always in UTF-8. */
export const jsonDocumentProvider: EntityProvider<JsonDocument> = {
  produces: [JSON_TYPE, '*/*+json', '*/*'],
  isReadable: ({ type }) => type === JsonDocument,
  readFrom({ channel }, { mediaType, onMalformed, limits }) {
    const decoder = new PieceDecoder(mediaType.charset, onMalformed);
    const loader = new Loader(limits?.jsonDepth ?? JSON_LIMITS.jsonDepth, channel.knownLength);
    const small = (bytes: Buffer): JsonDocument => {
      loader.write(decoder.toUtf8(bytes, true), true);
      if (!loader.isValid) throw atOnce(loader.refusal());
      return JsonDocument.over(loader.source, channel.restater);
    };
    return readInTurns(channel, small, () => loadAsItArrives(channel, decoder, loader));
  },
  isWriteable: (value) => value instanceof JsonDocument,
  writeTo(document, out, context) {
    const pieces = document.toBuffers();
    const label = labelOf(context);
    // Browsers do not assume UTF-8 of a text type.
    const needsCharset = label.charset === undefined && label.type === 'text' && !pieces.every(isAscii);
    if (needsCharset || !isUtf8Label(label.charset)) {
      context.headers.set('Content-Type', String(label.withParameter('charset', 'utf-8')));
    }
    for (const piece of pieces) out.write(piece);
  },
};

function* loadAsItArrives(channel: Channel, decoder: PieceDecoder, loader: Loader): Intake<JsonDocument> {
  for (let isLast = false; !isLast; yield) {
    while (channel.buffer.length < MIN_PIECE && !channel.ended) yield PENDING;
    // What lies together is scanned from there, and only scraps are joined first.
    const size = Math.min(channel.buffer.length, Math.max(channel.buffer.front(STEP_SIZE).length, MIN_PIECE));
    isLast = channel.ended && size === channel.buffer.length;
    channel.buffer.borrow(size, (piece) => loader.write(decoder.toUtf8(piece, isLast), isLast));
    channel.advance(decoder.used);
  }
  if (!loader.isValid) throw yield* loader.refusal();
  return yield* JsonDocument.overInSteps(loader.source, channel.restater);
}
