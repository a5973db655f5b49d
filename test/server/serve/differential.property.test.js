import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { after, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { serve } from 'entity-stream';
import fc from 'fast-check';
import { check, splits } from '../../support/property.js';
import { damagedRequests, parseRequest, requests } from '../../support/request-texts.js';

const CHUNKED = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
/** It shows that both servers have found the same end of the request before it. */
const NEXT = 'GET /next HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';

/** What `serve` accepts and node:http may refuse, each with its reason and an example. */
const EXCEPTIONS = [
  {
    reason: 'a method is any token, and node:http has a list (RFC 9110, 9.1)',
    applies: (text) => !http.METHODS.includes(text.trimStart().split(' ')[0]) || /^\s*(PRI|SOURCE) /.test(text),
    example: 'BREW / HTTP/1.1\r\nHost: a\r\n\r\n',
  },
  {
    reason: 'a target may have bytes outside ASCII, which real clients send',
    applies: (text) => /^\s*\S+ [^ ]*[\x80-\xff]/.test(text),
    example: 'GET /\xe9 HTTP/1.1\r\nHost: a\r\n\r\n',
  },
  {
    reason: 'blanks may stand around the ; and = of a chunk extension (RFC 9112, 7.1.1)',
    applies: (text) => /\n[\da-f]+(?=[ \t]*;)[^\r]*?(?:[ \t][;=]|[;=][ \t])/i.test(text),
    example: `${CHUNKED}1 ; a = b\r\na\r\n0\r\n\r\n`,
  },
  {
    reason: 'a tab is a blank after a length or a coding as after any other value (RFC 9110, 5.5)',
    applies: (text) => /\n(?:content-length|transfer-encoding):[^\r]*\t *\r/i.test(text),
    example: 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\t\r\n\r\na',
  },
  {
    reason: 'trailers are dropped, so one with the name of a framing header frames nothing (RFC 9110, 6.5.1)',
    applies: (text) => /\n0+(?:;[^\r]*)?\r\n(?:[^\r]+\r\n)*(?:content-length|transfer-encoding):/i.test(text),
    example: `${CHUNKED}0\r\nContent-Length: 3\r\n\r\n`,
  },
];

/** The requests that each server has read whole. */
let read;
const ours = await serve(
  async (request) => {
    const seen = read.ours;
    const body = Buffer.from(await request.stream().readAll()).toString('latin1');
    seen.push({ method: request.method, url: request.url, fields: [...request.headers].flat(), body });
  },
  { onError() {} },
);
const theirs = http.createServer((req, res) => {
  const seen = read.theirs;
  // In the order of the requests, of which a later one may end first.
  const reading = buffer(req).catch(() => {});
  seen.done = Promise.all([reading, seen.done]).then(([body]) => {
    if (body)
      seen.requests.push({ method: req.method, url: req.url, fields: req.rawHeaders, body: body.toString('latin1') });
    res.end();
  });
});
await once(theirs.listen(0, '127.0.0.1'), 'listening');
after(() => (ours.destroy(), theirs.close()));

async function say(port, pieces) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
  const closed = new Promise((resolve) => socket.resume().on('close', resolve));
  for (const piece of pieces) await turn(socket.write(piece));
  // Both have had their turns to read all of it, and one may be waiting for more.
  for (let i = 0; i < 10 && !socket.destroyed; i++) await turn();
  socket.end();
  await closed;
}

/** A comparison that a time limit has interrupted goes on, and must not meet the next one. */
let running = Promise.resolve();
function compare(text, split) {
  running = running.catch(() => {}).then(() => compareAlone(text, split));
  return running;
}

async function compareAlone(text, split) {
  read = { ours: [], theirs: { requests: [] } };
  const { end, rest, head } = parseRequest([text]);
  // node:http reads on past a request, and may refuse it for what follows.
  const first = end === 'whole' ? text.slice(0, text.length - rest.length) : text;
  // It also stops reading after one that offers an upgrade.
  const goesOn = end === 'whole' && head.persistent && !/\nupgrade:/i.test(first);
  const pieces = split(Buffer.from(goesOn ? first + NEXT : first, 'latin1'));
  await Promise.all([say(new URL(ours.url).port, pieces), say(theirs.address().port, pieces)]);
  if (read.ours.length === 0) return 'refused';
  assert.equal(read.ours.length, goesOn ? 2 : 1);
  if (read.theirs.requests.length > 0) {
    // A Connection among the trailers ends the connection there.
    assert.deepEqual(
      read.ours.slice(0, /\nconnection:/i.test(first) ? read.theirs.requests.length : 2),
      read.theirs.requests,
    );
    return 'equal';
  }
  assert.ok(
    EXCEPTIONS.some(({ applies }) => applies(first)),
    `only serve accepts ${JSON.stringify(first)}`,
  );
  return 'excepted';
}

test('valid requests read as they were written, and as in node:http', () =>
  check(
    fc.asyncProperty(requests, splits(), async ({ text, ...written }, split) => {
      assert.deepEqual([await compare(text, split), read.ours[0]], ['equal', written]);
    }),
  ));

test('a damaged request is refused, read as in node:http, or a listed exception', async () => {
  const seen = new Set();
  const property = fc.asyncProperty(
    damagedRequests,
    splits(),
    async (text, split) => void seen.add(await compare(text, split)),
  );
  await check(property, 800);
  assert.ok(seen.has('refused') && seen.has('equal'));
});

test('any bytes give a request or a refusal, and the same wherever they are split', () =>
  check(
    fc.property(damagedRequests, splits(), (text, split) => {
      const [whole, inPieces] = [parseRequest([text]), parseRequest(split(Buffer.from(text, 'latin1')))];
      assert.deepEqual(inPieces, whole);
    }),
    1000,
  ));

for (const { reason, applies, example } of EXCEPTIONS) {
  test(reason, async () => {
    assert.ok(applies(example));
    assert.notEqual(await compare(example, (bytes) => [bytes]), 'refused');
  });
}
