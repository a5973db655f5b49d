import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { JsonDocument } from 'entity-stream';
import fc from 'fast-check';
import { answer } from '../../support/formats.js';
import { jsonTexts, shortJsonTexts } from '../../support/json.js';
import { check, mutated, splits } from '../../support/property.js';

const TOKENS = [...'{}[],:"\\-+.eE01 \t\n\f\0\x1f\ufeff\u00a0', '\\u', '\\u12', 'true', 'fals', 'null', '//'];

const outcomeOf = (promise) =>
  promise.then(
    (value) => ({ value }),
    ({ code }) => ({ code }),
  );

function parse(text) {
  try {
    return { value: JSON.parse(text) };
  } catch {
    return { code: text === '' ? 'ERR_NO_CONTENT' : 'ERR_ENTITY_MALFORMED' };
  }
}

test('a valid text gives what JSON.parse gives, and is written as it came', () =>
  check(
    fc.asyncProperty(jsonTexts, async (text) => {
      const document = await answer(text).readEntity(JsonDocument);
      assert.deepEqual(document.get([]), JSON.parse(text));
      assert.equal(String(document), text);
    }),
  ));

test('a mutated text is accepted exactly if JSON.parse accepts it', () =>
  check(
    fc.asyncProperty(mutated(shortJsonTexts, TOKENS), async (text) => {
      const read = answer(text).readEntity(JsonDocument);
      const decoded = new TextDecoder().decode(Buffer.from(text));
      assert.deepEqual(await outcomeOf(read.then((document) => document.get([]))), parse(decoded));
    }),
    2000,
  ));

test('any bytes end as they do for json(), in every charset and coding and however they are cut', () => {
  const encodings = fc.constantFrom(
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(text, 'latin1'),
    (text) => Buffer.from(text, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  );
  const texts = fc.oneof(shortJsonTexts, mutated(shortJsonTexts, TOKENS));
  const charsets = fc.constantFrom(undefined, 'utf-8', 'latin1', 'utf-16le', 'shift_jis', 'gbk', 'unknown');
  const settings = fc.record({
    type: fc.constantFrom('application/json', 'text/plain', 'text/xml'),
    charset: charsets,
    coding: fc.constantFrom(undefined, undefined, undefined, 'gzip'),
    onMalformed: fc.constantFrom('error', 'replace'),
  });
  const property = fc.asyncProperty(texts, encodings, settings, splits(), async (text, encode, given, split) => {
    const { type, charset, coding, onMalformed } = given;
    const bytes = coding ? gzipSync(encode(text)) : encode(text);
    const options = { onMalformed, headers: { 'content-encoding': coding } };
    const message = () => answer(split(bytes), charset ? `${type}; charset=${charset}` : type, options);
    const read = message().readEntity(JsonDocument);
    assert.deepEqual(await outcomeOf(read.then((document) => document.get([]))), await outcomeOf(message().json()));
  });
  return check(property, 500);
});
