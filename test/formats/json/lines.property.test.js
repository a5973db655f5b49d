import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Response } from 'entity-stream';
import fc from 'fast-check';
import { check, mutated, splits } from '../../support/property.js';
import { collect, latin1, outcomeOf, overTime } from '../../support/sequences.js';

const lines = fc.array(
  fc.tuple(fc.json({ maxDepth: 1, stringUnit: 'grapheme' }), fc.constantFrom('\n', '\r\n', '\n\n', ' \n\t\r\n')),
  { maxLength: 4 },
);
const encoders = fc.constantFrom(
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
);

test('each line gives what JSON.parse does, in any encoding and any pieces', () =>
  check(
    fc.asyncProperty(lines, encoders, splits(), async (given, encode, split) => {
      const values = await collect(Response.from(overTime(split(encode(given.flat().join(''))))).jsonLines());
      assert.deepEqual(
        values,
        given.map(([text]) => JSON.parse(text)),
      );
    }),
  ));

test('damaged lines give the same values and the same error wherever they are split', () => {
  const samples = fc.tuple(lines, encoders).map(([given, encode]) => encode(given.flat().join('')).toString('latin1'));
  const damaged = mutated(samples, ['\n', '\r', '\xff', '\xd8', '\0', '\xef\xbb\xbf']).map(latin1);
  return check(
    fc.asyncProperty(damaged, splits(), fc.integer({ min: 1, max: 200 }), async (bytes, split, maxEntitySize) => {
      const read = (source) => outcomeOf(Response.from(source, { maxEntitySize }).jsonLines());
      assert.deepEqual(await read(overTime(split(bytes))), await read(bytes));
    }),
    500,
  );
});
