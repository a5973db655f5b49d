import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatForm } from '../../dist/formats/form.js';
import { parseForm } from '../support/parsers.js';

const parse = (text, charset, onMalformed = 'error', maxFields = 10) =>
  [...parseForm(Buffer.from(text, 'latin1'), charset, onMalformed, maxFields)].flat();

for (const [rule, text, fields, charset] of [
  ['may be empty', '', []],
  ['keeps repeats and their order', 'a=1&b=2&a=3', ['a', '1', 'b', '2', 'a', '3']],
  ['may lack names and values', '&a&=b&&c=&=', ['a', '', '', 'b', 'c', '', '', '']],
  ['is split before it is unescaped, once', 'a%3Db=c=%26+%2b%2541', ['a=b', 'c=& +%41']],
  ['keeps a percent sign that starts no escape', 'a=100%&b=%zz%4&c=%', ['a', '100%', 'b', '%zz%4', 'c', '%']],
  ['keeps a leading question mark', '?a=1', ['?a', '1']],
  ['holds any name as data', '__proto__=1', ['__proto__', '1']],
  ['mixes raw and escaped bytes', 'a=\xc3%A9%EF%BF%BD', ['a', 'é\ufffd']],
  ['follows a mark at its start, and only there', '\xef\xbb\xbfa=%EF%BB%BF%C3%A9', ['a', '\ufeffé'], 'latin1'],
  ['is read in a single-byte charset', '%FF%FE=%80', ['ÿþ', '€'], 'windows-1252'],
  ['is read in a double-byte charset', 'a=%83A%95%5C', ['a', 'ア表'], 'Shift_JIS'],
  ['is read in a charset with shifts', 'a=%1B%24B%24%22%1B%28B', ['a', 'あ'], 'iso-2022-jp'],
]) {
  test(`a form ${rule}`, () => assert.deepEqual(parse(text, charset), fields));
}

test('escapes that are invalid in the charset are an error, or U+FFFD on request', () => {
  for (const text of ['a=%E9', '%E9=a', 'a=\xe9', 'a=%C3&%A9']) {
    assert.throws(() => parse(text), { code: 'ERR_ENTITY_MALFORMED' });
  }
  assert.deepEqual(parse('a=%E9', undefined, 'replace'), ['a', '\ufffd']);
});

test('a form in UTF-16 or an unknown charset is refused', () => {
  for (const [text, charset] of [['a=1', 'utf-16'], ['\xff\xfea\0'], ['a=1', 'klingon']]) {
    assert.throws(() => parse(text, charset), { code: 'ERR_UNSUPPORTED_CHARSET' });
  }
});

test('a field beyond the limit is refused by the name of the limit', () => {
  assert.equal(parse('a&&b&', undefined, 'error', 2).length, 4);
  const expected = { code: 'ERR_ENTITY_TOO_LARGE', message: /limits\.formFields/ };
  assert.throws(() => parse('a&b&c', undefined, 'error', 2), expected);
});

test('a form is written in its charset or refused', () => {
  const form = new URLSearchParams({ 'a b': 'é&\n*' });
  assert.equal(formatForm(form, undefined), 'a+b=%C3%A9%26%0A*');
  assert.equal(formatForm(form, 'ISO-8859-1'), 'a+b=%E9%26%0A*');
  for (const charset of ['us-ascii', 'utf-16', 'big5', 'klingon']) {
    assert.throws(() => formatForm(form, charset), { code: 'ERR_UNSUPPORTED_CHARSET' });
  }
});
