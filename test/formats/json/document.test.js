import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { JsonDocument, ProcessingError } from 'entity-stream';
import { answerDocumentOf, documentOf } from '../../support/json.js';

const MALFORMED = { code: 'ERR_ENTITY_MALFORMED', status: 400 };
const members = (count) => Array.from({ length: count }, (_, i) => `"n${i}":${i},`).join('');

test('get parses one value, raw gives its text, and keys lists members in their order', async () => {
  const document = await documentOf('{"z": {"id": 18446744073709551615 }, "1": ["\\u00e9", 2.50], "é": null}');
  assert.deepEqual([document.get(['1', 0]), document.get('é'), document.get('1')], ['é', null, ['é', 2.5]]);
  assert.deepEqual([document.raw(['z', 'id']), document.raw('1')], ['18446744073709551615', '["\\u00e9", 2.50]']);
  assert.deepEqual(document.keys([]), ['z', '1', 'é']);
  assert.deepEqual([document.keys('1'), document.keys('é')], [[0, 1], undefined]);
});

test('a path that leads nowhere is absent', async () => {
  const text = '{"list":[1],"text":"ab","0":1}';
  const document = await documentOf(text);
  const inList = [1, -1, 0.5, NaN, '0', 'length'].map((key) => ['list', key]);
  for (const path of ['List', 'toString', '__proto__', 0, ['text', 0], ['none', 'a'], ...inList]) {
    const results = [document.get(path), document.raw(path), document.keys(path), document.delete(path)];
    assert.deepEqual(results, [undefined, undefined, undefined, false], inspect(path));
  }
  assert.equal(String(document), text);
});

test('a wrong argument is a TypeError, and changes nothing', async () => {
  const document = await documentOf('{"a":1}');
  for (const path of [undefined, null, {}, [['a']], ['a', undefined], [1n]]) {
    assert.throws(() => document.get(path), { name: 'TypeError', message: /A path is/ });
  }
  for (const value of [undefined, NaN, () => {}, Symbol(), new Map(), Promise.resolve(), { toJSON() {} }]) {
    assert.throws(() => document.set('a', value), { name: 'TypeError', message: /JSON cannot hold/ });
  }
  for (const text of ['', '1,"b":2', '1}', '1],"b":[2', "'a'", '\ufeff1', '"\ud800"', 1]) {
    assert.throws(() => document.setRaw(['b', 0], text), TypeError);
  }
  assert.throws(() => document.delete([]), TypeError);
  assert.throws(() => new JsonDocument('{}'), { name: 'TypeError', message: /readEntity/ });
  assert.equal(String(document), '{"a":1}');
});

const PRETTY = '{\n  "a": 1.0,\n  "b": 2.0,\n  "c": 3.0\n}\n';
for (const [name, text, edit, expected] of [
  ['a replaced value', PRETTY, (d) => d.set('b', 'é'), '{\n  "a": 1.0,\n  "b": "é",\n  "c": 3.0\n}\n'],
  ['a deleted first member', PRETTY, (d) => d.delete('a'), '{\n  "b": 2.0,\n  "c": 3.0\n}\n'],
  ['a deleted middle member', PRETTY, (d) => d.delete('b'), '{\n  "a": 1.0,\n  "c": 3.0\n}\n'],
  ['a deleted last member', PRETTY, (d) => d.delete('c'), '{\n  "a": 1.0,\n  "b": 2.0\n}\n'],
  ['an added member', '{ "a": 1.0 }', (d) => d.set('b', 2n ** 64n), '{ "a": 1.0,"b":18446744073709551616 }'],
  ['an escaped name', '{"\\u0061":1}', (d) => d.set('a', 2), '{"\\u0061":2}'],
  ['a replaced whole', ' [1]\n', (d) => d.setRaw([], ' 1.0 '), ' 1.0\n'],
  ['missing containers', '{}', (d) => d.set(['a', 0, 'b'], null), '{"a":[{"b":null}]}'],
  ['a null on the way', 'null', (d) => d.set(['a', 'b'], 1), '{"a":{"b":1}}'],
  ['an appended element', '[1.0]', (d) => d.set([1, 'a'], 1), '[1.0,{"a":1}]'],
  ['shifted elements', '[0,1,2,3]', (d) => [1, 1].forEach((index) => d.delete(index)), '[0,3]'],
  ['a member added to an emptied object', '{"a":1}', (d) => d.delete('a') && d.set('a', 2), '{"a":2}'],
]) {
  test(`every other byte stays around ${name}`, async () => {
    const document = await documentOf(text);
    edit(document);
    assert.equal(String(document), expected);
  });
}

test('a shape that does not fit is named, and changes nothing', async () => {
  const text = '{"n":1,"s":"","t":true,"list":[1],"none":null}';
  const document = await documentOf(text);
  for (const [path, message] of [
    [['n', 'a'], /a number at \["n"\], so "a" cannot be set/],
    [['s', 0], /a string at/],
    [['t', 'a'], /a boolean at/],
    [[0], /an object at the top level/],
    [['list', 'a'], /an array of length 1/],
    [['list', 2], /an array of length 1/],
    [['list', -1], /an array of length 1/],
    [['none', 1], /no array at \["none"\]/],
    [['new', 'a', 1], /no array at \["new", "a"\]/],
  ]) {
    assert.throws(() => document.set(path, 1), { ...MALFORMED, message });
  }
  assert.equal(String(document), text);
});

for (const count of [0, 100]) {
  test(`a name that stands twice among ${count} others is refused on a path and in keys`, async () => {
    const text = `{"o":{"role":{"a":1},${members(count)}"r\\u006fle":2,"role":3,"Role":4}}`;
    const document = await documentOf(text);
    const refusal = { ...MALFORMED, message: /"role" more than once at \["o"\]/ };
    for (const method of ['get', 'raw', 'keys', 'delete', 'set', 'setRaw']) {
      assert.throws(() => document[method](['o', 'role'], '1'), refusal);
      assert.throws(() => document[method](['o', 'role', 'a'], '1'), refusal);
    }
    assert.throws(() => document.keys('o'), refusal);
    assert.deepEqual([document.get(['o', 'Role']), document.get('o').role, String(document)], [4, 3, text]);
  });
}

test('a name that stands twice in a value that was set is refused too', async () => {
  const document = await documentOf('{}');
  document.setRaw('a', '{"b":1,"b":2}');
  assert.throws(() => document.get(['a', 'b']), MALFORMED);
});

test("a response's document fails with a ProcessingError", async () => {
  const document = await answerDocumentOf('{"a":1,"a":2}');
  assert.throws(() => document.get('a'), ProcessingError);
});

test('names and values stay data', async () => {
  const document = await documentOf('{}');
  const hostile = '","admin":true,"\\\n\ud800';
  document.set(hostile, hostile);
  document.set(['__proto__', 'polluted'], 1);
  assert.deepEqual(document.get([]), { [hostile]: hostile, ['__proto__']: { polluted: 1 } });
  assert.deepEqual(document.keys([]), [hostile, '__proto__']);
  assert.equal({}.polluted, undefined);
});

test('an escaped name is not taken for a backslash, as JSON.parse of some Nodes takes it', async () => {
  assert.deepEqual((await documentOf('{"h":1,"\\\\":2}')).get([]), { h: 1, '\\': 2 });
  const document = await documentOf('{"h":1,"\\n":2}');
  assert.deepEqual([document.keys([]), document.get('\n'), document.get('\\')], [['h', '\n'], 2, undefined]);
});

test('values are copied on their way in and out', async () => {
  const document = await documentOf('{"id":9007199254740993}');
  const list = [1];
  document.set('list', list);
  list.push(2);
  document.get('list').push(3);
  document.set('self', document);
  document.delete('id');
  assert.equal(String(document), '{"list":[1],"self":{"id":9007199254740993,"list":[1]}}');
});

test('names, escapes and values are found across the pages of a large document', async () => {
  const tail = `"${'x'.repeat(30)}\\\\\\"\\\\","é":["€"],"name":-1.50}`;
  for (let shift = 0; shift < 80; shift++) {
    const text = `{"pad":"${'x'.repeat(65_520 - shift)}","s":${tail}`;
    const document = await documentOf(text);
    assert.deepEqual(document.keys([]), ['pad', 's', 'é', 'name']);
    assert.deepEqual([document.get(['é', 0]), document.raw('name')], ['€', '-1.50']);
    document.delete('pad');
    assert.equal(String(document), `{"s":${tail}`);
  }
});

test('a log shows nothing of the body', async () => {
  assert.equal(inspect(await documentOf('{"password":"x"}')), 'JsonDocument {}');
});
