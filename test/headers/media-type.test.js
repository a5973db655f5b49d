import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MAX_LIST_ENTRIES } from '../../dist/headers/list.js';
import { MediaType } from '../../dist/headers/media-type.js';

for (const [rule, text, expected] of [
  ['names lose their case and values keep it', 'Text/HTML;Charset=UTF-8;A=Bc', 'text/html; charset=UTF-8; a=Bc'],
  ['stray separators are passed over', ' ,text/plain ;; a=1 ;,', 'text/plain; a=1'],
  ['blanks around an equals sign are passed over', 'text/plain; charset = "utf-8"', 'text/plain; charset=utf-8'],
  ['a parameter with no value is left out', 'text/plain; charset; a=; b=1', 'text/plain; b=1'],
  ['an empty quoted value is a value', 'text/plain; a=""', 'text/plain; a=""'],
  ['an empty charset is none', 'text/plain; charset=""', 'text/plain'],
  ['a charset loses single quotes', "text/plain; charset='utf-8'; a='1'", "text/plain; charset=utf-8; a='1'"],
  ['a charset loses a quote that is never closed', 'text/plain; charset="utf-8', 'text/plain; charset=utf-8'],
  ['separators between quotes are data', 'a/b; c="1;d=2, e/f"', 'a/b; c="1;d=2, e/f"'],
  ['a value that needed quotes gets them', 'multipart/mixed; boundary==_a/b', 'multipart/mixed; boundary="=_a/b"'],
  ['the first of two parameters counts', 'a/b; c=1; C=2', 'a/b; c=1'],
  ['a parameter that a header cannot carry is left out', 'a/b; c="1\r\nx: y"; d=€; e=1', 'a/b; e=1'],
  ['the last of two types counts', 'text/plain; charset=gbk, text/html', 'text/html'],
  ['a repeated type keeps its charset', 'text/html; charset=gbk; a=b, Text/HTML; c=d', 'text/html; c=d; charset=gbk'],
  ['a repeated type may name another charset', 'a/b; charset=gbk, a/b; charset=big5', 'a/b; charset=big5'],
  ['a type in between ends a charset', 'a/b; charset=gbk, c/d, a/b', 'a/b'],
  ['rubbish and the range of all types do not displace a type', '*/*, text/html, nothing, */*', 'text/html'],
  ['the range of all types may stand alone', '*/*', '*/*'],
]) {
  test(rule, () => assert.equal(MediaType.parse(text).toString(), expected));
}

test('rubbish is no media type', () => {
  for (const text of ['', ' ', 'json', '/', 'a/', '/b', 'a/b/c', 'a /b', '*', '*/json', ';a=b', 'é/é', '\u212a/a']) {
    assert.equal(MediaType.parse(text), undefined, text);
    assert.throws(() => MediaType.from(text), TypeError);
  }
  assert.equal(MediaType.parse(null), undefined);
});

test('from passes an instance, parses a string and refuses a second line', () => {
  const html = MediaType.parse('text/html');
  assert.equal(MediaType.from(html), html);
  assert.equal(MediaType.from('text/html').essence, 'text/html');
  for (const value of ['text/html; a=1\r\nx: y', undefined, {}]) assert.throws(() => MediaType.from(value), TypeError);
});

test('a media type shows its parts', () => {
  assert.deepEqual(
    { ...MediaType.parse('Application/A+B+JSON; Charset="UTF-8"; __proto__=x') },
    {
      type: 'application',
      subtype: 'a+b+json',
      essence: 'application/a+b+json',
      suffix: 'json',
      parameters: new Map([
        ['charset', 'UTF-8'],
        ['__proto__', 'x'],
      ]),
      charset: 'utf-8',
      specificity: 3,
    },
  );
  for (const text of ['a/json', 'a/b+', 'a/+json']) assert.equal(MediaType.parse(text).suffix, undefined);
});

test('the same text gives the same instance, which cannot be changed', () => {
  for (const text of ['text/plain', 'text/plain; a=1']) {
    const shared = MediaType.parse(text);
    assert.equal(MediaType.parse(text), shared);
    assert.throws(() => (shared.essence = 'text/html'), TypeError);
    assert.throws(() => (shared.parameters.get = () => '2'), TypeError);
    for (const method of ['set', 'delete', 'clear']) {
      assert.throws(() => shared.parameters[method]('a', '2'), /withParameter/);
    }
  }
});

test('withParameter adds, replaces and removes in a copy', () => {
  const original = MediaType.parse('a/b; c=1; d=2');
  assert.equal(String(original.withParameter('C', 'x"; e=\\')), 'a/b; c="x\\"; e=\\\\"; d=2');
  assert.equal(String(original.withParameter('c', undefined)), 'a/b; d=2');
  assert.equal(original.withParameter('charset', 'UTF-8').charset, 'utf-8');
  assert.equal(original.withParameter('c', '1'), original);
  assert.equal(String(original), 'a/b; c=1; d=2');
});

test('withParameter refuses what would not read back', () => {
  const plain = MediaType.parse('text/plain');
  for (const name of ['', 'a b', 'a=1;b', undefined]) assert.throws(() => plain.withParameter(name, '1'), TypeError);
  for (const value of ['a\r\nb', '€', 1, null]) assert.throws(() => plain.withParameter('a', value), TypeError);
  for (const value of ['', "'utf-8'"]) assert.throws(() => plain.withParameter('charset', value), TypeError);

  const full = MediaType.parse(`a/b${Array.from({ length: MAX_LIST_ENTRIES }, (_, i) => `;p${i}=1`).join('')}`);
  assert.throws(() => full.withParameter('more', '1'), /256 at most/);
});

test('a range includes what it covers, whatever the parameters', () => {
  const rows = [
    ['*/*', 0, ['*/*', 'a/*', '*/*+json', 'a/*+json', 'a/json', 'a/b+json', 'c/b+json']],
    ['a/*', 1, ['a/*', 'a/*+json', 'a/json', 'a/b+json']],
    ['*/*+json', 2, ['*/*+json', 'a/*+json', 'a/b+json', 'c/b+json']],
    ['a/*+json', 2, ['a/*+json', 'a/b+json']],
    ['a/json', 3, ['a/json']],
    ['a/b+json', 3, ['a/b+json']],
    ['c/b+json', 3, ['c/b+json']],
  ];
  for (const [text, specificity, covered] of rows) {
    const range = MediaType.parse(`${text}; v=1`);
    assert.equal(range.specificity, specificity);
    assert.deepEqual(
      rows.map(([other]) => other).filter((other) => range.includes(MediaType.parse(`${other}; v=2`))),
      covered,
    );
  }
});
