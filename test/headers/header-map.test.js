import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap } from 'entity-stream';
import fc from 'fast-check';
import { contentLengthOf, sameName } from '../../dist/headers/header-map.js';
import { check } from '../support/property.js';

test('it is made of a record or of pairs', () => {
  const pairs = [
    ['a', '1'],
    ['b', '2'],
  ];
  for (const source of [
    { a: 1, b: ['2'], c: undefined, d: [] },
    pairs,
    new Map(pairs),
    new Headers(pairs),
    new HeaderMap(pairs),
  ]) {
    assert.deepEqual([...new HeaderMap(source)], pairs);
  }
});

test('get joins repeats, and Cookie in its own way', () => {
  const headers = new HeaderMap({ Vary: ['a', 'b'], Cookie: ['a=1', 'b=2'], Empty: '' });
  assert.deepEqual(
    ['VARY', 'cookie', 'empty', 'none'].map((name) => headers.get(name)),
    ['a, b', 'a=1; b=2', '', undefined],
  );
});

test('only letters have a case', () => {
  assert.ok(sameName('X-aZ', 'x-Az'));
  for (const [a, b] of ['^~', '@`', '-\r', 'éÉ']) assert.equal(sameName(a, b), false);
});

test('what HTTP cannot carry is refused, and changes nothing', () => {
  const headers = new HeaderMap({ a: '\xe9\t' });
  const wrong = [
    ['', '1'],
    ['a:', '1'],
    [7, '1'],
    ['a', 'b\r\nc: d'],
    ['a', '\0'],
    ['a', '€'],
    ['a', NaN],
    ['a', null],
    ['a', ['1', {}]],
  ];
  for (const pair of wrong) {
    assert.throws(() => headers.set(...pair), TypeError);
    assert.throws(() => headers.append(...pair), TypeError);
    assert.throws(() => new HeaderMap([pair]), TypeError);
  }
  for (const source of [null, 'a: 1', ['a', '1']]) assert.throws(() => new HeaderMap(source), TypeError);
  assert.deepEqual([...headers], [['a', '\xe9\t']]);
});

test('an iteration sees the fields that were there when it began', () => {
  const headers = new HeaderMap().append('a', '1').append('b', '2');
  for (const [name, value] of headers) headers.append(name, value).set('b', '3');
  assert.equal([...headers].join(), 'a,1,b,3,a,1');
});

test('any sequence of changes and copies agrees with a plain list of pairs', () => {
  const step = fc.tuple(
    fc.constantFrom('set', 'append', 'delete', 'deleteAll', 'copy'),
    fc.nat(),
    fc.constantFrom('a', 'A', 'b', 'ab', '__proto__'),
    fc.array(fc.constantFrom('1', 'a'), { maxLength: 2 }),
  );
  check(
    fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
      const all = [{ headers: new HeaderMap(), pairs: [] }];
      for (const [method, which, name, values] of steps) {
        const target = all[which % all.length];
        const { headers, pairs } = target;
        const named = ([other]) => other.toLowerCase() === name.toLowerCase();
        const others = pairs.filter((pair) => !named(pair));
        const added = values.map((value) => [name, value]);
        assert.deepEqual(
          [headers.getAll(name), headers.has(name)],
          [pairs.filter(named).map(([, value]) => value), pairs.some(named)],
        );
        if (method === 'copy') all.push({ headers: new HeaderMap(headers), pairs });
        else if (method === 'delete') assert.equal(headers.delete(name), pairs.some(named));
        else if (method === 'deleteAll') headers.deleteAll([name, 'none']);
        else headers[method](name, values);
        if (method.startsWith('delete')) target.pairs = others;
        else if (method === 'set' && pairs.some(named))
          target.pairs = others.toSpliced(pairs.findIndex(named), 0, ...added);
        else if (method !== 'copy') target.pairs = [...pairs, ...added];
      }
      for (const { headers, pairs } of all) assert.deepEqual([...headers], pairs);
    }),
  );
});

test('a length is plain digits that Transfer-Encoding does not override', () => {
  assert.equal(contentLengthOf(new HeaderMap({ 'content-length': ' 007\t' })), 7);
  for (const value of [undefined, '', '-1', '+1', '1e3', '0x10', ['1', '2'], '9'.repeat(16)]) {
    assert.equal(contentLengthOf(new HeaderMap({ 'content-length': value })), undefined);
  }
  assert.equal(contentLengthOf(new HeaderMap({ 'content-length': 1, 'transfer-encoding': 'chunked' })), undefined);
});
