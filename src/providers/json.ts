import { parseJson } from '../formats/json/parse.ts';
import { isJsonValue, stringify } from '../formats/json/stringify.ts';
import { bind, isBindable } from './json-binding.ts';
import type { EntityProvider } from './provider.ts';
import { parseText, writeText } from './text.ts';

export const JSON_TYPE = 'application/json';

/**
 * Reads JSON as `Object`, `Array`, a class with a static `fromJSON`, a Standard Schema or `arrayOf` one of those.
 * Writes objects, arrays, numbers and booleans. A string is taken to be JSON already, and is left to `textProvider`.
 * Anywhere in a value, a bigint is written as its digits and a `JsonDocument` as its text.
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
  writeTo: (value, out, context) => writeText(stringify(value)!, out, context),
};
