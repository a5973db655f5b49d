import assert from 'node:assert/strict';
import { getEventListeners, once } from 'node:events';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { fromUndici } from 'entity-stream';
import { Agent, Client, interceptors, Pool } from 'undici';
import { answerContract, answering } from '../../support/answers.js';
import { eventually, noise, settled } from '../../support/data.js';
import { serve } from '../../support/sockets.js';

const GET = { method: 'GET', path: '/' };

function owned(t, dispatcher) {
  t.after(() => dispatcher.destroy());
  return dispatcher;
}

/** Calls only the methods that undici 6 knows of a handler. */
function withOldInterface(pool) {
  const names = ['onConnect', 'onHeaders', 'onData', 'onComplete', 'onError'];
  const old = (handler) => Object.fromEntries(names.map((name) => [name, handler[name].bind(handler)]));
  return { dispatch: (options, handler) => pool.dispatch(options, old(handler)), destroy: () => pool.destroy() };
}

for (const [name, make] of Object.entries({
  Pool: (url) => new Pool(url),
  Client: (url) => new Client(url),
  Agent: () => new Agent(),
  interceptors: () =>
    new Agent().compose(interceptors.redirect({ maxRedirections: 1 }), interceptors.retry({ maxRetries: 0 })),
  'the old interface': (url) => withOldInterface(new Pool(url)),
})) {
  answerContract(`fromUndici, ${name}`, (t, origin, method, options) =>
    fromUndici(owned(t, make(origin)), { origin, method, path: '/' }, options),
  );
}

test('what interceptors make of an answer is what arrives', async (t) => {
  let calls = 0;
  const { url } = await serve(t, (req, res) => {
    if (++calls === 1) res.writeHead(503).end('busy');
    else if (req.url === '/') res.writeHead(302, { location: '/moved' }).end('elsewhere');
    else res.setHeader('content-encoding', 'gzip').end(gzipSync('here'));
  });
  const { retry, redirect, decompress, responseError } = interceptors;
  const agent = owned(t, new Agent());
  const composed = agent.compose(retry({ minTimeout: 1 }), redirect({ maxRedirections: 1 }), decompress());
  assert.equal(await (await fromUndici(composed, { ...GET, origin: url })).text(), 'here');
  calls = 0;
  await assert.rejects(fromUndici(agent.compose(responseError()), { ...GET, origin: url }), { statusCode: 503 });
});

test('an interim answer is passed over', async (t) => {
  const { url } = await serve(t, (_, res) => res.writeEarlyHints({ link: '</a>; rel=preload' }, () => res.end('ok')));
  const response = await fromUndici(owned(t, new Client(url)), GET);
  assert.deepEqual([response.status, await response.text()], [200, 'ok']);
});

test('a body that ends with its connection survives a slow reader', async (t) => {
  const body = noise(300_000);
  const server = await answering(t, `HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n${body.toString('latin1')}`);
  const response = await fromUndici(owned(t, new Client(server.url)), GET);
  await eventually(() => response.stream().available() >= 128 * 1024);
  await settled(() => server.sockets[0].writableFinished);
  assert.ok(body.equals(await response.bytes()));
});

const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';
const stall = () => {};
for (const [what, code, text, after, options] of [
  ['no answer', 'ERR_UPSTREAM_CONNECT', ''],
  ['no HTTP', 'ERR_UPSTREAM_PROTOCOL', 'hello\r\n\r\n'],
  ['a long head', 'ERR_UPSTREAM_PROTOCOL', `HTTP/1.1 200 OK\r\nA: ${'a'.repeat(70_000)}\r\n\r\n`],
  ['a broken chunk', 'ERR_UPSTREAM_PROTOCOL', `${CHUNKED}zz\r\n`],
  ['a transfer coding that stays', 'ERR_UPSTREAM_PROTOCOL', CHUNKED.replace('chunked', 'gzip, chunked'), stall],
  ['a cut on a closing connection', 'ERR_ENTITY_TRUNCATED', CHUNKED.replace('OK', 'OK\r\nConnection: close')],
  ['maxResponseSize', 'ERR_ENTITY_TOO_LARGE', `${CHUNKED}3\r\nabc\r\n`, stall, { maxResponseSize: 2 }],
  ['a late head', 'ERR_UPSTREAM_TIMEOUT', '', stall, { headersTimeout: 1 }],
  ['a late body', 'ERR_UPSTREAM_TIMEOUT', CHUNKED, stall, { bodyTimeout: 1 }],
]) {
  test(`${what} is ${code}`, async (t) => {
    const client = owned(t, new Client((await answering(t, text, after)).url, options));
    const read = fromUndici(client, GET).then((response) => response.text());
    const requestSent = code.startsWith('ERR_UPSTREAM_') || undefined;
    await assert.rejects(read, { name: 'ProcessingError', code, requestSent });
  });
}

for (const [name, wrap] of Object.entries({ current: (pool) => pool, old: withOldInterface })) {
  test(`requestSent is false only if there never was a connection, in the ${name} interface`, async (t) => {
    const { url, server } = await serve(t, (req) => req.socket.destroy());
    const post = () => fromUndici(owned(t, wrap(new Pool(url))), { method: 'POST', path: '/', body: 'order' });
    await assert.rejects(post(), { code: 'ERR_UPSTREAM_CONNECT', requestSent: true });
    await once(server.close(), 'close');
    await assert.rejects(post(), { code: 'ERR_UPSTREAM_CONNECT', requestSent: false });
  });

  test(`a paused answer may be read from inside the sink of another, in the ${name} interface`, async (t) => {
    const body = noise(1 << 20);
    let trigger;
    const { url } = await serve(t, (req, res) => (req.url === '/' ? res.end(body) : (trigger = res).flushHeaders()));
    const pool = owned(t, wrap(new Pool(url)));
    const paused = (await fromUndici(pool, GET)).stream();
    await eventually(() => paused.available() >= 128 * 1024);
    const other = await fromUndici(pool, { ...GET, path: '/other' });
    let reading;
    const sink = new Writable({
      write(_bytes, _encoding, done) {
        reading ??= paused.readAll();
        done();
      },
    });
    const piped = other.stream().pipeTo(sink);
    trigger.end(noise(300_000));
    await piped;
    assert.ok(body.equals(await reading));
  });
}

test('a request that an earlier try or an interceptor has sent counts as sent', async (t) => {
  const dying = await serve(t, (req) => (dying.server.close(), req.socket.destroy()));
  const retrying = owned(t, new Agent()).compose(interceptors.retry({ maxRetries: 1, minTimeout: 1 }));
  await assert.rejects(fromUndici(retrying, { ...GET, origin: dying.url }), { requestSent: true });

  let calls = 0;
  const { url } = await serve(t, (req, res) => {
    if (++calls > 1) req.socket.destroy();
    else res.writeHead(200, { etag: '"1"', 'cache-control': 'max-age=100' }).end('kept');
  });
  const caching = owned(t, new Agent()).compose(interceptors.cache());
  await (await fromUndici(caching, { ...GET, origin: url })).text();
  const headers = { 'cache-control': 'no-cache' };
  await assert.rejects(fromUndici(caching, { ...GET, origin: url, headers }), { requestSent: true });
});

test('a signal aborts at any stage with its reason, and keeps no listener', async (t) => {
  const seen = [];
  const server = await serve(t, (req, res) => {
    seen.push(req.url);
    if (req.url === '/body') res.flushHeaders();
    if (req.url === '/done') res.end();
  });
  const client = owned(t, new Client(server.url));
  const reason = new Error('enough');
  const [body, queued, head, done] = Array.from({ length: 4 }, () => new AbortController());
  const get = (path, { signal }) => fromUndici(client, { method: 'GET', path, signal });
  const aborted = (controller, promise) => (controller.abort(reason), assert.rejects(promise, reason));

  const response = await get('/body', body);
  await aborted(queued, get('/queued', queued));
  await aborted(body, response.stream().readAll());
  const waiting = get('/head', head);
  await once(server.server, 'request');
  await aborted(head, waiting);
  await assert.rejects(get('/never', head), reason);
  await (await get('/done', done)).text();
  assert.deepEqual(seen, ['/body', '/head', '/done']);
  for (const { signal } of [body, queued, head, done]) assert.equal(getEventListeners(signal, 'abort').length, 0);
});

test("the program's mistakes are not blamed on the upstream", async (t) => {
  const client = new Client((await serve(t)).url);
  for (const args of [
    [{}, GET],
    [client],
    [client, { ...GET, path: 'no-slash' }],
    [client, { ...GET, upgrade: 'websocket' }],
    [client, { ...GET, signal: {} }],
    [client, GET, { pool: 1 }],
  ]) {
    await assert.rejects(fromUndici(...args), TypeError);
  }
  await client.close();
  await assert.rejects(fromUndici(client, GET), { name: 'IllegalStateError', code: 'ERR_ENTITY_CLOSED' });
});
