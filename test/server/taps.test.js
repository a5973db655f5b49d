// tap() and preview() on the wire, under every way to serve.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { buffer } from 'node:stream/consumers';
import { Client, Response } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway, HOSTS_AND_SEND } from '../support/gateway.js';
import { deferred, digest, digestOf, tapped } from '../support/looking.js';
import { serve } from '../support/sockets.js';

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
