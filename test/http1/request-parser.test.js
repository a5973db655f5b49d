import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseRequest } from '../support/request-texts.js';

const POST = 'POST / HTTP/1.1\r\nHost: a\r\n';
const CHUNKED = `${POST}Transfer-Encoding: chunked\r\n\r\n`;

/** The result for `text`, which must be the same whole, in single bytes, and cut in two at any place. */
function parseEveryWay(text) {
  const whole = parseRequest([text]);
  assert.deepEqual(parseRequest([...text]), whole);
  for (let at = 1; at < text.length; at++) assert.deepEqual(parseRequest([text.slice(0, at), text.slice(at)]), whole);
  return whole;
}

for (const [name, text, expected] of [
  ['any method', 'M-search! /x HTTP/1.1\r\nHost: a\r\n\r\n', { method: 'M-search!', target: '/x', persistent: true }],
  ['empty lines first', `\r\n\r\n${POST}\r\n`, { length: 0 }],
  ['bytes outside ASCII', 'GET /\xe9 HTTP/1.0\r\nA: \xa0\xff\r\n\r\n', { target: '/\xe9', fields: ['A', '\xa0\xff'] }],
  ['HTTP/1.0', 'GET / HTTP/1.0\r\nExpect: x\r\n\r\n', { persistent: false, expectsContinue: false }],
  ['HTTP/1.0 and keep-alive', 'GET / HTTP/1.0\r\nConnection: a, Keep-Alive\r\n\r\n', { persistent: true }],
  ['close among others', `${POST}Connection: a\r\nConnection: CLOSE\r\n\r\n`, { persistent: false }],
  ['OPTIONS *', 'OPTIONS * HTTP/1.1\r\nHost: a\r\n\r\n', { target: '*' }],
  [
    'a padded length',
    `${POST}content-LENGTH: \t002 \r\nExpect: 100-Continue\r\n\r\nhi`,
    { length: 2, expectsContinue: true },
  ],
  ['chunks and trailers', `${CHUNKED}2;a="b"\r\nhi\r\n0\r\nA: b\r\n\r\n`, { length: -1 }],
]) {
  test(`a request with ${name} is read alike wherever it is split, and no further`, () => {
    const { end, head, rest } = parseEveryWay(`${text}next`);
    assert.deepEqual([end, rest, head], ['whole', 'next', { ...head, ...expected }]);
  });
}

const lines = (name, values) => values.map((value) => `${POST}${name}: ${value}\r\n\r\n`);
for (const [status, texts] of Object.entries({
  400: [
    '\x16\x03\x01\x02',
    'GET /\r\n',
    ...['GET  /', ' GET /', 'GET\t/', 'GET /a b', 'GET /\x7f', 'GET a', 'GET *', 'G(T /'].map(
      (start) => `${start} HTTP/1.1\r\nHost: a\r\n\r\n`,
    ),
    ...['http/1.1', 'HTTP/1.1 ', 'HTTP/1.10', 'HTTP/1'].map((version) => `GET / ${version}\r\nHost: a\r\n\r\n`),
    'GET / HTTP/1.1\r\n\r\n',
    'GET / HTTP/1.1\nHost: a\n\n',
    `\n${POST}\r\n`,
    'POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n',
    ...['A : b', ' A: b', ': b', 'A', 'A: b\rC: d', 'A: b\nC: d', 'A: \0', '\xe9: b'].map(
      (line) => `${POST}${line}\r\n\r\n`,
    ),
    ...lines('Content-Length', [
      '',
      '-1',
      '+1',
      '0x1',
      '1 1',
      '1, 1',
      '1\r\nContent-Length: 1',
      '9'.repeat(16),
      '1\r\nTransfer-Encoding: chunked',
    ]),
    ...lines('Transfer-Encoding', [
      '',
      'gzip',
      'chunked, gzip',
      'chunked,',
      ',chunked',
      'chunked, chunked',
      'xchunked',
      'chunked\xa0',
      'chunked;a=b',
    ]),
    ...['', ' 1', '1 ', '-1', '0x1', '1;', '1;a\nb', 'f'.repeat(14)].map(
      (line) => `${CHUNKED}${line}\r\na\r\n0\r\n\r\n`,
    ),
    ...['1\na\r\n', '1\r\na\n', '1\r\nab\r\n', '0\r\n\n', '0\r\nA: b\n\r\n', '0\r\nGET / HTTP/1.1\r\n'].map(
      (rest) => CHUNKED + rest,
    ),
  ],
  417: lines('Expect', ['200-ok']),
  501: [
    'CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n',
    ...lines('Transfer-Encoding', ['gzip, chunked', 'a\r\nTransfer-Encoding: chunked']),
  ],
  505: ['0.9', '1.2', '2.0'].map((version) => `GET / HTTP/${version}\r\n`),
})) {
  for (const text of texts) {
    test(`${JSON.stringify(text)} is a ${status} wherever it is split`, () => {
      assert.equal(parseEveryWay(text).end, Number(status));
    });
  }
}

const padded = (before, after) => (size) => before + 'a'.repeat(size - before.length - after.length) + after;
for (const [name, status, textOf] of [
  ['a head', 431, padded(`${POST}A: `, '\r\n\r\n')],
  ['a chunk line', 413, (size) => `${CHUNKED}${padded('0;', '\r\n')(size)}\r\n`],
  ['trailers', 431, (size) => `${CHUNKED}0\r\n${padded('A: ', '\r\n\r\n')(size)}`],
]) {
  test(`${name} may have maxHeadSize bytes, and one more is a ${status}`, () => {
    assert.deepEqual(
      [200, 201].map((size) => parseRequest([textOf(size)], 200).end),
      ['whole', status],
    );
  });
}

// At this size a quadratic parser takes hours, so the test needs no clock.
const LONG = 1 << 20;
for (const [name, text] of [
  ['a method', `${'A'.repeat(LONG)}\0\r\n`],
  ['empty lines', `${'\r\n'.repeat(LONG / 2)}\0`],
  ['repeats of Connection', `${POST}${'Connection: a\r\n'.repeat(LONG / 16)}Expect: a\r\n\r\n`],
  ['blanks in a list', `${POST}Expect: a${' '.repeat(LONG)}b\r\n\r\n`],
]) {
  test(`a megabyte of ${name} takes linear time, whole or dribbled`, { timeout: 120_000 }, () => {
    for (const pieces of [[text], text.match(/[^]{1,4}/g)]) assert.ok(parseRequest(pieces, 2 * LONG).end >= 400);
  });
}
