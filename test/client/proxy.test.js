import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { Client, Request } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway } from '../support/gateway.js';
import { listen, serve } from '../support/sockets.js';
import { authority, connect, identity, scripted, sized, stopped, streamed, textOf } from '../support/upstreams.js';

const LOGIN = 'ada:s%3Acr%C3%A9t%25';
const BASIC = `Basic ${Buffer.from('ada:s:crét%').toString('base64')}`;
const ESTABLISHED = 'HTTP/1.0 200 Connection established\r\nProxy-agent: test\r\n\r\n';
const LARGE = noise(600_000);
const tls = { ca: authority.cert };

/**
 * A proxy that wants {@link LOGIN}. It takes every name for loopback, and answers a request in absolute form itself.
 * `greet` answers a CONNECT.
 */
async function proxyFor(t, greet = (socket) => socket.write(ESTABLISHED)) {
  const asked = [];
  const server = http.createServer((req, res) => {
    asked.push(`${req.method} ${req.url}`);
    req.pipe(res.writeHead(req.headers['proxy-authorization'] === BASIC ? 200 : 407));
  });
  server.on('connect', async ({ url, headers }, socket) => {
    asked.push(`CONNECT ${url}`);
    if (headers['proxy-authorization'] !== BASIC) return socket.end('HTTP/1.1 407 No\r\nContent-Length: 3\r\n\r\nNo.');
    const onward = net.connect(Number(url.split(':').at(-1)), '127.0.0.1').on('error', () => socket.destroy());
    t.after(() => onward.destroy());
    await greet(socket, onward);
    socket.pipe(onward).pipe(socket);
  });
  const listening = await listen(t, server);
  return { ...listening, asked, proxy: listening.url.replace('//', `//${LOGIN}@`) };
}

function echo(req, res) {
  req.pipe(res.writeHead(200, { 'x-seen': `${req.httpVersion} ${req.headers['proxy-authorization']}` }));
}

const secureEcho = (t) => listen(t, https.createServer(identity, echo), { scheme: 'https' });
const http2Echo = async (t, secure) => {
  const upstream = await streamed(t, () => {}, { secure });
  upstream.server.on('request', echo);
  return upstream;
};

/** The error of a request, which must not show the credentials however it is printed. */
async function failureOf(client) {
  const error = await client.request().then(assert.fail, (error) => error);
  assert.doesNotMatch(
    inspect([error, client], { depth: null, showHidden: true }),
    RegExp(`ada:|wrong|${BASIC.slice(6, 20)}`),
  );
  assert.equal(client.stats().connections, 0);
  return error;
}

describe('a tunnel through a proxy', () => {
  for (const [name, start, options, version] of [
    ['HTTP/1.1 over TLS', secureEcho, { tls }, '1.1'],
    ['HTTP/2 over TLS', (t) => http2Echo(t, true), { tls, http2: true }, '2.0'],
    ['HTTP/2 without TLS', (t) => http2Echo(t, false), { http2: true }, '2.0'],
    ['the fallback from HTTP/2', secureEcho, { tls, http2: true }, '1.1'],
  ]) {
    test(`carries ${name}, is kept, and shows the origin no credentials`, async (t) => {
      const [{ url, port }, { proxy, asked }] = [await start(t), await proxyFor(t)];
      const { client } = connect(t, url.replace('127.0.0.1', 'localhost'), { ...options, proxy: new URL(proxy) });
      for (let i = 0; i < 2; i++) {
        const answer = await client.request({ method: 'POST', entity: LARGE });
        assert.ok(LARGE.equals(await answer.bytes()));
        assert.equal(answer.headers.get('x-seen'), `${version} undefined`);
      }
      assert.deepEqual(asked, [`CONNECT localhost:${port}`]);
    });
  }

  for (const [name, greeting] of [
    ['no reason', 'HTTP/1.1 200\r\n\r\n'],
    ['bare line feeds', 'HTTP/1.0 200 OK\nVia: 1.0 old\n\n'],
    ['a length', 'HTTP/1.1 200 OK\r\nContent-Length: 10\r\nConnection: close\r\n\r\n'],
    ['chunks', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n'],
    ['another 2xx after an interim answer', 'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 None\r\n\r\n'],
  ]) {
    test(`is opened by an answer with ${name}, a byte at a time`, async (t) => {
      const { proxy } = await proxyFor(t, async (socket) => {
        for (const byte of greeting) await turn(socket.write(byte));
      });
      const { client } = connect(t, (await secureEcho(t)).url, { tls, proxy });
      assert.equal(await textOf(client, { method: 'POST', entity: 'ok' }), 'ok');
    });
  }

  test("keeps the origin's first bytes if they come with the proxy's answer", async (t) => {
    const { proxy } = await proxyFor(t, async (socket, onward) => {
      await once(onward, 'readable');
      socket.write(Buffer.concat([Buffer.from(ESTABLISHED), onward.read()]));
    });
    const { client } = connect(t, (await http2Echo(t, false)).url, { http2: true, proxy });
    assert.equal(await textOf(client, { method: 'POST', entity: 'ok' }), 'ok');
  });

  test('verifies the origin by its own name', async (t) => {
    const [{ port }, { proxy }] = [await secureEcho(t), await proxyFor(t)];
    const error = await failureOf(connect(t, `https://other.test:${port}`, { tls, proxy }).client);
    assert.deepEqual([error.code, error.cause.code], ['ERR_UPSTREAM_CONNECT', 'ERR_TLS_CERT_ALTNAME_INVALID']);
  });

  test('names an IPv6 origin in brackets, and the default port', async (t) => {
    const { url, asked } = await proxyFor(t);
    await failureOf(connect(t, 'https://[::1]', { proxy: url }).client);
    assert.deepEqual(asked, ['CONNECT [::1]:443']);
  });

  for (const http2 of [false, true]) {
    for (const [name, greet, message, code = 'ERR_UPSTREAM_CONNECT'] of [
      [
        'refuses',
        (socket) => socket.write(`HTTP/1.1 403 ${BASIC}\r\n\r\n`),
        /through the proxy .* answered 403 Forbidden$/,
      ],
      ['speaks nonsense', (socket) => socket.write(`${BASIC}\r\n`), /valid HTTP/],
      ['closes', (socket) => socket.end('HTTP/1.1 2'), /closed the connection/],
      ['is silent', () => new Promise(() => {}), /through the proxy .* connectTimeout/, 'ERR_UPSTREAM_TIMEOUT'],
    ]) {
      test(`is ${code} where the proxy ${name}${http2 ? ', for HTTP/2' : ''}`, async (t) => {
        const [{ url }, { proxy }] = [await secureEcho(t), await proxyFor(t, greet)];
        const connectTimeout = name === 'is silent' ? 40 : undefined;
        const error = await failureOf(connect(t, url, { proxy, connectTimeout, http2 }).client);
        assert.deepEqual([error.code, error.requestSent], [code, false]);
        assert.match(error.message, message);
      });
    }
  }

  test('carries a WebSocket and a Windows login for an http: origin, though a plain connection is idle', async (t) => {
    const [origin, { proxy, asked }] = [await serve(t, echo), await proxyFor(t)];
    origin.server.on('upgrade', (_, socket) => {
      socket.write('HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
      socket.pipe(socket);
    });
    const { client } = connect(t, origin.url, { proxy, maxConnections: 1 });
    await textOf(client);
    const raw = (await gateway(t, { style: 'serve', respond: (request) => client.forward(request) })).connect();
    await raw.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    await raw.until(/ 101 /);
    await raw.write('ping');
    await raw.until(/ping$/);
    for (const headers of [{}, { authorization: 'NTLM abc' }, {}]) await textOf(client, { headers });
    const [get, tunnel] = [`GET ${origin.url}/`, `CONNECT 127.0.0.1:${origin.port}`];
    assert.deepEqual(asked, [get, tunnel, get, tunnel]);
  });
});

describe('a proxy for an http: origin', () => {
  test('gets the absolute form, on one connection', async (t) => {
    const { proxy, asked, sockets } = await proxyFor(t);
    const { client } = connect(t, 'http://a.test:81', { proxy });
    assert.ok(LARGE.equals(await (await client.request({ method: 'PUT', path: '//b?$&', entity: LARGE })).bytes()));
    await textOf(client, { method: 'OPTIONS', path: '*' });
    const headers = { 'Proxy-Authorization': 'Basic of-the-client' };
    await (await client.forward(Request.from(null, { url: 'http://b.test/c', headers }))).text();
    assert.deepEqual(asked, ['PUT http://a.test:81//b?$&', 'OPTIONS http://a.test:81', 'GET http://a.test:81/c']);
    assert.equal(sockets.length, 1);
  });

  test('that does not say whether it keeps connections gets no POST on a used one, until it is seen to', async (t) => {
    const { url, peers, sockets } = await scripted(t, sized());
    const { client } = connect(t, 'http://a.test', { proxy: url });
    for (const method of ['POST', 'GET', 'POST']) await textOf(client, { method });
    assert.deepEqual(
      peers.map(({ socket }) => sockets.indexOf(socket)),
      [0, 0, 1],
    );
    const later = performance.now() + 2000;
    t.mock.method(performance, 'now', () => later);
    await eventually(async () => {
      const before = sockets.length;
      await textOf(client, { method: 'POST' });
      return sockets.length === before;
    });
  });

  test('that wants other credentials, or is not there, is ERR_UPSTREAM_CONNECT', async (t) => {
    const listening = await proxyFor(t);
    const { client } = connect(t, 'http://a.test', { proxy: listening.url.replace('//', '//ada:wrong@') });
    assert.match((await failureOf(client)).message, /the proxy answered 407/);
    await stopped(listening);
    const error = await failureOf(client);
    assert.deepEqual(
      [error.code, error.cause.code, error.requestSent],
      ['ERR_UPSTREAM_CONNECT', 'ECONNREFUSED', false],
    );
  });
});

test('a proxy that is wrong is refused without its credentials', () => {
  for (const options of [{ proxy: 'ada:wrong@proxy.test' }, { proxy: 'http://ada:wrong@a', socketPath: '/a' }]) {
    assert.throws(
      () => new Client('http://a.test', options),
      (error) => /^proxy/.test(error.message) && !/wrong/.test(error.stack),
    );
  }
});

describe('lookup', () => {
  /** Finds loopback at once, as a cache would, and notes the names. */
  const noting =
    (names) =>
    (name, { all }, done) => {
      names.push(name);
      done(null, all ? [{ address: '127.0.0.1', family: 4 }] : '127.0.0.1', 4);
    };

  for (const [name, start, options] of [
    ['TCP', (t) => serve(t, echo), {}],
    ['TLS', secureEcho, { tls }],
    ['HTTP/2', (t) => http2Echo(t, true), { tls, http2: true }],
  ]) {
    test(`is asked for a name and not for an address, over ${name}`, async (t) => {
      const { url } = await start(t);
      const names = [];
      for (const origin of [url, url.replace('127.0.0.1', 'localhost')]) {
        await textOf(connect(t, origin, { ...options, lookup: noting(names) }).client);
      }
      assert.deepEqual(names, ['localhost']);
    });
  }

  test('is asked for the proxy, and not for the origin behind it', async (t) => {
    const names = [];
    const proxy = (await proxyFor(t)).proxy.replace('127.0.0.1', 'proxy.test');
    await textOf(connect(t, 'http://a.test', { proxy, lookup: noting(names) }).client);
    assert.deepEqual(names, ['proxy.test']);
  });

  const refusal = new Error('not allowed');
  for (const [how, lookup] of [
    ['calls back with an error', (_name, _options, done) => done(refusal)],
    ['throws', () => assert.fail(refusal)],
    ['rejects', () => Promise.reject(refusal)],
  ]) {
    test(`that ${how} is ERR_UPSTREAM_CONNECT`, async (t) => {
      const error = await failureOf(connect(t, 'https://localhost', { lookup }).client);
      assert.deepEqual([error.code, error.cause, error.requestSent], ['ERR_UPSTREAM_CONNECT', refusal, false]);
    });
  }

  test('that finds nothing is ERR_UPSTREAM_CONNECT, and one that never answers a timeout', async (t) => {
    for (const [lookup, code, connectTimeout] of [
      [(_name, _options, done) => done(null, []), 'ERR_UPSTREAM_CONNECT'],
      [() => {}, 'ERR_UPSTREAM_TIMEOUT', 30],
    ]) {
      assert.equal((await failureOf(connect(t, 'http://localhost', { lookup, connectTimeout }).client)).code, code);
    }
  });
});
