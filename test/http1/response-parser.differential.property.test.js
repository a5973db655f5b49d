import assert from 'node:assert/strict';
import http from 'node:http';
import { Duplex } from 'node:stream';
import { test } from 'node:test';
import { HeaderMap } from 'entity-stream';
import fc from 'fast-check';
import { answers, damagedAnswers, parseAnswer } from '../support/answer-texts.js';
import { check, mutated, splits } from '../support/property.js';
import { CHUNKED } from '../support/upstreams.js';

/** What node:http makes of `pieces`, or `undefined` if it does not take them for a whole answer. */
function parseWithNode(pieces, insecureHTTPParser = false) {
  return new Promise((resolve) => {
    const rest = [...pieces];
    const socket = new Duplex({
      read: () => setImmediate(() => socket.push(rest.shift() ?? null)),
      write: (bytes, encoding, done) => done(),
    });
    const request = http.get({ createConnection: () => socket, insecureHTTPParser }, (res) => {
      let body = '';
      res.setEncoding('latin1').on('data', (text) => (body += text));
      res.on('error', () => resolve(undefined));
      res.on('end', () => resolve({ status: res.statusCode, fields: res.rawHeaders, body }));
    });
    request.on('error', () => resolve(undefined));
    request.on('close', () => request.res ?? resolve(undefined));
  });
}

/**
 * `text` as bytes for node:http, with a space for each tab after a coding. Both are blanks (RFC 9110, 5.5), but
 * node:http takes such a tab for part of the coding's name, and then gives the framing of the chunks as the body.
 */
function bytesForNode(text) {
  return Buffer.from(text.replace(/(?<=\ntransfer-encoding:[^\r\n]*)\t(?=[ \t]*\r?\n)/gi, ' '), 'latin1');
}

/** What this parser accepts and node:http may refuse, each with its reason and an example. */
const EXCEPTIONS = [
  {
    reason: 'an interim answer never ends the exchange, whatever it says of the connection (RFC 9110, 15.2)',
    pattern: /HTTP\/1\.0 1\d\d|HTTP\/1\.1 1\d\d[^\r]*\r\n(?:[^\r]+\r\n)*connection:/i,
    example: 'HTTP/1.1 100 Continue\r\nConnection: close\r\n\r\nHTTP/1.1 204 None\r\n\r\n',
  },
  {
    reason: 'a length that is repeated with the same value is that length (RFC 9110, 8.6)',
    pattern: /\ncontent-length:(?:[^\r]*,|(?:[^\r]+\r\n)+content-length:)/i,
    example: 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 1\r\n\r\na',
  },
  {
    reason: 'blanks may stand around the ; and = of a chunk extension (RFC 9112, 7.1.1)',
    pattern: /\n[\da-f]+(?=[ \t]*;)[^\r]*?(?:[ \t][;=]|[;=][ \t])/i,
    example: `${CHUNKED}1 ; a = b\r\na\r\n0\r\n\r\n`,
  },
  {
    reason: 'a tab is a blank after a length as after any other value (RFC 9110, 5.5)',
    pattern: /\ncontent-length:[^\r]*\t *\r/i,
    example: 'HTTP/1.1 200 OK\r\nContent-Length: 1\t\r\n\r\na',
  },
  {
    reason: 'trailers are dropped, so one with the name of a framing header frames nothing (RFC 9110, 6.5.1)',
    pattern: /\n0+(?:;[^\r]*)?\r\n(?:[^\r]+\r\n)*(?:content-length|transfer-encoding):/i,
    example: `${CHUNKED}0\r\nContent-Length: 3\r\n\r\n`,
  },
];

async function compare(text, split) {
  const { head, body, end, overrun } = parseAnswer(split(Buffer.from(text, 'latin1')));
  if (end !== 'whole') return 'refused';
  // node:http goes on to parse bytes beyond the end, which here only close the connection.
  if (overrun) return compare(text.slice(0, -1), split);
  const theirs = await parseWithNode(split(bytesForNode(text)));
  if (theirs !== undefined) {
    assert.deepEqual({ status: head.status, fields: head.fields, body }, theirs);
    return 'equal';
  }
  assert.ok(
    EXCEPTIONS.some(({ pattern }) => pattern.test(text)),
    `only this parser accepts ${JSON.stringify(text)}`,
  );
  return 'excepted';
}

test('valid answers read as they do in node:http', () =>
  check(fc.asyncProperty(answers, splits(), async ({ text }, split) => (await compare(text, split)) === 'equal')));

test('a damaged answer is refused, read as in node:http, or a listed exception', async () => {
  const seen = new Set();
  await check(
    fc.asyncProperty(damagedAnswers, splits(), async (text, split) => void seen.add(await compare(text, split))),
    1000,
  );
  assert.ok(seen.has('refused') && seen.has('equal'));
});

test('lenient reads what is strictly valid as before, and ends a body where a lenient node:http does', async () => {
  const sloppy = mutated(
    answers.map(({ text }) => text),
    ['\n', ' ', '\r\n ', '\t'],
  );
  const withLineFeeds = answers.map(({ text }) =>
    text.replace(/^.*?\r\n\r\n/s, (head) => head.replaceAll('\r\n', '\n')),
  );
  let compared = 0;
  const property = fc.asyncProperty(fc.oneof(damagedAnswers, sloppy, withLineFeeds), async (text) => {
    const [strict, lenient] = [parseAnswer([text]), parseAnswer([text], { lenient: true })];
    if (strict.end === 'whole') return assert.deepEqual(lenient, strict);
    if (lenient.end !== 'whole' || lenient.overrun) return;
    // What it passes on is valid.
    assert.doesNotThrow(
      () => new HeaderMap(lenient.head.fields.flatMap((name, i, all) => (i % 2 ? [] : [[name, all[i + 1]]]))),
    );
    const theirs = await parseWithNode([bytesForNode(text)], true);
    if (theirs === undefined) return;
    // Where a head ends early, a line that was changed for node:http stands in the body.
    const [ourBody, theirBody] = [lenient.body, theirs.body].map((body) => bytesForNode(`\n${body}`));
    assert.deepEqual([lenient.head.status, ourBody], [theirs.status, theirBody]);
    compared++;
  });
  await check(property, 1000);
  assert.ok(compared > 0);
});

test('a tab after chunked is a blank', async () => {
  const text = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\t\r\n\r\n1\r\na\r\n0\r\n\r\n';
  assert.equal(parseAnswer([text]).body, 'a');
  assert.equal(parseAnswer([text.replace('\t\r', '\t')], { lenient: true }).body, 'a');
  assert.equal(await compare(text, (bytes) => [bytes]), 'equal');
});

for (const { reason, pattern, example } of EXCEPTIONS) {
  test(reason, () => {
    assert.match(example, pattern);
    assert.equal(parseAnswer([example]).end, 'whole');
  });
}
