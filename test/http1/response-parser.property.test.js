import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { answers, damagedAnswers, parseAnswer } from '../support/answer-texts.js';
import { check, splits } from '../support/property.js';

const bytesOf = (text) => Buffer.from(text, 'latin1');

test('a written answer reads back equal, wherever it is split', () =>
  check(
    fc.property(answers, splits(), ({ text, ...written }, split) => {
      const { head, body, end, overrun } = parseAnswer(split(bytesOf(text)));
      assert.deepEqual({ status: head.status, reason: head.reason, fields: head.fields, body }, written);
      assert.deepEqual([end, overrun], ['whole', false]);
    }),
  ));

test('any bytes give an answer or ERR_UPSTREAM_PROTOCOL, and the same wherever they are split', () => {
  const texts = fc.oneof({ arbitrary: damagedAnswers, weight: 5 }, fc.string({ unit: 'binary-ascii', size: 'large' }));
  const options = fc.record({
    headOnly: fc.boolean(),
    lenient: fc.boolean(),
    maxHeadSize: fc.constantFrom(60, 120, 65_536, 65_536),
  });
  return check(
    fc.property(texts, splits(), options, (text, split, options) => {
      assert.deepEqual(parseAnswer(split(bytesOf(text)), options), parseAnswer([text], options));
    }),
    1000,
  );
});

test('no part of an answer with a length or chunks is taken for the whole', () =>
  check(
    fc.property(answers, fc.nat(), ({ text, fields }, where) => {
      fc.pre(fields.includes('Content-Length') || fields.includes('Transfer-Encoding'));
      assert.equal(parseAnswer([text.slice(0, where % text.length)]).end, 'cut');
    }),
  ));
