import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { formProvider, jsonProvider, Providers, Response, textProvider, writeText } from 'entity-stream';
import { MAX_CACHE_ENTRIES } from '../../dist/headers/parse-cache.js';
import { answer, application } from '../support/formats.js';

class Foo {}

/** A provider that reads and writes its own name. */
function named(name, types, more) {
  return {
    consumes: types && [types],
    produces: types && [types],
    isReadable: () => true,
    readFrom: () => name,
    isWriteable: () => true,
    writeTo: (_, out) => void out.write(name),
    ...more,
  };
}

const VERSIONS = [named('v1', 'a/b; version=1'), named('any', 'a/b'), named('v2', 'a/b; version=2')];
const CHOICES = [
  ['a concrete type before a suffix', 'a/b+c', [named('no', 'a/*+c', { priority: 1 }), named('yes', 'a/b+c')], 'yes'],
  ['a suffix before any subtype', 'a/b+c', [named('no', 'a/*'), named('yes', '*/*+c')], 'yes'],
  ['any subtype before any type', 'a/b', [named('no'), named('yes', 'a/*')], 'yes'],
  ['the lowest priority', 'a/b', [named('no', 'a/b'), named('yes', 'a/b', { priority: 4999 })], 'yes'],
  ['the default priority before 5001', 'a/b', [named('no', 'a/b', { priority: 5001 }), named('yes', 'a/b')], 'yes'],
  ['the first added', 'a/b', [named('yes', 'a/b'), named('no', 'a/b')], 'yes'],
  [
    "the application's, whatever its priority",
    'application/json',
    [named('yes', 'application/json; charset=utf-8', { priority: 9e9 })],
    'yes',
  ],
  ['a specific built-in before a general one', 'application/json', [named('no')], '{}'],
  [
    'the next when one declines',
    'a/b',
    [named('no', 'a/b', { isReadable: () => false, isWriteable: () => false }), named('yes')],
    'yes',
  ],
  ['the one that names the parameter', 'a/b; version=2', VERSIONS, 'v2'],
  ['none that names another value', 'a/b; version=3', VERSIONS, 'any'],
  ['the one that needs no parameter', 'a/b', VERSIONS, 'any'],
  ['one that names a parameter, if no other fits', 'a/b', [VERSIONS[0]], 'v1'],
];

for (const [rule, type, added, expected] of CHOICES) {
  test(`readers and writers are chosen alike: ${rule}`, async (t) => {
    const providers = Providers.builtIn.with(...added);
    const value = await answer('{}', type, { providers }).readEntity(Object);
    assert.equal(typeof value === 'string' ? value : JSON.stringify(value), expected);
    const app = await application(t, () => Response.ok({}, type).build(), { providers });
    assert.equal((await app.get()).text, expected);
  });
}

test('the writer of a negotiated version is the one that offered it', async (t) => {
  const app = await application(t, () => ({}), { providers: Providers.builtIn.with(VERSIONS[0], VERSIONS[2]) });
  const { text, headers } = await app.get({ accept: 'a/b;version=2' });
  assert.deepEqual([text, headers['content-type']], ['v2', 'a/b; version=2']);
});

test('with() and without() leave the original as it was', async () => {
  const shouting = {
    ...textProvider,
    readFrom: async (...args) => (await textProvider.readFrom(...args)).toUpperCase(),
  };
  const loud = Providers.builtIn.with(shouting);
  const read = (providers) => answer('tea', 'text/plain', { providers }).text();
  assert.equal(await read(loud), 'TEA');
  assert.equal(await read(loud.without(shouting)), 'tea');
  await assert.rejects(read(Providers.builtIn.without(textProvider)), { code: 'ERR_NO_READER' });
  assert.equal(await read(loud), 'TEA');
  assert.equal(await read(Providers.builtIn), 'tea');
});

test('without the JSON provider only json() reads JSON', async () => {
  const response = answer('[1]', 'application/json', { providers: Providers.builtIn.without(jsonProvider) });
  await assert.rejects(response.readEntity(Object), { code: 'ERR_NO_READER' });
  assert.deepEqual(await response.json(), [1]);
});

test('what is not a whole provider is refused at the call', () => {
  const wrong = [
    null,
    {},
    Foo,
    [named('a')],
    { isReadable: () => true },
    named('a', 'a/b', { readFrom: undefined }),
    { errorType: 'Error', toResponse() {} },
    named('a', 'json'),
    named('a', ' '),
    named('a', 'a/b', { consumes: 'a/b' }),
    named('a', 'a/b', { produces: [] }),
    named('a', 'a/b', { produces: [7] }),
    named('a', 'a/b', { priority: 'high' }),
  ];
  for (const provider of wrong) assert.throws(() => Providers.builtIn.with(provider), TypeError);
});

test('a reader is asked once for a type and a media type', async (t) => {
  const isReadable = t.mock.fn(({ type }) => type === Foo);
  const providers = Providers.builtIn.with(named('foo', 'a/b', { isReadable }));
  for (let i = 0; i < 3; i++) {
    assert.equal(await answer('x', 'a/b', { providers }).readEntity(Foo), 'foo');
    assert.equal(await answer('x', 'a/b', { providers }).readEntity(String), 'x');
  }
  assert.equal(isReadable.mock.callCount(), 2);
});

test('the cache never answers for other annotations or parameters', async () => {
  const providers = Providers.builtIn.with(
    named('annotated', 'a/b', { isReadable: ({ annotations }) => annotations.includes('strict') }),
    named('flagged', 'a/b', { isReadable: ({ mediaType }) => mediaType.parameters.get('flag') === 'On' }),
    named('plain'),
  );
  const read = (type, annotations) => answer('x', type, { providers }).readEntity(Foo, { annotations });
  const changing = [];
  for (let round = 0; round < 2; round++) {
    assert.equal(await read('a/b'), 'plain');
    assert.equal(await read('a/b', ['strict']), 'annotated');
    assert.equal(await read('a/b; flag=On'), 'flagged');
    assert.equal(await read('a/b; flag=on'), 'plain');
    assert.equal(await read('a/b', changing), round === 0 ? 'plain' : 'annotated');
    changing.push('strict');
  }
});

test('the cache keeps neither the media types that clients make up nor schemas made for one read', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const mediaTypes = [];
  const schemas = [];
  const isReadable = ({ type, mediaType }) =>
    (type === Foo ? mediaTypes.push(new WeakRef(mediaType)) : schemas.push(new WeakRef(type))) > 0;
  const providers = Providers.builtIn.with(named('x', undefined, { isReadable }));
  for (let i = 0; i < 4 * MAX_CACHE_ENTRIES; i++) {
    await answer('x', `a/b; boundary=${i}`, { providers }).readEntity(Foo);
    await answer('x', 'a/b', { providers }).readEntity({ '~standard': {} });
  }
  await nextTurn();
  collect();
  const alive = (refs) => refs.filter((ref) => ref.deref() !== undefined).length;
  assert.equal(mediaTypes.length, 4 * MAX_CACHE_ENTRIES);
  assert.ok(alive(mediaTypes) <= MAX_CACHE_ENTRIES + 8);
  assert.ok(alive(schemas) <= 8);
  assert.equal(await answer('x', 'a/b', { providers }).readEntity(Foo), 'x');
});

test('without() refuses what is no provider, and so could remove nothing', () => {
  for (const wrong of ['json', [jsonProvider], undefined])
    assert.throws(() => Providers.builtIn.without(wrong), TypeError);
});

test('a reader may delegate to a built-in one with its own type, and a context of its own making', async () => {
  const read = (provider, body) => {
    const readFrom = (stream, { type, mediaType, annotations, headers }) =>
      provider.readFrom(stream, { type, mediaType, annotations, headers });
    const providers = Providers.builtIn.with({ isReadable: ({ type }) => type === Foo, readFrom });
    return answer(body, 'a/b', { providers }).readEntity(Foo);
  };
  assert.deepEqual(await read(jsonProvider, '{"a":1}'), { a: 1 });
  assert.deepEqual([...(await read(formProvider, 'a=1'))], [['a', '1']]);
  await assert.rejects(read(textProvider, Buffer.of(0xff)), { code: 'ERR_ENTITY_MALFORMED' });
});

test('writeText may follow other bytes, and takes only text', async (t) => {
  const writeTo = (rows, out, context) => rows.forEach((row) => writeText(row, out, context));
  const providers = Providers.builtIn.with({ produces: ['text/csv'], isWriteable: Array.isArray, writeTo });
  const app = await application(t, (request) => request.json(), { providers, produces: ['text/csv'] });
  assert.equal((await app.post('["a","é"]', {})).text, 'aé');
  assert.equal((await app.post('[1]', {})).status, 500);
  assert.equal(app.errors[0].name, 'TypeError');
});
