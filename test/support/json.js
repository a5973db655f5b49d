import { JsonDocument } from 'entity-stream';
import fc from 'fast-check';
import { answer, upload } from './formats.js';

/** The document in a request with `body`. */
export const documentOf = (body, options) => upload(body, 'application/json', options).readEntity(JsonDocument);

/** The document in a response with `body`. */
export const answerDocumentOf = (body, options) => answer(body, 'application/json', options).readEntity(JsonDocument);

/**
 * Few enough that a random path meets them, and of every kind that the lookup tells apart. None is a lone backslash:
 * after that name, JSON.parse of Node 24 and 26 misreads other escaped names (nodejs/node#63785).
 */
export const NAMES = ['a', 'b', 'c', '', '0', '__proto__', 'é', '😀', '"', 'b\\', '\ud800', 'a name of some length'];

/** What a mutation puts in. */
export const TOKENS = [...'{}[],:"\\-+.eE01 \t\n\f\0\x1f\ufeff\u00a0', '\\u', '\\u12', 'true', 'fals', 'null', '//'];

const spaces = fc.oneof(
  { weight: 30, arbitrary: fc.constant('') },
  { weight: 8, arbitrary: fc.constantFrom(' ', '\t', '\r\n', '\n    ') },
  { weight: 1, arbitrary: fc.constant(' '.repeat(600)) },
);
const numbers = fc.oneof(
  fc.constantFrom('0', '-0', '1.10', '1E+2', '-2e-3', '9007199254740993', '1e400'),
  fc.integer().map(String),
);
// Runs end at every offset in a word and in a block, on both sides of the length at which blocks begin.
const runs = fc.tuple(fc.constantFrom('x', ' ', '!', '#', '[', ']', 'é', '\x7f'), fc.nat(700));
const stringPieces = fc.oneof(
  fc.constantFrom('a', ',', '}', '€', '😀', '\\"', '\\\\', '\\/', '\\n', '\\u00e9', '\\uD83D'),
  runs.map(([character, count]) => character.repeat(count)),
);
const strings = fc.array(stringPieces, { maxLength: 4 }).map((pieces) => `"${pieces.join('')}"`);

const escapeAll = (name) => name.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
const padded = (texts) => fc.tuple(spaces, texts, spaces).map((parts) => parts.join(''));

function objectsOf(values) {
  const member = fc.tuple(fc.constantFrom(...NAMES), fc.boolean(), spaces, spaces, values);
  const members = fc.uniqueArray(member, { selector: ([name]) => name, maxLength: 5 });
  // Enough further names for a hash table, or for the step from a list to one.
  const fillers = fc.constantFrom(0, 0, 0, 30, 46);
  return fc.tuple(members, fillers, spaces).map(([all, count, space]) => {
    const texts = all.map(([name, isEscaped, before, after, value]) => {
      return `${before}${isEscaped ? `"${escapeAll(name)}"` : JSON.stringify(name)}${after}:${value}`;
    });
    for (let i = 0; i < count; i++) texts.push(`"n${i}":${i}`);
    return `{${texts.join(',') || space}}`;
  });
}

function textsOfDepth(depth) {
  const scalars = padded(fc.oneof(numbers, strings, fc.constantFrom('true', 'false', 'null')));
  if (depth === 0) return scalars;
  const inner = textsOfDepth(depth - 1);
  const arrays = fc.tuple(fc.array(inner, { maxLength: 5 }), spaces).map(([all, space]) => `[${all.join() || space}]`);
  return fc.oneof(scalars, padded(arrays), padded(objectsOf(inner)));
}

/** Valid JSON texts in every spelling, in which no name stands twice. Some lie across the 64 KiB mark. */
export const jsonTexts = fc
  .tuple(fc.option(fc.nat(300), { freq: 2 }), textsOfDepth(3))
  .map(([before, text]) => (before === null ? text : ' '.repeat(65_536 - before) + text));

/** The same without the long lead, so that a random mutation meets the value. */
export const shortJsonTexts = textsOfDepth(2);
