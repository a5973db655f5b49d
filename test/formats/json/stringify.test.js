import assert from 'node:assert/strict';
import { test } from 'node:test';
import { stringify } from '../../../dist/formats/json/stringify.js';
import { documentOf } from '../../support/json.js';

const ids = await documentOf('[9007199254740993, "é"]');
const IDS = '[9007199254740993, "é"]';
const ROUNDED = '[9007199254740992,"é"]';

for (const [name, value, expected] of [
  ['a bigint, beside text that looks like one', { a: -(2n ** 64n), b: '1n' }, '{"a":-18446744073709551616,"b":"1n"}'],
  ['a boxed bigint', [Object(7n)], '[7]'],
  ['a bigint from toJSON', [{ toJSON: () => 7n }], '[7]'],
  ['a document', ids, IDS],
  ['a document in two places', { a: ids, b: [ids] }, `{"a":${IDS},"b":[${IDS}]}`],
  ['a document from toJSON', { a: { toJSON: () => ids } }, `{"a":${IDS}}`],
  ['a text that toJSON has made of a document', { toJSON: () => JSON.stringify(ids) }, JSON.stringify(ROUNDED)],
  ['the key that toJSON gets', [1n, { toJSON: (key) => key }, { k: { toJSON: (key) => key } }], '[1,"1",{"k":"k"}]'],
  ['what JSON leaves out', { a: 1n, b() {}, c: Symbol(), d: [() => {}, Object(Symbol())] }, '{"a":1,"d":[null,{}]}'],
]) {
  test(`the JSON writer keeps ${name}`, () => assert.equal(stringify(value), expected));
}

test('JSON.rawJSON stays raw beside a bigint', { skip: !JSON.rawJSON }, () => {
  assert.equal(stringify([1n, JSON.rawJSON('1.10')]), '[1,1.10]');
});

test('a toJSON that catches errors cannot hide a document', () => {
  const forgiving = {
    toJSON() {
      try {
        return JSON.stringify(ids);
      } catch {
        return 'lost';
      }
    },
  };
  assert.equal(stringify(forgiving), JSON.stringify(ROUNDED));
});

test('an ordinary value is visited once, and its error is passed on', () => {
  let visits = 0;
  assert.equal(stringify({ toJSON: () => ++visits }), '1');
  const failing = {
    toJSON() {
      throw new TypeError(`visit ${++visits}`);
    },
  };
  assert.throws(() => stringify(failing), { message: 'visit 2' });
  assert.equal(JSON.stringify(ids), ROUNDED);
});

test('a cycle is a TypeError, also after a bigint', () => {
  const cycle = { id: 1n };
  cycle.self = [cycle];
  assert.throws(() => stringify(cycle), { name: 'TypeError', message: /contains itself/ });
});

test("the program's own BigInt.prototype.toJSON still counts", (t) => {
  t.after(() => delete BigInt.prototype.toJSON);
  BigInt.prototype.toJSON = function () {
    return String(this);
  };
  assert.equal(stringify([1n]), '["1"]');
  assert.equal(stringify([1n, ids]), `["1",${IDS}]`);
});
