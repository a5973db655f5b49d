import assert from 'node:assert/strict';
import { test } from 'node:test';
import { arrayOf, JsonDocument, Request, Response } from 'entity-stream';
import { z } from 'zod';
import { CLOSE, collect, field, latin1, MULTIPART, outcomeOf, sourcesOf } from '../../support/sequences.js';

const utf16 = (text) => Buffer.from(text, 'utf16le');

for (const [rule, body, expected] of [
  ['lines end in LF or CRLF, and the last needs neither', '1\n2\r\n3', [1, 2, 3]],
  ['any JSON value is an item', 'null\nfalse\n0\n""\n[]\n{"then":1}\n', [null, false, 0, '', [], { then: 1 }]],
  ['blank lines are skipped', '\n \t\r\n1\n\r\n\n 2 \n  ', [1, 2]],
  ['byte-order marks are skipped, also where files were joined', '\ufeff1\n\ufeff\n\ufeff"\ufeff"', [1, '\ufeff']],
  ['nothing else ends a line', '[1,\r2]\n"\u2028\u0085😀"', [[1, 2], '\u2028\u0085😀']],
  ['UTF-16LE is known by its mark', utf16('\ufeff"😀\u0a0a"\r\n2'), ['😀\u0a0a', 2]],
  ['UTF-16BE is known by its mark', utf16('\ufeff"😀\u0a0a"\r\n2').swap16(), ['😀\u0a0a', 2]],
  ['an empty entity has no lines', '', []],
]) {
  test(rule, async () => {
    for (const source of sourcesOf(body)) assert.deepEqual(await collect(Response.from(source).jsonLines()), expected);
  });
}

for (const [fault, body, before, pattern] of [
  ['bad syntax', '1\r\n\r\n{a}\r\n2', [1], /line 3 is not valid JSON/],
  ['a cut last value', '1\n{"a":', [1], /line 2 is not valid JSON/],
  ['two values on a line', '1 2\n', [], /line 1 is not valid JSON/],
  ['an indented document', '[\n  1\n]\n', [], /line 1 .*each value on one line/],
  ['lines that end in CR', '{}\r{}\r', [], /line 1 .*only a CR/],
  ['invalid UTF-8', latin1('1\n"\xe9"\n'), [1], /line 2 is not valid UTF-8/],
  ['UTF-16 with no mark', utf16('{}\n'), [], /line 1 .*UTF-16 with no byte-order mark/],
  ['half of a surrogate pair', utf16('\ufeff1\n"\ud83d"\n'), [1], /line 2 is not valid UTF-16LE/],
  ['UTF-16 that is cut in a character', utf16('\ufeff1\n23').subarray(0, -1), [1], /line 2 is not valid UTF-16LE/],
]) {
  test(`${fault} is an error that names the line, after the values before it`, async () => {
    for (const source of sourcesOf(body)) {
      const { items, code, message } = await outcomeOf(Response.from(source).jsonLines());
      assert.deepEqual([items, code], [before, 'ERR_ENTITY_MALFORMED']);
      assert.match(message, pattern);
    }
  });
}

test('a line may have maxEntitySize bytes before its end, and no more', async () => {
  for (const last of ['"éé1"\n', '"éé1"', '"éé123456']) {
    for (const source of sourcesOf(`"éé"\r\n"éé"\n${last}`)) {
      const { items, code, message } = await outcomeOf(Response.from(source, { maxEntitySize: 6 }).jsonLines());
      assert.deepEqual([items, code], [['éé', 'éé'], 'ERR_ENTITY_TOO_LARGE']);
      assert.match(message, /line 3 is longer than 6 bytes.*maxEntitySize/);
    }
  }
});

test('a line is read as a schema, a class, a primitive or an array of those', async () => {
  const read = (body, type) => collect(Response.from(body).jsonLines(type));
  const later = z.number().transform(async (n) => n + 1);
  assert.deepEqual(await read('{"a":1,"b":2}', z.object({ a: z.number() })), [{ a: 1 }]);
  assert.deepEqual(await read('1\n2', later), [2, 3]);
  assert.deepEqual(await read('1\n2', { fromJSON: () => undefined }), [undefined, undefined]);
  assert.deepEqual(await read('"a"', String), ['a']);
  assert.deepEqual(await read('[1]\n[]', arrayOf(BigInt)), [[1n], []]);
});

test('a line is read as any other type that a reader makes of JSON', async () => {
  const documents = await collect(Response.from('{"id":9007199254740993}\n{"id":2}').jsonLines(JsonDocument));
  assert.deepEqual(
    documents.map((document) => document.raw('id')),
    ['9007199254740993', '2'],
  );
  await assert.rejects(collect(Request.from('1\n{').jsonLines(JsonDocument)), { status: 400, message: /line 2/ });
});

test('a fault that a document of a line finds later names the line, and is that of its message', async () => {
  const body = '{"a":1}\n{"a":1,"a":2}';
  const message = /^The value at line 2 is refused\. The JSON has the name "a" more than once/;
  const read = (source) => collect(source.jsonLines(JsonDocument), (document) => document.get('a'));
  await assert.rejects(read(Response.from(body)), { name: 'ProcessingError', message });
  await assert.rejects(read(Request.from(body)), { status: 400, message });
  const form = Request.from(field('a', body) + CLOSE, { headers: MULTIPART });
  await assert.rejects(collect(form.parts(), read), { status: 400, message });
});

test('a value that is too deep for its schema is a fault of its line', async () => {
  const tree = z.lazy(() => z.array(tree));
  const request = Request.from(`[]\n${'['.repeat(20_000)}${']'.repeat(20_000)}`);
  await assert.rejects(collect(request.jsonLines(tree)), { status: 400, message: /line 2 .*call stack/ });
});

test('what a schema refuses names the line and keeps its issues', async () => {
  const schema = z.object({ a: z.number('a number, please') });
  for (const type of [schema, schema.refine(async () => true)]) {
    await assert.rejects(collect(Request.from('{"a":1}\n{"a":"x"}').jsonLines(type)), {
      status: 400,
      message: /line 2 .*a number, please/,
      issues: [{ message: 'a number, please', path: ['a'] }],
    });
  }
});

test('a type that cannot be read leaves the entity whole', async () => {
  const response = Response.from('1');
  await assert.rejects(collect(response.jsonLines(Map)), { code: 'ERR_NO_READER' });
  await assert.rejects(collect(response.jsonLines('Order')), TypeError);
  assert.equal(await response.text(), '1');
});
