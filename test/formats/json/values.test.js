import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { ChunkPool, EACH, EntityStream, JsonDocument, NoContentError, Request, Response } from 'entity-stream';
import { z } from 'zod';
import { answer, application, upload } from '../../support/formats.js';
import { collect, latin1, outcomeOf, sourcesOf } from '../../support/sequences.js';
import { isPending, pooledStream } from '../../support/streams.js';

const MALFORMED = 'ERR_ENTITY_MALFORMED';
const TOO_LARGE = 'ERR_ENTITY_TOO_LARGE';

for (const [rule, text, path, items] of [
  ['a name matches only at its own depth', '{"b":{"a":1},"a":2,"c":[{"a":3}]}', 'a', [2]],
  ['a name is compared with its escapes undone', '{"\\u0061\\/":1,"a/x":2,"a":3}', 'a/', [1]],
  ['an index matches only in an array', '[{"1":0},[4,5],"ab"]', [EACH, 1], [5]],
  ['a name matches only in an object', '[{"1":0},[4,5]]', [EACH, '1'], [0]],
  ['EACH gives repeated names too', '{"a":1,"a":null}', EACH, [1, null]],
  ['a name may stand twice off the path', '{"a":{"x":1},"b":{"x":1,"x":2},"b":0}', ['a', 'x'], [1]],
  ['each object may have the name once', '[{"a":1},{"a":2}]', [EACH, 'a'], [1, 2]],
  ['the empty path gives the whole', ' -1.50e+2 ', [], [-150]],
  ['an absent path gives nothing', '{"a":[]}', ['a', EACH, 'b'], []],
]) {
  test(rule, async () => {
    for (const source of sourcesOf(text)) assert.deepEqual(await collect(answer(source).jsonValues(path)), items);
  });
}

for (const [fault, text, path, items, code, pattern, options] of [
  ['a fault in what is skipped', '{"a":1,"b":[tru]}', 'a', [1], MALFORMED, /expected a value at byte 12/],
  ['text after the value', '[1] 2', EACH, [1], MALFORMED, /the end of the text at byte 4/],
  ['a number with a leading zero', '[7,01]', EACH, [7], MALFORMED, /at byte 4/],
  ['an end within a number', '[7,12', EACH, [7], MALFORMED, /at byte 5, found the end of the text/],
  ['only blanks', ' \n', [], [], MALFORMED, /expected a value at byte 2/],
  ['a second name', '[{"a":1,"\\u0061":2}]', [EACH, 'a'], [1], MALFORMED, /"a" more than once at \[EACH\].* byte 8/],
  ['invalid UTF-8', latin1('[1,"\xc3\xa9","\xe9"]'), EACH, [1, 'é'], MALFORMED, /from byte 9 on.*not valid utf-8/],
  ['a long value', '["abc","abcd"]', EACH, ['abc'], TOO_LARGE, /byte 7 .*maxEntitySize/, { maxEntitySize: 5 }],
  ['deep nesting', '[1,[[2]]]', 0, [1], TOO_LARGE, /byte 4.*limits\.jsonDepth/, { limits: { jsonDepth: 2 } }],
]) {
  test(`${fault} is refused with its place, after the values before it`, async () => {
    for (const source of sourcesOf(text)) {
      const outcome = await outcomeOf(Response.from(source, options).jsonValues(path));
      assert.deepEqual([outcome.items, outcome.code], [items, code]);
      assert.match(outcome.message, pattern);
    }
  });
}

test('an empty entity, or a byte-order mark alone, is no content', async () => {
  for (const body of [null, '', '\ufeff']) await assert.rejects(answer(body).jsonValues([]).next(), NoContentError);
});

test('what is skipped may be longer than maxEntitySize', async () => {
  const long = 'x'.repeat(40_000);
  const message = Response.from(`{"${long}":"${long}","a":1}`, { maxEntitySize: 10 });
  assert.deepEqual(await collect(message.jsonValues('a')), [1]);
});

test('a value comes as soon as it has ended, and a cut one never', async () => {
  const { stream, writer } = EntityStream.create();
  const values = answer(stream).jsonValues(EACH);
  writer.write('[{}');
  assert.deepEqual((await values.next()).value, {});
  writer.write(',12');
  const next = values.next();
  assert.ok(await isPending(next));
  writer.fail(new Error('reset'));
  await assert.rejects(next, { code: 'ERR_ENTITY_TRUNCATED' });
});

test('a preview finds a value and leaves the body whole', async () => {
  const { stream, writer } = EntityStream.create();
  const request = Request.from(stream, { method: 'POST' });
  writer.write('{"model":"m1"');
  assert.equal(await request.preview(async (copy) => (await copy.jsonValues('model').next()).value), 'm1');
  writer.write('}');
  writer.end();
  assert.equal(await request.text(), '{"model":"m1"}');
});

test('codings and charsets are undone', async () => {
  const message = answer(gzipSync(latin1('["Zoë"]')), 'text/plain; charset=latin1', {
    headers: { 'content-encoding': 'gzip' },
  });
  assert.deepEqual(await collect(message.jsonValues(EACH)), ['Zoë']);
  const broken = answer(latin1('["\xb0\xa1\xff"]'), 'application/json; charset=gbk');
  await assert.rejects(collect(broken.jsonValues(EACH)), { code: MALFORMED });
});

test('a type is made of each value, and its refusal names the byte', async () => {
  const outcome = await outcomeOf(answer('[{"n":1},{"n":"2"}]').jsonValues(EACH, z.object({ n: z.number() })));
  assert.deepEqual([outcome.items, outcome.code], [[{ n: 1 }], MALFORMED]);
  assert.match(outcome.message, /^The value at byte 9 is refused/);
  const [document] = await collect(upload('[{"a":9007199254740993,"b":1,"b":2}]').jsonValues(0, JsonDocument));
  assert.equal(document.raw('a'), '9007199254740993');
  assert.throws(() => document.get('b'), { status: 400, message: /at byte 1 / });
});

test('a path of the wrong kind rejects the first step, and leaves the entity fresh', async () => {
  const message = answer('[1]');
  await assert.rejects(message.jsonValues([null]).next(), TypeError);
  assert.equal(await message.text(), '[1]');
});

test('leaving the loop, or a fault, gives every chunk back', async () => {
  const pool = new ChunkPool({ debug: true });
  const valuesOf = (text) => answer(pooledStream(Buffer.from(text), pool), undefined, { pool }).jsonValues(EACH);
  const left = valuesOf(`[${'1,'.repeat(100_000)}1]`);
  await left.next();
  await left.return();
  await assert.rejects(collect(valuesOf(`[1,x${' '.repeat(200_000)}`)), { code: MALFORMED });
  assert.equal(pool.stats().inUse, 0);
});

test("a fault is the client's in a request", async (t) => {
  const app = await application(t, (request) => collect(request.jsonValues('a')));
  assert.equal((await app.post('{"a":1}')).text, '[1]');
  for (const body of ['{"a":1,"a":2}', '{"a":', '']) assert.equal((await app.post(body)).status, 400);
});
