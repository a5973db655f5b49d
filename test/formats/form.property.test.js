import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatForm } from '../../dist/formats/form.js';
import { parseForm } from '../support/parsers.js';
import { check, mutated } from '../support/property.js';

const fieldsOf = (unit) => fc.array(fc.tuple(fc.string({ unit }), fc.string({ unit })), { maxLength: 5 });
const parse = (text, charset, onMalformed) => [...parseForm(Buffer.from(text), charset, onMalformed, Infinity)];

for (const [charset, unit] of [
  [undefined, 'binary'],
  ['windows-1252', fc.constantFrom(...'a1 +&=%?\n\0éÿþ€')],
]) {
  test(`a form written in ${charset ?? 'UTF-8'} reads back equal`, () => {
    const property = fc.property(fieldsOf(unit), (fields) => {
      assert.deepEqual(parse(formatForm(new URLSearchParams(fields), charset), charset, 'error'), fields);
    });
    check(property);
  });
}

test('a damaged form reads as URLSearchParams reads it, or is malformed where that has U+FFFD', () => {
  const samples = fc.constantFrom('a=1&b=%C3%A9+x&a=%F0%9F%90%8E', 'q=%25%26&&=');
  const property = fc.property(mutated(samples, ['%', '&', '=', '+', '%FF', '%2']), (text) => {
    const fields = parse(text, undefined, 'replace');
    assert.deepEqual(fields, [...new URLSearchParams(`&${text}`)]);
    if (!fields.join().includes('\ufffd')) assert.deepEqual(parse(text, undefined, 'error'), fields);
    else assert.throws(() => parse(text, undefined, 'error'), { code: 'ERR_ENTITY_MALFORMED' });
  });
  check(property, 1000);
});
