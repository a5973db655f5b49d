import { parseJson } from '../formats/json/parse.ts';
import { XmlElement } from '../formats/xml/element.ts';
import { bind, isBindable } from './json-binding.ts';
import type { EntityProvider } from './provider.ts';
import { parseText, writeText } from './text.ts';

export const JSON_TYPE = 'application/json';

/** Whether `JSON.stringify` keeps what is in `value`. It makes `{}` of a Map, a Blob or a promise. */
function isJsonValue(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) {
    return Number.isFinite(value) || typeof value === 'boolean' || typeof value === 'bigint';
  }
  if (ArrayBuffer.isView(value) || value instanceof XmlElement) return false;
  if (Array.isArray(value) || 'toJSON' in value) return true;
  return Object.prototype.toString.call(value) === '[object Object]';
}

/**
 * Reads JSON as `Object`, `Array`, a class with a static `fromJSON`, a Standard Schema or `arrayOf` one of those.
 * Writes objects, arrays, numbers and booleans. A string is taken to be JSON already, and is left to `textProvider`.
 */
export const jsonProvider: EntityProvider<unknown> = {
  consumes: [JSON_TYPE, 'text/json', '*/*+json'],
  produces: [JSON_TYPE, '*/*+json'],
  isReadable: ({ type }) => isBindable(type),
  readFrom(stream, context) {
    const { type } = context;
    return parseText(stream, context, type === Object ? parseJson : (text) => bind(parseJson(text), type));
  },
  isWriteable: isJsonValue,
  writeTo: (value, out, context) =>
    writeText(typeof value === 'bigint' ? String(value) : JSON.stringify(value), out, context),
};
