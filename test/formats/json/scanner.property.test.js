import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { JsonDocument } from 'entity-stream';
import fc from 'fast-check';
import { Loader } from '../../../dist/formats/json/load.js';
import { atOnce } from '../../../dist/base/steps.js';
import { answer } from '../../support/formats.js';
import { jsonTexts, shortJsonTexts, TOKENS } from '../../support/json.js';
import { check, mutated, splits } from '../../support/property.js';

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

/** All that a scan of `pieces` finds. What an error quotes ends with its piece, and is left out. */
function scanOf(pieces) {
  const loader = new Loader(2, -1);
  for (const piece of pieces) loader.write(piece, false);
  loader.write(Buffer.alloc(0), true);
  if (!loader.isValid) return atOnce(loader.refusal()).message.replace(/, found .*/s, '');
  const { noted, outermost } = loader.source;
  return [noted, outermost].map((list) => Array.from({ length: list?.length }, (_, index) => list.get(index)));
}

test('the verdict, the place of a fault and the ways through a text are the same wherever it is cut', () =>
  check(
    fc.property(fc.oneof(shortJsonTexts, mutated(shortJsonTexts, TOKENS)), splits(), (text, split) => {
      const bytes = Buffer.from(text);
      const whole = scanOf([bytes]);
      assert.deepEqual(scanOf(split(bytes)), whole);
      if (bytes.length < 1000) assert.deepEqual(scanOf(Array.from(bytes, (byte) => Buffer.of(byte))), whole);
    }),
    500,
  ));

test('a document that is held in Buffers is read and changed like a small one', () => {
  const lead = Buffer.alloc(25 << 16, ' ');
  const change = (document) => {
    const keys = document.keys([]) ?? [];
    const values = keys.map((key) => [document.get(key), document.raw(key), document.keys(key)]);
    if (keys.length > 0) document.set(keys.at(-1), 'é');
    if (keys.length > 1) document.delete(keys[0]);
    return [keys, values, Buffer.concat(document.toBuffers()).toString().trimStart()];
  };
  const property = fc.asyncProperty(jsonTexts, fc.boolean(), async (text, hasLength) => {
    const pieces = [lead, Buffer.from(text)];
    const large = await answer(hasLength ? Buffer.concat(pieces) : pieces).readEntity(JsonDocument);
    assert.deepEqual(change(large), change(await answer(text).readEntity(JsonDocument)));
  });
  return check(property, 30);
});
