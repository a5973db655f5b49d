import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EACH, JsonDocument, Response } from 'entity-stream';
import fc from 'fast-check';
import { NAMES, shortJsonTexts, TOKENS } from '../../support/json.js';
import { check, mutated, splits } from '../../support/property.js';
import { collect } from '../../support/sequences.js';

const paths = fc.array(fc.oneof(fc.constant(EACH), fc.constantFrom(...NAMES, 'n3'), fc.nat(2)), { maxLength: 3 });

/** A source that the reader sees piece by piece. */
async function* oneByOne(pieces) {
  yield* pieces;
}

/** The texts at `path`, by way of a document, which keeps the order of names. */
function textsAt(document, path, at = []) {
  if (at.length === path.length) return [document.raw(at)];
  const step = path[at.length];
  const keys = (document.keys(at) ?? []).filter((key) => step === EACH || key === step);
  return keys.flatMap((key) => textsAt(document, path, [...at, key]));
}

async function outcomeOf(source, path, options) {
  const values = [];
  try {
    for await (const value of Response.from(source, options).jsonValues(path)) values.push(value);
    return { values };
  } catch ({ code, message }) {
    return { values, code, message: message.replace(/, found .*/s, '') };
  }
}

test('the values are those that stand at the path, in the order of the text, wherever it is cut', () =>
  check(
    fc.asyncProperty(shortJsonTexts, paths, splits(), async (text, path, split) => {
      const texts = textsAt(await Response.from(text).readEntity(JsonDocument), path);
      const valuesAs = (type) => Response.from(oneByOne(split(Buffer.from(text)))).jsonValues(path, type);
      assert.deepEqual(
        await collect(valuesAs(Object)),
        texts.map((one) => JSON.parse(one)),
      );
      assert.deepEqual(await collect(valuesAs(JsonDocument), String), texts);
    }),
  ));

test('any bytes are accepted exactly if json() accepts them, and end in the same way wherever they are cut', () => {
  const encodings = fc.constantFrom(
    ['utf-8', (text) => Buffer.from(text)],
    ['utf-8', (text) => Buffer.from(`\ufeff${text}`)],
    ['utf-8', (text) => Buffer.from(text, 'latin1')],
    ['latin1', (text) => Buffer.from(text, 'latin1')],
    ['shift_jis', (text) => Buffer.from(text)],
    ['utf-8', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  );
  const texts = fc.oneof(shortJsonTexts, mutated(shortJsonTexts, TOKENS));
  const modes = fc.constantFrom('error', 'replace');
  const property = fc.asyncProperty(
    texts,
    encodings,
    modes,
    paths,
    splits(),
    async (text, encoding, mode, path, split) => {
      const [charset, encode] = encoding;
      const bytes = encode(text);
      const options = { onMalformed: mode, headers: { 'content-type': `application/json; charset=${charset}` } };
      const parsed = await Response.from(bytes, options)
        .json()
        .then(
          (value) => [undefined, value],
          ({ code }) => [code],
        );
      const { code, values } = await outcomeOf(oneByOne(split(bytes)), [], options);
      assert.deepEqual(code === undefined ? [code, ...values] : [code], parsed);
      assert.deepEqual(await outcomeOf(oneByOne(split(bytes)), path, options), await outcomeOf(bytes, path, options));
    },
  );
  return check(property, 400);
});
