import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { createGunzip, gunzipSync } from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import { Client } from 'entity-stream';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { expressGateway } from '../../build/examples/express.js';
import { fastifyGateway } from '../../build/examples/fastify.js';
import { honoGateway } from '../../build/examples/hono.js';
import { noise, withPool } from '../support/data.js';
import { ask, begin, serve } from '../support/sockets.js';

/** Each example behind middleware that sets two headers, and that takes the body if the request has `x-parse`. */
const FRAMEWORKS = {
  Express: (client, options) =>
    express()
      .use((req, res, next) => (res.set('x-middleware', '1').append('set-cookie', 'm=0'), next()))
      .use(express.json({ type: (req) => 'x-parse' in req.headers }))
      .use(expressGateway(client, options)),
  async Fastify(client, options) {
    const app = fastify().addHook('onRequest', async ({ headers, raw }, reply) => {
      reply.header('x-middleware', '1').header('set-cookie', 'm=0');
      if ('x-parse' in headers) await buffer(raw);
    });
    await app.register(fastifyGateway(client, options)).ready();
    return app.routing;
  },
  Hono(client, options) {
    const app = new Hono().use(async (c, next) => {
      c.header('x-middleware', '1');
      c.res.headers.append('set-cookie', 'm=0');
      if (c.req.header('x-parse')) await c.req.json();
      await next();
    });
    return getRequestListener(app.route('/', honoGateway(client, options)).fetch);
  },
};

const ORDER = '{ "product": "mug",  "quantity": 2 }';
const post = (body, headers) => ({ method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } });
const echo = (req, res) => req.pipe(res.setHeader('x-path', req.url));
const events = (_, res) => res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();

function rule(name, title, listener, check) {
  test(`${name}: ${title}`, (t) =>
    withPool(async (pool) => {
      const logged = t.mock.method(console, 'error', () => {});
      const upstream = await serve(t, listener);
      const client = new Client(upstream.url, { pool });
      const { url } = await serve(t, await FRAMEWORKS[name](client, { pool }));
      const arrival = once(upstream.server, 'request').then(([, res]) => res);
      await check(url, { arrival, errors: () => logged.mock.calls.map((call) => call.arguments[0]) });
      await client.close();
    }));
}

for (const name of Object.keys(FRAMEWORKS)) {
  rule(name, 'a large body streams both ways', echo, async (url) => {
    const body = noise(3 << 20);
    const answer = await ask(`${url}/a/b?c=%20`, post(body));
    assert.equal(answer.headers['x-path'], '/a/b?c=%20');
    assert.ok(answer.body.equals(body));
  });

  rule(name, 'an order is inspected, and forwarded as it came or refused', echo, async (url) => {
    const answer = await ask(`${url}/orders`, post(ORDER));
    assert.deepEqual([answer.headers['x-quantity'], answer.text], ['2', ORDER]);
    assert.equal((await ask(`${url}/orders`, post('{}'))).status, 400);
    assert.equal((await ask(`${url}/orders`, post(' '.repeat((1 << 20) + 1)))).status, 413);
  });

  const cookies = (_, res) => res.writeHead(201, { 'set-cookie': ['a=1', 'b=2'], 'content-length': 2 }).end('ok');
  rule(name, "middleware's headers, repeated cookies and the length survive", cookies, async (url) => {
    for (const method of ['GET', 'HEAD']) {
      const { status, headers } = await ask(url, { method });
      assert.deepEqual([status, headers['x-middleware'], headers['content-length']], [201, '1', '2']);
      assert.deepEqual(headers['set-cookie'], ['m=0', 'a=1', 'b=2']);
    }
  });

  rule(name, 'a body that middleware has taken is consumed, with advice', echo, async (url, { errors }) => {
    for (const path of ['/orders', '/streamed']) {
      assert.equal((await ask(url + path, post(ORDER, { 'x-parse': '1' }))).status, 500);
      assert.equal(errors().at(-1).code, 'ERR_ENTITY_CONSUMED');
      assert.match(errors().at(-1).message, /already taken.*before/);
    }
  });

  rule(name, 'an event arrives at once, and a client that leaves ends the stream', events, async (url, { arrival }) => {
    const res = await begin(url);
    const source = await arrival;
    source.write('data: 1\n\n');
    assert.equal(String((await once(res, 'data'))[0]), 'data: 1\n\n');
    res.destroy();
    await once(source, 'close');
  });

  rule(name, 'a client that leaves before the head ends the upstream request', undefined, async (url, { arrival }) => {
    const request = http.get(url, { agent: false }).on('error', () => {});
    const source = await arrival;
    request.destroy();
    await once(source, 'close');
    assert.equal(source.headersSent, false);
  });

  rule(name, 'a cut answer never looks whole', events, async (url, { arrival }) => {
    const res = await begin(url);
    (await arrival).destroy();
    await assert.rejects(buffer(res), { code: 'ECONNRESET' });
  });

  const hangUp = (req) => req.socket.destroy();
  rule(name, 'no answer is a 502', hangUp, async (url) => assert.equal((await ask(url)).status, 502));
}

const GZIP = { headers: { 'accept-encoding': 'gzip' } };
const LARGE = noise(2 << 20);
const large = (_, res) => res.setHeader('content-type', 'text/plain').end(LARGE);

rule('Express', 'compression gets every byte', large, async (url) => {
  assert.ok(gunzipSync((await ask(url, GZIP)).body).equals(LARGE));
});

rule('Express', 'compression holds no event back', events, async (url, { arrival }) => {
  const decoded = (await begin(url, GZIP)).pipe(createGunzip());
  const source = await arrival;
  for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
    source.write(event);
    assert.equal(String((await once(decoded, 'data'))[0]), event);
  }
  source.end();
  await once(decoded, 'end');
});
