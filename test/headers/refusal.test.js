import assert from 'node:assert/strict';
import { test } from 'node:test';
import { refusal } from '../../dist/headers/refusal.js';

test('a refusal shows its value briefly and on one line', () => {
  for (const [value, shown] of [
    ['a\r\nb', '"a\\r\\nb"'],
    ['x'.repeat(1000), `"${'x'.repeat(40)}…"`],
    [NaN, 'NaN'],
    [null, 'null'],
    [new Date(NaN), 'Invalid Date'],
    [[], 'this array'],
    [Object.create(null), 'this object'],
    [Symbol(), 'this symbol'],
  ]) {
    assert.deepEqual(refusal('A name', 'a token', value), new TypeError(`A name must be a token, not ${shown}.`));
  }
});
