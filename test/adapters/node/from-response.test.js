import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { fromNodeResponse } from 'entity-stream';
import { answerContract, answering } from '../../support/answers.js';
import { eventually } from '../../support/data.js';
import { begin, serve } from '../../support/sockets.js';

answerContract('fromNodeResponse', async (_, url, method, options) =>
  fromNodeResponse(await begin(url, { method }), options),
);

for (const [how, take] of Object.entries({
  whole: text,
  'in part': (res) => once(res, 'readable').then(() => res.read(1)),
})) {
  test(`a body that was read ${how} is consumed`, async (t) => {
    const res = await begin((await serve(t, (_, res) => res.end('abc'))).url);
    await take(res);
    await assert.rejects(fromNodeResponse(res).text(), { code: 'ERR_ENTITY_CONSUMED', message: /before anything/ });
  });
}

for (const [what, head, harm, code] of [
  ['a reset of a body with no framing', '', (socket) => socket.resetAndDestroy(), 'ERR_ENTITY_TRUNCATED'],
  ['a broken chunk', 'Transfer-Encoding: chunked\r\n', (socket) => socket.write('zz\r\n'), 'ERR_UPSTREAM_PROTOCOL'],
  ['a transfer coding that stays', 'Transfer-Encoding: gzip, chunked\r\n', () => {}, 'ERR_UPSTREAM_PROTOCOL'],
]) {
  test(`${what} is ${code}`, async (t) => {
    const server = await answering(t, `HTTP/1.1 200 OK\r\n${head}\r\n`, () => {});
    const response = fromNodeResponse(await begin(server.url));
    harm(server.sockets[0]);
    await assert.rejects(response.text(), { code });
  });
}

test('an answer with no body, or one that has all arrived, gives its connection back unread', async (t) => {
  const server = await serve(t, (_, res) => res.setHeader('content-length', 3).end('abc'));
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  for (const method of ['HEAD', 'GET', 'GET']) {
    const res = await begin(server.url, { agent, method });
    await eventually(() => res.complete);
    fromNodeResponse(res).close();
  }
  assert.equal(server.sockets.length, 1);
});

test('anything but an answer is a TypeError', () => {
  for (const wrong of [undefined, {}, new http.IncomingMessage(null)]) {
    assert.throws(() => fromNodeResponse(wrong), { name: 'TypeError', message: /takes the answer/ });
  }
});
