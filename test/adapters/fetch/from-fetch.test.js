import assert from 'node:assert/strict';
import { getEventListeners, once } from 'node:events';
import { test } from 'node:test';
import zlib from 'node:zlib';
import { Client, fromFetch } from 'entity-stream';
import * as undici from 'undici';
import { answerContract } from '../../support/answers.js';
import { withPool } from '../../support/data.js';
import { serve } from '../../support/sockets.js';

answerContract('fromFetch', async (_, url, method, options) => fromFetch(await fetch(url, { method }), options));

const TEXT = 'the same words, '.repeat(20);
const gzipped = zlib.gzipSync(TEXT);
const coded = (t, coding, body) =>
  serve(t, (_, res) =>
    res.writeHead(200, { 'content-encoding': coding, 'content-length': body.length, etag: '"a"' }).end(body),
  );

for (const [coding, body] of [
  ['X-Gzip', gzipped],
  ['deflate', zlib.deflateSync(TEXT)],
  ['gzip, br', zlib.brotliCompressSync(gzipped)],
  ['gzip, identity', gzipped],
  ['gzip,', gzipped],
  ['identity', Buffer.from(TEXT)],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync(TEXT)]] : []),
]) {
  test(`the headers describe the bytes that fetch has left of "${coding}"`, async (t) => {
    const response = fromFetch(await fetch((await coded(t, coding, body)).url));
    const untouched = (await response.peek(1000)).equals(body);
    assert.deepEqual(
      [response.headers.get('content-encoding'), response.length, response.headers.get('etag')],
      untouched ? [coding, body.length, '"a"'] : [undefined, undefined, 'W/"a"'],
    );
    assert.equal(await response.text(), TEXT);
  });
}

test('a coding stays where fetch has decoded nothing', async (t) => {
  const init = { headers: { 'content-encoding': 'gzip' } };
  assert.equal(await fromFetch(new Response(gzipped, init)).text(), TEXT);
  assert.equal(await fromFetch(new Request('http://a.test', { ...init, method: 'PUT', body: gzipped })).text(), TEXT);
  const head = fromFetch(await fetch((await coded(t, 'gzip', gzipped)).url, { method: 'HEAD' }));
  assert.deepEqual([head.headers.get('content-encoding'), head.length], ['gzip', gzipped.length]);
});

test('a request has its path and query as url, and its host in Host', async () => {
  for (const Kind of [Request, undici.Request]) {
    const init = { method: 'POST', body: '{', headers: { host: 'other.test' } };
    const request = fromFetch(new Kind('https://a.test:8443//b/c?d=%20#e', init));
    assert.deepEqual(
      [request.method, request.url, request.headers.get('host')],
      ['POST', '//b/c?d=%20', 'a.test:8443'],
    );
    await assert.rejects(request.json(), { status: 400 });
  }
  assert.equal(fromFetch(new Request('http://a.test')).getEntity(), null);
});

test('a body that is used or locked is consumed', async () => {
  for (const take of [(message) => message.text(), (message) => message.body.getReader()]) {
    for (const message of [new Response('a'), new Request('http://a.test', { method: 'POST', body: 'a' })]) {
      await take(message);
      await assert.rejects(fromFetch(message).text(), { code: 'ERR_ENTITY_CONSUMED', message: /fromFetch\(\) before/ });
    }
  }
});

test("forward() ends when the request's signal aborts, and keeps no listener", (t) =>
  withPool(async (pool) => {
    const server = await serve(t, (req, res) => req.method === 'GET' && res.end(req.headers['x-forwarded-proto']));
    const client = new Client(server.url, { pool, xForwarded: true });
    const done = new Request('https://a.test');
    assert.equal(await (await client.forward(fromFetch(done))).text(), 'https');

    const controller = new AbortController();
    const left = new Request('http://a.test', { method: 'DELETE', signal: controller.signal });
    const forwarding = client.forward(fromFetch(left));
    const [req] = await once(server.server, 'request');
    controller.abort();
    await Promise.all([assert.rejects(forwarding, { code: 'ERR_CLIENT_GONE' }), once(req.socket, 'close')]);
    await assert.rejects(client.forward(fromFetch(left)), { code: 'ERR_CLIENT_GONE' });
    for (const { signal } of [done, left]) assert.equal(getEventListeners(signal, 'abort').length, 0);
    await client.close();
  }));

test('anything but a message of fetch is a TypeError', () => {
  for (const wrong of [undefined, 'a', {}, Promise.resolve(), Response.error()]) {
    assert.throws(() => fromFetch(wrong), { name: 'TypeError', message: /fetch/ });
  }
});
