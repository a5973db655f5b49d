import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isToken, MAX_LIST_ENTRIES, parseParameters, splitList } from '../../dist/headers/list.js';

for (const [rule, value, entries] of [
  ['an empty list has no entries', '', []],
  ['entries are trimmed and empty ones dropped', ' ,a ,\t, b c,', ['a', 'b c']],
  ['a comma between quotes does not split', 'a="1,2", b', ['a="1,2"', 'b']],
  ['an escaped quote does not end a string', 'a="1\\",2", b', ['a="1\\",2"', 'b']],
  ['an escaped backslash does not hide a quote', 'a="1\\\\", b', ['a="1\\\\"', 'b']],
  ['a string that is never closed runs to the end', 'a, "b, c', ['a', '"b, c']],
  ['the byte 0xA0 is no blank', 'voil\xc3\xa0, b', ['voil\xc3\xa0', 'b']],
]) {
  test(rule, () => assert.deepEqual(splitList(value), entries));
}

test('entries and parameters past the limit are ignored, and empty ones do not count', () => {
  assert.deepEqual(splitList(`${'a,,'.repeat(MAX_LIST_ENTRIES)}b`), Array(MAX_LIST_ENTRIES).fill('a'));
  assert.equal(parseParameters(';;a=1'.repeat(MAX_LIST_ENTRIES + 1)).length, MAX_LIST_ENTRIES);
});

test('a token is a string of the characters that RFC 9110 lists', () => {
  assert.equal(isToken("!#$%&'*+-.^_`|~09azAZ"), true);
  for (const text of ['', 'a b', 'a\n', 'é', ...'"(),/:;<=>?@[\\]{}', undefined, 1]) assert.equal(isToken(text), false);
});

test('parameters keep their order, repeats and places, and unreadable ones are left out', () => {
  assert.deepEqual(parseParameters('x;A=1; b ; a = "2;\\"" junk;=3;c d=4;e=\0;f='), [
    { name: 'a', value: '1', start: 1 },
    { name: 'b', value: undefined, start: 5 },
    { name: 'a', value: '2;"', start: 9 },
    { name: 'f', value: undefined, start: 39 },
  ]);
});
