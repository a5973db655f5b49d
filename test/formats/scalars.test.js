import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseBigInt, parseBoolean, parseNumber } from '../../dist/formats/scalars.js';

const MALFORMED = { code: 'ERR_ENTITY_MALFORMED' };

for (const [parse, value, texts] of [
  [parseNumber, 5, ['5', '+5', '5.', '5.00', '005', ' \t5\r\n', '.5e1', '50E-1']],
  [parseNumber, 1e10, ['1.0E10', '1e+10']],
  [parseNumber, -0, ['-0', '-0.0']],
  [parseNumber, 2 ** 64, ['18446744073709551616', '018446744073709551616.0', String(2 ** 64)]],
  [parseNumber, Infinity, ['inf', '+Inf', 'INFINITY', '∞']],
  [parseNumber, -Infinity, ['-inf', '-Infinity']],
  [parseNumber, NaN, ['NaN', 'nan', '-nan']],
  [parseBoolean, true, ['true', 'True', ' TRUE\n', '1']],
  [parseBoolean, false, ['false', 'FALSE', '0']],
  [parseBigInt, 9007199254740993n, ['9007199254740993', ' +09007199254740993.0\n']],
  [parseBigInt, -7n, ['-7']],
]) {
  test(`${parse.name} reads ${JSON.stringify(texts)}`, () => {
    for (const text of texts) assert.equal(parse(text), value);
  });
}

for (const [parse, texts] of [
  [parseNumber, ['0x10', '0b1', '1,5', '1_000', '1 000', '42 apples', '.', '-', '1e', '--1', '1\n2', 'infinit', '５']],
  [parseBoolean, ['yes', 'no', 'null', '2', '10', 'truely', '"true"']],
  [parseBigInt, ['0x10', '1.5', '1e3', '5n', '-', 'NaN']],
]) {
  test(`${parse.name} guesses at nothing`, () => {
    for (const text of texts) assert.throws(() => parse(text), MALFORMED, text);
  });

  test(`${parse.name} finds no content in blanks`, () => {
    for (const text of ['', ' \r\n']) assert.throws(() => parse(text), { name: 'NoContentError' });
  });

  test(`${parse.name} refuses a long text in few words`, () => {
    assert.throws(() => parse(`${'1'.repeat(1e6)}x`), { ...MALFORMED, message: /^.{1,150}$/ });
  });
}

test('a number that would change is refused with a way out', () => {
  for (const text of ['9007199254740993', '-9007199254740993.0', '1e309', '-1e309', '9'.repeat(400)]) {
    assert.throws(() => parseNumber(text), { ...MALFORMED, message: /Read it as BigInt/ });
  }
});

test('a BigInt has at most 10,000 digits', () => {
  assert.equal(parseBigInt('9'.repeat(10_000)), 10n ** 10_000n - 1n);
  assert.throws(() => parseBigInt('9'.repeat(10_001)), { code: 'ERR_ENTITY_TOO_LARGE', message: /10000 digits/ });
});
