import assert from 'node:assert/strict';
import { test } from 'node:test';
import { NoContentError } from 'entity-stream';
import { answerDocumentOf, documentOf } from '../../support/json.js';

const MALFORMED = { code: 'ERR_ENTITY_MALFORMED', status: 400 };
const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

for (const [text, fault] of [
  ['{"a":1,}', 'expected a name in double quotes at position 7 (line 1, column 8), found "}"'],
  ['{\n  "é€": tru\n}', 'expected a value at position 10 (line 2, column 9), found "tru\\n}"'],
  ['[1,]', 'expected a value at position 3'],
  ['{"a" 1}', "expected ':' at position 5"],
  ['{"a":1]', "expected ',' or '}' at position 6"],
  ['[1', "expected ',' or ']' at position 2 (line 1, column 3), found the end of the text"],
  ['{} {}', 'expected the end of the text at position 3'],
  ['1\0', 'expected the end of the text at position 1'],
  [' \n', 'expected a value at position 2'],
  ['[-01]', "expected ',' or ']' at position 3"],
  ['-x', 'expected a digit at position 1'],
  ['2.e1', 'expected a digit at position 2'],
  ['2e+', 'expected a digit at position 3'],
  ['"a\nb"', 'control character at position 2'],
  ['"\\a"', 'after a backslash at position 2'],
  ['"\\u00g0"', 'expected a hexadecimal digit at position 5'],
]) {
  test(`${JSON.stringify(text)} is refused with its position`, () =>
    assert.rejects(documentOf(text), (error) => {
      assert.deepEqual({ code: error.code, status: error.status }, MALFORMED);
      assert.ok(error.message.includes(fault), error.message);
      return true;
    }));
}

test('a control, a quote or a wrong escape is found at every offset of a long string', async () => {
  const offsets = [0, 250, 1280, 70_000].flatMap((first) => Array.from({ length: 48 }, (_, i) => first + i));
  for (const offset of offsets) {
    const around = (middle) => `"${'x'.repeat(offset)}${middle}${'x'.repeat(2000)}"`;
    for (const [fault, distance] of [
      ['\x1f', 1],
      ['\0', 1],
      ['"', 2],
      ['\\x', 2],
    ]) {
      await assert.rejects(documentOf(around(fault)), { message: new RegExp(` position ${offset + distance} `) });
    }
    assert.equal((await documentOf(around('\\"é'))).get([]), JSON.parse(around('\\"é')));
  }
});

test('the bytes of an earlier text never complete a later one', async () => {
  const whole = `{"a":[true,false,null,-1.5e+3,"\\u00e9\\n${'x'.repeat(400)}"]}`;
  for (let length = 1; length < whole.length; length++) {
    await documentOf(whole);
    await assert.rejects(documentOf(whole.slice(0, length)), MALFORMED);
  }
});

test('an empty entity, or a byte-order mark alone, is no content', async () => {
  for (const body of [null, '', '\ufeff']) await assert.rejects(answerDocumentOf(body), NoContentError);
});

test('nesting is held to limits.jsonDepth', async () => {
  const tooDeep = { code: 'ERR_ENTITY_TOO_LARGE', status: 413, message: /limits\.jsonDepth/ };
  assert.equal(String(await documentOf(nested(1024))), nested(1024));
  await assert.rejects(documentOf(nested(1025)), tooDeep);
  await assert.rejects(documentOf('{"a":{}}', { limits: { jsonDepth: 1 } }), tooDeep);
  assert.equal((await documentOf('7', { limits: { jsonDepth: 0 } })).get([]), 7);
});

test('with no limit, any depth is read, changed and written without recursion', async () => {
  const depth = 30_000;
  const document = await documentOf(nested(depth), { limits: { jsonDepth: Infinity } });
  document.set(Array(depth).fill(0), 1);
  assert.equal(String(document), `${'['.repeat(depth)}1${']'.repeat(depth)}`);
});
