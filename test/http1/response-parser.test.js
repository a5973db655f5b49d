import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseAnswer } from '../support/answer-texts.js';
import { CHUNKED, scripted, sized, textOf } from '../support/upstreams.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const REFUSED = 'ERR_UPSTREAM_PROTOCOL';

/** The result for `text`, which must be the same whole, in single bytes, and cut in two at any place. */
function parseEveryWay(text, options) {
  const whole = parseAnswer([text], options);
  assert.deepEqual(parseAnswer([...text], options), whole);
  for (let at = 1; at < Math.min(text.length, 300); at++) {
    assert.deepEqual(parseAnswer([text.slice(0, at), text.slice(at)], options), whole);
  }
  return whole;
}

for (const [name, text, body, options] of [
  ['a length', sized('hello'), 'hello'],
  ['a length of 0', sized(''), ''],
  ['a length with zeros before it', `${OK}Content-Length: 002\r\n\r\nok`, 'ok'],
  ['the same length twice in one line', `${OK}Content-Length: 2, 2\r\n\r\nok`, 'ok'],
  ['chunks', `${CHUNKED}2\r\nhe\r\nA\r\nllo\r\n0\r\n\r\n\r\n0\r\n\r\n`, 'hello\r\n0\r\n\r\n'],
  ['extensions and trailers', `${CHUNKED}2;a="b\\"";c\r\nok\r\n000;d=e\r\nX-Sum: 1\r\n\r\n`, 'ok'],
  ['a coding in capitals', `${OK}transfer-encoding: CHUNKED\r\n\r\n0\r\n\r\n`, ''],
  ['no framing but the end of the connection', `${OK}\r\nhello`, 'hello'],
  ['HTTP/1.0 and no reason', 'HTTP/1.0 200\r\n\r\nhello', 'hello'],
  ['interim answers', `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n${sized()}`, 'ok'],
  ['204 and chunked', 'HTTP/1.1 204 None\r\nTransfer-Encoding: chunked\r\n\r\n', ''],
  ['304 and a length', 'HTTP/1.1 304 Same\r\nContent-Length: 9\r\n\r\n', ''],
  ['a length, to HEAD', `${OK}Content-Length: 9\r\n\r\n`, '', { headOnly: true }],
]) {
  test(`an answer with ${name} is read alike wherever it is split`, () => {
    const result = parseEveryWay(text, options);
    assert.deepEqual([result.end, result.body, result.overrun], ['whole', body, false]);
  });
}

for (const [name, text] of [
  ['another protocol and no end of line', `\x15\x03\x03${'x'.repeat(100)}`],
  ['an empty line first', `\r\n${sized()}`],
  ['another version', 'HTTP/2.0 200 OK\r\n\r\n'],
  ['a status of two digits', 'HTTP/1.1 20 OK\r\n\r\n'],
  ['a status of four digits', 'HTTP/1.1 2000 OK\r\n\r\n'],
  ['a status below 100', 'HTTP/1.1 099 OK\r\n\r\n'],
  ['a bare LF', 'HTTP/1.1 200 OK\nContent-Length: 0\n\n'],
  ['a bare CR', `${OK}A: b\rC: d\r\n\r\n`],
  ['a NUL in a value', `${OK}A: b\0\r\n\r\n`],
  ['a blank before a colon', `${OK}Content-Length : 0\r\n\r\n`],
  ['a folded line', `${OK}A: b\r\n c\r\n\r\n`],
  ['a header with no name', `${OK}: b\r\n\r\n`],
  ...['', '-1', '+1', '0x1', '1e1', '1 1', '1,', '1, 2', '9'.repeat(16)].map((length) => [
    `the length '${length}'`,
    `${OK}Content-Length: ${length}\r\n\r\n`,
  ]),
  ['two lengths', sized('ok', 'Content-Length: 1\r\n')],
  ['a length and a coding', sized('ok', 'Transfer-Encoding: chunked\r\n')],
  ['chunks in HTTP/1.0', CHUNKED.replace('1.1', '1.0')],
  ...['', 'gzip', 'gzip, chunked', 'identity', 'chunked\r\nTransfer-Encoding: chunked'].map((coding) => [
    `the coding ${JSON.stringify(coding)}`,
    `${OK}Transfer-Encoding: ${coding}\r\n\r\n`,
  ]),
  ...['', ' 1', '1 ', '-1', '0x1', 'g', '1;', '1;a="', '1;a\nb', 'f'.repeat(14)].map((line) => [
    `the chunk line ${JSON.stringify(line)}`,
    `${CHUNKED}${line}\r\na\r\n0\r\n\r\n`,
  ]),
  ['a chunk longer than its size', `${CHUNKED}1\r\nab\r\n0\r\n\r\n`],
  ['a chunk that ends in a bare CR', `${CHUNKED}1\r\na\r0\r\n\r\n`],
  ['a trailer that is no header', `${CHUNKED}0\r\n${OK}\r\n`],
  ['a switch of protocols', 'HTTP/1.1 101 Switching\r\nUpgrade: a\r\n\r\n'],
  ['an interim answer that announces a body', 'HTTP/1.1 100 Continue\r\nContent-Length: 1\r\n\r\na'],
]) {
  test(`an answer with ${name} is refused wherever it is split`, () => {
    assert.equal(parseEveryWay(text).end, REFUSED);
  });
}

const padded = (before, after) => (size) => before + 'a'.repeat(size - before.length - after.length) + after;

for (const [name, limit, answerOf] of [
  ['bytes of a head', 65_536, padded(`${OK}A: `, '\r\n\r\n')],
  ['bytes of a chunk line', 65_536, (size) => CHUNKED + padded('0;', '\r\n')(size) + '\r\n'],
  ['bytes of trailers', 65_536, (size) => `${CHUNKED}0\r\n${padded('A: ', '\r\n\r\n')(size)}`],
  ['interim answers', 100, (count) => 'HTTP/1.1 102 Wait\r\n\r\n'.repeat(count) + sized()],
]) {
  test(`${limit} ${name} are allowed, and no more`, () => {
    for (const split of [(text) => [text], (text) => text.match(/[^]{1,1000}/g)]) {
      assert.equal(parseAnswer(split(answerOf(limit))).end, 'whole');
      assert.equal(parseAnswer(split(answerOf(limit + 1))).end, REFUSED);
    }
  });
}

test('small extensions may come with any number of chunks, and large ones are bounded together', () => {
  const answerOf = (size) => `${CHUNKED}${`1;${'a'.repeat(size)}\r\nx\r\n`.repeat(2000)}0\r\n\r\n`;
  assert.equal(parseAnswer([answerOf(100)]).body.length, 2000);
  assert.equal(parseAnswer([answerOf(1000)]).end, REFUSED);
});

// At this size a quadratic match takes hours, so the test needs no clock.
const LONG = 1 << 20;
for (const [name, text] of [
  ['blanks in a reason', `HTTP/1.1 200 ${' '.repeat(LONG)}\0\r\n\r\n`],
  ['a name with no colon', `${OK}${'a'.repeat(LONG)}\r\n\r\n`],
  ['blanks in a value', `${OK}A:${' '.repeat(LONG)}\0\r\n\r\n`],
  ['many lines', `${OK}${'a:\r\n'.repeat(LONG / 4)}\0\r\n\r\n`],
  ['a list of lengths', `${OK}Content-Length: ${'1, '.repeat(LONG / 4)}2\r\n\r\n`],
  ['digits of a size', `${CHUNKED}${'0'.repeat(LONG)}\0\r\n`],
  ['blanks after an extension', `${CHUNKED}1;a${' '.repeat(LONG)}\0\r\n`],
  ['many extensions', `${CHUNKED}1${' ; a = b'.repeat(LONG / 8)}\0\r\n`],
  ['an open quotation', `${CHUNKED}1;a="${'\\";a='.repeat(LONG / 8)}\r\n`],
]) {
  test(`${name} before a fault take linear time`, { timeout: 60_000 }, () => {
    assert.equal(parseAnswer([text], { maxHeadSize: 2 * LONG }).end, REFUSED);
  });
}

for (const [name, text] of [
  ['lines that end in LF', 'HTTP/1.1 200 OK\nA: 1 2\r\nContent-Length: 2\n\nok'],
  ['empty lines before the status line', `\r\n\n\r\n${sized('ok', 'A: 1 2\r\n')}`],
  ['an empty line after an interim answer', `HTTP/1.1 100 Continue\r\n\r\n\r\n${sized('ok', 'A: 1 2\r\n')}`],
  ['padded chunk sizes', `${OK}A: 1 2\r\nTransfer-Encoding: chunked\r\n\r\n2 \t\r\nok\r\n0  \r\n\r\n`],
  ['a space before a colon', sized('ok', 'A \t: 1 2\r\n')],
  ['folded lines', sized('ok', 'A:\r\n 1\r\n\t 2\r\n \r\n')],
]) {
  test(`an answer with ${name} is read clean with lenient, and its refusal says so`, async (t) => {
    const { head, body, end } = parseEveryWay(text, { lenient: true });
    assert.deepEqual([head.fields.slice(0, 2), body, end], [['A', '1 2'], 'ok', 'whole']);
    assert.equal(await textOf((await scripted(t, text, { lenient: true })).client), 'ok');
    await assert.rejects(textOf((await scripted(t, text)).client), { code: REFUSED, message: /lenient/ });
  });
}

test('empty lines before the status line count against maxHeadSize', () => {
  assert.equal(parseEveryWay('\r\n'.repeat(51), { lenient: true, maxHeadSize: 100 }).end, REFUSED);
});

for (const text of [
  ...['\r', ' \r\n', 'ok\r\n'].map((before) => before + sized()),
  ...[
    'Content-Length : 2',
    'Content-Length:\r\n 2',
    'A: 1\r\n Content-Length: 2',
    'Transfer-Encoding\t: chunked',
    ' A: 1',
    'A B: 1',
    'A: 1\rB: 2',
  ].map((lines) => `${OK}${lines}\r\n\r\nok`),
  ...['2\nok\r\n0\r\n\r\n', '2\r\nok\n0\r\n\r\n', '1 2\r\nok\r\n', '0\r\n\n', '0\r\nA : 1\r\n\r\n'].map(
    (rest) => CHUNKED + rest,
  ),
]) {
  test(`lenient does not guess at ${JSON.stringify(text)}`, () => {
    assert.equal(parseEveryWay(text, { lenient: true }).end, REFUSED);
  });
}
