import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { stringify } from '../../../dist/formats/json/stringify.js';
import { check } from '../../support/property.js';

test('beside a bigint, every other value is written as JSON.stringify writes it', () => {
  const anything = fc.anything({
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withNullPrototype: true,
    withSparseArray: true,
    withTypedArray: true,
    withUnicodeString: true,
  });
  const property = fc.property(anything, fc.bigInt(), (value, id) => {
    const expected = `[${id},${JSON.stringify({ value })},${JSON.stringify([value])}]`;
    assert.equal(stringify([id, { value }, [value]]), expected);
  });
  check(property, 500);
});
