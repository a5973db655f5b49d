import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Request } from 'entity-stream';
import { collect, latin1, MULTIPART } from '../../support/sequences.js';

const { raw } = String;

async function namesOf(value, encode = Buffer.from) {
  const body = encode(`--b\r\nContent-Disposition: ${value}\r\n\r\n\r\n--b--`);
  const [names] = await collect(Request.from(body, { headers: MULTIPART }).parts(), (part) => [
    part.name,
    part.filename,
  ]);
  return names;
}

for (const [value, name, filename] of [
  ['form-data; name=""; filename=""', '', ''],
  ['Form-Data ;FILENAME = my file.txt ;; Name = "a" ;', 'a', 'my file.txt'],
  ['attachment; filename="a.txt"; size=3', undefined, 'a.txt'],
  ['inline', undefined, undefined],
  ['form-data; name="größe"; filename="写真 😀.png"', 'größe', '写真 😀.png'],
  ['form-data; name="a; filename=b"', 'a; filename=b', undefined],
  ['form-data; name="%22a%0D%0A"; filename="5%20%2.txt"', '"a\r\n', '5%20%2.txt'],
  [raw`form-data; name="a\"b\\c"; filename="\"; x=\""`, raw`a"b\c`, '"; x="'],
  [raw`form-data; name="f"; filename="\\host\new\a.txt"`, 'f', raw`\\host\new\a.txt`],
  [raw`form-data; name="a\"; filename="b\"`, 'a\\', 'b\\'],
  [`form-data; name=f; filename*=UTF-8'de'%C3%A4%2522.txt; filename="a.txt"`, 'f', 'ä%22.txt'],
  [`form-data; name*=utf-8''%C3%A4; filename*="iso-8859-1''%e4"`, 'ä', 'ä'],
  ['form-data; name="f"; filename="../../etc/passwd"', 'f', '../../etc/passwd'],
]) {
  test(`the names in ${value}`, async () => assert.deepEqual(await namesOf(value), [name, filename]));
}

test('a name that is not UTF-8 is Latin-1', async () => {
  assert.deepEqual(await namesOf('form-data; name="é"; filename="Maß.txt"', latin1), ['é', 'Maß.txt']);
});

for (const [value, pattern] of [
  ['form-data; name=a; NAME="b"', /"name" twice/],
  ['form-data; name="a"; filename="b"; filename="c"', /"filename" twice/],
  [`form-data; filename*=utf-8''a; filename*=utf-8''b`, /"filename\*" twice/],
  ['form-data; name=a\r\ncontent-disposition: form-data; name=b', /Content-Disposition twice/],
  ['form-data; name=a; filename*0="b"; filename*1=".exe"', /"filename\*0"/],
  ...[
    'name="a"',
    'form-data; name="a',
    'form-data; name="a"b',
    'form-data; name=a"b',
    'form-data; filename',
    'form-data; name="a", filename="b"',
  ].map((text) => [text, /cannot be read/]),
  ...['a.txt', `utf-8''%ff`, `utf-8''%4`, `morse''a`].map((text) => [
    `form-data; filename*=${text}`,
    /filename\* that cannot be decoded/,
  ]),
]) {
  test(`${JSON.stringify(value)} is refused`, () =>
    assert.rejects(namesOf(value), (error) => {
      assert.deepEqual([error.status, error.code], [400, 'ERR_ENTITY_MALFORMED']);
      assert.match(error.message, pattern);
      assert.match(error.message, /part 1/);
      return true;
    }));
}
