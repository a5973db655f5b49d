import { isAnyArrayBuffer } from 'node:util/types';
import { bytesOf } from '../stream/sources.ts';
import { FORM_LIMITS, formatForm, parseForm } from '../formats/form.ts';
import type { EntityProvider } from './provider.ts';
import { parseBigInt, parseBoolean, parseNumber } from '../formats/scalars.ts';
import { asWriterFault, parseText, writeText } from './text.ts';
import { decodeInTurns } from './turns.ts';

export const PLAIN_TEXT = 'text/plain; charset=utf-8';
export const OCTET_STREAM = 'application/octet-stream';
const FORM = 'application/x-www-form-urlencoded';

/** Reads `String` from any media type, and writes a string as it is. */
export const textProvider: EntityProvider<string> = {
  produces: [PLAIN_TEXT, '*/*'],
  isReadable: ({ type }) => type === String,
  readFrom: (stream, context) => parseText(stream, context, String),
  isWriteable: (value) => typeof value === 'string',
  writeTo: writeText,
};

export function isBytes(value: unknown): boolean {
  return ArrayBuffer.isView(value) || isAnyArrayBuffer(value);
}

/** Reads `Uint8Array` and `Buffer` from any media type, and writes bytes as they are. */
export const bytesProvider: EntityProvider<Uint8Array> = {
  produces: [OCTET_STREAM, '*/*'],
  isReadable: ({ type }) => type === Uint8Array || type === Buffer,
  async readFrom(stream, { type }) {
    const bytes = await stream.readAll(stream.channel.limit);
    return type === Buffer ? bytes : new Uint8Array(bytes.buffer);
  },
  isWriteable: isBytes,
  writeTo(value, out) {
    out.write(bytesOf(value)!);
  },
};

const SCALAR_PARSERS = new Map<unknown, (text: string) => number | boolean | bigint>([
  [Number, parseNumber],
  [Boolean, parseBoolean],
  [BigInt, parseBigInt],
]);

/** Reads `Number`, `Boolean` and `BigInt` from their text, and writes them as text. */
export const scalarProvider: EntityProvider<number | boolean | bigint> = {
  produces: [PLAIN_TEXT, 'text/*'],
  isReadable: ({ type }) => SCALAR_PARSERS.has(type),
  readFrom: (stream, context) => parseText(stream, context, SCALAR_PARSERS.get(context.type)!),
  isWriteable: (value) => typeof value === 'number' || typeof value === 'boolean' || typeof value === 'bigint',
  writeTo: (value, out, context) => writeText(String(value), out, context),
};

/** Reads and writes `URLSearchParams` as `application/x-www-form-urlencoded`. */
export const formProvider: EntityProvider<URLSearchParams> = {
  consumes: [FORM],
  produces: [FORM],
  isReadable: ({ type }) => type === URLSearchParams,
  readFrom: (stream, { mediaType, onMalformed, limits = FORM_LIMITS }) =>
    decodeInTurns(stream.channel, (bytes) => parseForm(bytes, mediaType.charset, onMalformed, limits.formFields)),
  isWriteable: (value) => value instanceof URLSearchParams,
  writeTo(value, out, { mediaType }) {
    out.write(asWriterFault(() => formatForm(value, mediaType.charset)));
  },
};
