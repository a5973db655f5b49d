import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatLink, formatUri, parseLinks } from '../../dist/headers/links.js';
import { MAX_LIST_ENTRIES } from '../../dist/headers/list.js';

const link = (uri, rel, parameters = {}) => ({ uri, rel, parameters: new Map(Object.entries(parameters)) });

for (const [rule, value, ...expected] of [
  ['links keep their order', '</2>; rel="next",\t</9>;REL=Last', link('/2', 'next'), link('/9', 'last')],
  ['separators in a target are data', '</a,b;c="d>; rel=x, <>', link('/a,b;c="d', 'x'), link('', undefined)],
  ['separators between quotes are data', '</a>; title="1, </b>; \\""', link('/a', undefined, { title: '1, </b>; "' })],
  ['a relation that is a URI keeps its case', '</a>; rel=" Up  urn:X"', link('/a', 'up urn:X')],
  ['the first of repeats counts', '</a>; rel=x; as=font; rel=y; as=style', link('/a', 'x', { as: 'font' })],
  ['a parameter may have no value', '</a>; rel=x; crossorigin', link('/a', 'x', { crossorigin: '' })],
  ['an entry with no target is left out', ', /a; title="x, </b>", </c>, <d', link('/c', undefined)],
  ['a target that is never closed does not spoil the next', '</a; rel=x, </b>; rel=y', link('/b', 'y')],
]) {
  test(rule, () => assert.deepEqual(parseLinks(value), expected));
}

test('a starred title is decoded and preferred, unless it cannot be read', () => {
  for (const [parameters, title] of [
    ["title=a; title*=UTF-8'sv'%C3%A5%e2%82%ac", 'å€'],
    ["title*=utf-8''b; title=a; title*=utf-8''c", 'b'],
    ["title*=ISO-8859-1''%E5", 'å'],
    ["title=a; title*=UTF-8''%E5", 'a'],
    ["title=a; title*=UTF-8''%4", 'a'],
    ["title=a; title*=koi8-r''b", 'a'],
    ["title=a; title*=b; *=UTF-8''c; rel*=UTF-8''d", 'a'],
  ]) {
    assert.deepEqual(parseLinks(`</a>; ${parameters}`), [link('/a', undefined, { title })], parameters);
  }
});

test('__proto__ is a plain parameter', () => {
  const [{ parameters }] = parseLinks(formatLink('/a', 'x', { ['__proto__']: '1' }));
  assert.deepEqual([...parameters], [['__proto__', '1']]);
});

test('links past the limit are ignored', () => {
  assert.equal(parseLinks('</a>,'.repeat(MAX_LIST_ENTRIES + 1)).length, MAX_LIST_ENTRIES);
});

test('text in a link stays text', () => {
  assert.equal(formatLink(new URL('https://a.test/?p=2'), 'next'), '<https://a.test/?p=2>; rel="next"');
  assert.equal(formatLink('/a>, </b', 'x"; y', { t: '"\\' }), '</a%3E,%20%3C/b>; rel="x\\"; y"; t="\\"\\\\"');
  assert.equal(formatLink('/a', 'x', { title: "l'été" }), `</a>; rel="x"; title*=UTF-8''l%27%C3%A9t%C3%A9`);
});

test('a relation or parameter that cannot be written is refused', () => {
  for (const rel of ['', ' ', 'a\nb', 'é', undefined]) assert.throws(() => formatLink('/a', rel), TypeError);
  const tooMany = Object.fromEntries(Array.from({ length: MAX_LIST_ENTRIES }, (_, i) => [`p${i}`, '']));
  const badNames = [{ 'a b': '' }, { Rel: 'y' }, { 'title*': 'a' }, { a: '1', A: '2' }, tooMany];
  for (const parameters of [...badNames, { a: 'b\r\nc' }, { a: '\ud800' }, { a: 1 }]) {
    assert.throws(() => formatLink('/a', 'x', parameters), TypeError);
  }
});

test('a URI keeps its delimiters and escapes, and the rest is encoded', () => {
  for (const uri of ['', '../a', '?a[]=1&b=%2f#c', 'http://u:p@[::1]:80/a;b,c', "mailto:o'x+y@a.test"]) {
    assert.equal(formatUri(uri), uri);
  }
  for (const [uri, expected] of [
    ['/å b/😀', '/%C3%A5%20b/%F0%9F%98%80'],
    ['/100%/%4/%41', '/100%25/%254/%41'],
    ['/a\r\nx: y', '/a%0D%0Ax:%20y'],
    ['/\\a.test', '/%5Ca.test'],
    [new URL('http://a.test/?{a}|'), 'http://a.test/?%7Ba%7D%7C'],
  ]) {
    assert.equal(formatUri(uri), expected);
  }
});

test('a URI is refused if it is no text, or if encoding would change its host', () => {
  for (const uri of ['https://a.test\\@b.test', '//a.test\\@b.test', 'http:a.test\\@b.test', '/\ud800', undefined, 1]) {
    assert.throws(() => formatUri(uri), TypeError);
  }
});
