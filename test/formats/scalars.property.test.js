import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseBigInt, parseBoolean, parseNumber } from '../../dist/formats/scalars.js';
import { check, mutated } from '../support/property.js';

test('a number that is printed reads back equal', () => {
  const numbers = fc.oneof(fc.double(), fc.double({ min: 2 ** 53, max: 1e22 }));
  check(fc.property(numbers, (value) => assert.equal(parseNumber(String(value)), value + 0)));
  check(fc.property(fc.bigInt(), (value) => assert.equal(parseBigInt(String(value)), value)));
});

test('damaged text gives a value or a documented error', () => {
  const texts = mutated(fc.constantFrom('-1.5e10', '9007199254740993', 'true', 'inf'), ['.', 'e', '-', '0', ' ']);
  const property = fc.property(texts, fc.constantFrom(parseNumber, parseBigInt, parseBoolean), (text, parse) => {
    try {
      parse(text);
    } catch (error) {
      assert.match(error.code, /^ERR_(ENTITY_MALFORMED|NO_CONTENT)$/);
    }
  });
  check(property, 1000);
});
