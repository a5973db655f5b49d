// tap() and preview() on the wire, under every way to serve.
import assert from 'node:assert/strict';
import { createServer } from 'node:http2';
import { describe, test } from 'node:test';
import { buffer } from 'node:stream/consumers';
import { Client, Response } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway, HOSTS_AND_SEND } from '../support/gateway.js';
import { deferred, digest, digestOf, tapped } from '../support/looking.js';
import { listen, serve } from '../support/sockets.js';

const LARGE = noise(4_000_000);
const echo = (req, res) => req.pipe(res);

for (const host of HOSTS_AND_SEND) {
  describe(`under ${host.name}`, () => {
    test('taps see both directions, whatever other taps do', async (t) => {
      const seen = [];
      const watch = (message) => {
        message.tap(() => new Promise(() => {})).tap(() => assert.fail('oops'), { onError() {} });
        seen.push(tapped(message, digestOf));
        return message;
      };
      const respond = async (request, client) => watch(await client.forward(watch(request)));
      const { ask } = await gateway(t, { ...host, upstream: echo, respond });
      assert.equal(digest((await ask('/', { body: LARGE })).body), digest(LARGE));
      assert.deepEqual(await Promise.all(seen), [digest(LARGE), digest(LARGE)]);
    });

    for (const http2 of [false, true]) {
      for (const isWhole of [true, false]) {
        test(`a mirror in HTTP/${http2 ? 2 : 1} that answers early gets ${isWhole ? 'all' : 'the cut'}`, async (t) => {
          const arrived = deferred();
          const early = (req, res) => {
            arrived.resolve({ req, received: buffer(req).catch(() => {}) });
            res.end('early');
          };
          const origin = await (http2 ? listen(t, createServer(early)) : serve(t, early));
          const shadow = new Client(origin.url, { http2 });
          t.after(() => shadow.destroy());
          const returned = deferred();
          const mirror = async (copy) => returned.resolve(await (await shadow.forward(copy)).text());
          const respond = (request, client) => client.forward(request.tap(mirror, { maxLag: Infinity }));
          const { open } = await gateway(t, {
            ...host,
            upstream: (req, res) =>
              buffer(req).then(
                () => res.end(),
                () => {},
              ),
            respond,
          });
          const { upload, leave } = open('/', { method: 'POST', headers: { 'content-length': LARGE.length } });
          upload.write(LARGE.subarray(0, 100));
          const { req, received } = await arrived.promise;
          assert.equal(await returned.promise, 'early');
          if (isWhole) upload.end(LARGE.subarray(100));
          else leave();
          await eventually(() => shadow.stats().active === 0);
          if (isWhole) await eventually(() => req.readableEnded);
          if (isWhole) assert.equal(digest(await received), digest(LARGE));
          else await eventually(() => (req.stream ?? req.socket).destroyed);
        });
      }
    }

    test('a mirror outlives its client, and its answer is closed with the copy', async (t) => {
      const mirrored = deferred();
      const origin = await serve(t, async (req, res) => {
        mirrored.resolve([req.url, req.headers['x-forwarded-for'], String(await buffer(req))]);
        res.write('never ends');
      });
      const shadow = new Client(origin.url, { xForwarded: true });
      t.after(() => shadow.destroy());
      const left = deferred();
      let answer;
      let original;
      const respond = (request, client) => {
        original = request;
        answer = tapped(request, (copy) => left.promise.then(() => shadow.forward(copy)));
        return client.forward(request);
      };
      const { ask } = await gateway(t, { ...host, upstream: echo, respond });
      assert.equal((await ask('/orders', { body: 'order 7' })).text, 'order 7');
      await eventually(() => host.style === 'send' || original.isClosed());
      left.resolve();
      assert.deepEqual(await mirrored.promise, ['/orders', '127.0.0.1', 'order 7']);
      assert.equal((await answer).status, 200);
      await eventually(async () => (await answer).isClosed() && shadow.stats().active === 0);
    });

    const onHttp1 = { skip: host.protocol === 'http2' };

    test('the tap of an upload that nobody reads ends with the answer', onHttp1, async (t) => {
      let seen;
      const respond = (request) => ((seen = tapped(request, digestOf)), Response.status(403).build());
      const { connect } = await gateway(t, { ...host, respond });
      const client = connect();
      await client.write(`PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: ${LARGE.length}\r\n\r\n`);
      client.write(LARGE);
      await client.until(/403/);
      assert.equal((await seen).code, 'ERR_ENTITY_TRUNCATED');
      await client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      await client.until(/403[^]*403/);
    });

    test('a forward waits for a preview, and then sends every byte', async (t) => {
      const respond = async (request, client) => {
        const first = request.preview((copy) => copy.stream().readExactly(500_000));
        const answer = await client.forward(request);
        answer.headers.set('x-first', digest(await first));
        return answer;
      };
      const { ask } = await gateway(t, { ...host, upstream: echo, respond });
      const { body, headers } = await ask('/', { body: LARGE });
      assert.deepEqual([digest(body), headers['x-first']], [digest(LARGE), digest(LARGE.subarray(0, 500_000))]);
    });
  });
}
