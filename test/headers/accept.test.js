import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseAccept } from '../../dist/headers/accept.js';
import { MAX_LIST_ENTRIES } from '../../dist/headers/list.js';

const read = (value) => parseAccept(value).map(({ range, q }) => `${range} ${q}`);

for (const [rule, value, expected] of [
  [
    "a browser's ranges keep their order",
    'text/html,application/xml;q=0.9,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7',
    ['text/html 1', 'application/xml 0.9', '*/* 0.8', 'application/signed-exchange; v=b3 0.7'],
  ],
  [
    "Java's bare star is any type",
    'image/jpeg, *; q=.2, */*; q=.2, *',
    ['image/jpeg 1', '*/* 0.2', '*/* 0.2', '*/* 1'],
  ],
  ['parameters after q are dropped', 'Text/Plain; charset=utf-8; Q=0.5; a=1; q=1', ['text/plain; charset=utf-8 0.5']],
  ['a q between quotes is no weight', 'a/b; c=";q=0, d/e"', ['a/b; c=";q=0, d/e" 1']],
  ['rubbish between ranges is left out', ',, json, a/b;, *x, */json, ;q=1', ['a/b 1']],
  ['a decimal comma does not exclude a range', 'a/b;q=0,8,c/d;q=0,e/f', ['a/b 0.8', 'c/d 0', 'e/f 1']],
]) {
  test(rule, () => assert.deepEqual(read(value), expected));
}

test('a header that is absent or names no range accepts anything', () => {
  for (const value of [undefined, '', ' , ', 'rubbish', '"']) assert.deepEqual(read(value), ['*/* 1']);
});

test('a weight is the nearest number from 0 to 1, and 1 if it is no number', () => {
  const weights = { '=0.000': 0, '=1.': 1, '=0.12345': 0.12345, ' = 0.5': 0.5, '="0.5"': 0.5, '=5E-1': 0.5 };
  const odd = { '=7': 1, '=-1': 0, '=-0': 0, '=high': 1, '=': 1, '': 1 };
  for (const [text, q] of Object.entries({ ...weights, ...odd }))
    assert.equal(parseAccept(`a/b;q${text}`)[0].q, q, text);
});

test('ranges past the limit are ignored', () => {
  assert.deepEqual(read(`${'a/b,'.repeat(MAX_LIST_ENTRIES)}c/d`), Array(MAX_LIST_ENTRIES).fill('a/b 1'));
});

test('the same text gives the same frozen list', () => {
  for (const value of ['a/b, c/d', undefined]) {
    const ranges = parseAccept(value);
    assert.equal(parseAccept(value), ranges);
    assert.ok([ranges, ...ranges].every(Object.isFrozen));
  }
});
