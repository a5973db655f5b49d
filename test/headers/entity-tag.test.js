import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatEntityTag, parseEntityTag } from '../../dist/headers/entity-tag.js';

test('a tag is read with or without its quotes', () => {
  for (const [text, value, weak] of [
    ['"a"', 'a', false],
    [' W/"a" ', 'a', true],
    ['w/"a"', 'a', true],
    ['""', '', false],
    ['"a, b\\"', 'a, b\\', false],
    ['"W/a"', 'W/a', false],
    ['0x8D4BCC2E', '0x8D4BCC2E', false],
    ['W/12-34', '12-34', true],
  ]) {
    assert.deepEqual(parseEntityTag(text), { value, weak }, text);
  }
});

test('anything else is no tag', () => {
  for (const text of ['', '*', 'W/', '"', '"a', 'a"', '"a", "b"', 'a b', '"\0"']) {
    assert.equal(parseEntityTag(text), undefined, text);
  }
});

test('a string is a strong value unless it is a tag already', () => {
  for (const [tag, expected] of [
    ['a', '"a"'],
    ['"a"', '"a"'],
    ['W/"a"', 'W/"a"'],
    ['W/9k==', '"W/9k=="'],
    [{ value: 'a', weak: true }, 'W/"a"'],
    [{ value: '', weak: false }, '""'],
  ]) {
    assert.equal(formatEntityTag(tag), expected);
  }
});

test('what a tag cannot carry is refused', () => {
  for (const tag of ['a"b', '"a", "b"', 'a b', '"a"\n', '€', { value: '"a"', weak: false }, {}, null, 1]) {
    assert.throws(() => formatEntityTag(tag), { name: 'TypeError', message: /entity tag must be/ });
  }
});
