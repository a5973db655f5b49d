import assert from 'node:assert/strict';
import { test } from 'node:test';
import { handler, HeaderMap, Request } from 'entity-stream';
import { eventually, inPieces } from '../support/data.js';
import { ask, serve } from '../support/sockets.js';
import { inBothVersions, sized } from '../support/upstreams.js';

const stream = () => inPieces(Buffer.from('hello'), 5);
const OCTETS = 'Content-Type: application/octet-stream';

inBothVersions(({ isHttp2, scripted }) => {
  /** Asserts all that the upstream gets from `send`. ORIGIN stands for its host and port. */
  async function assertSent(t, send, lines, body = '') {
    const { client, peers, port } = await scripted(t, sized(''));
    await send(client);
    const sent = peers[0].head.replace(`127.0.0.1:${port}`, 'ORIGIN').split('\r\n');
    if (isHttp2) {
      lines = lines.filter((line) => !/^(Connection|Transfer-Encoding)/.test(line));
      lines = lines.map((line, i) => (i < 2 ? line : line.replace(/^.*?:/, (name) => name.toLowerCase())));
      body = body.replace(/^5\r\n(.*)[^]*/, '$1');
    }
    assert.deepEqual(sent, [...lines, '', '']);
    await eventually(() => String(peers[0].body()) === body);
  }

  for (const [name, request, lines, body] of [
    ['is GET / by default', undefined, ['GET / HTTP/1.1', 'Host: ORIGIN']],
    ['says that a POST is empty', { method: 'POST' }, ['POST / HTTP/1.1', 'Host: ORIGIN', 'Content-Length: 0']],
    ['may ask OPTIONS *', { method: 'OPTIONS', path: '*' }, ['OPTIONS * HTTP/1.1', 'Host: ORIGIN']],
    ['takes //a for a path', { path: '//a.test/b?c' }, ['GET //a.test/b?c HTTP/1.1', 'Host: ORIGIN']],
    [
      'sends one Host, which may be given',
      { headers: { host: ['a.test', 'b.test'] } },
      ['GET / HTTP/1.1', 'Host: a.test'],
    ],
    [
      'keeps repeats and bytes outside ASCII',
      { headers: { 'X-A': ['1', 'caf\xe9'] } },
      ['GET / HTTP/1.1', 'Host: ORIGIN', 'X-A: 1', 'X-A: caf\xe9'],
    ],
    [
      'announces no body that it does not have',
      { headers: { 'content-length': 5, 'transfer-encoding': 'chunked', expect: '100-continue' } },
      ['GET / HTTP/1.1', 'Host: ORIGIN'],
    ],
    [
      'frames a value by its real length',
      { method: 'PUT', headers: { 'content-length': 1 }, entity: { a: 'é' } },
      ['PUT / HTTP/1.1', 'Host: ORIGIN', 'Content-Type: application/json', 'Content-Length: 10'],
      '{"a":"é"}',
    ],
    [
      'frames a stream for any method',
      { method: 'DELETE', entity: stream() },
      ['DELETE / HTTP/1.1', 'Host: ORIGIN', OCTETS, 'Transfer-Encoding: chunked'],
      '5\r\nhello\r\n0\r\n\r\n',
    ],
  ]) {
    test(`request() ${name}`, (t) => assertSent(t, (client) => client.request(request), lines, body));
  }

  const HOPS = {
    Host: 'gateway.test',
    Connection: 'X-Hop, content-length',
    'X-Hop': '1',
    'Keep-Alive': 'timeout=5',
    'Proxy-Authorization': 'Basic a',
    TE: isHttp2 ? 'gzip' : 'trailers',
    Upgrade: 'other',
    'X-End': ['1', '2'],
  };
  const KEPT = ['GET / HTTP/1.1', 'Host: ORIGIN', 'X-End: 1', 'X-End: 2'];

  for (const [name, source, request, options, lines, body] of [
    ['drops hop-by-hop headers and those that Connection names', null, { headers: HOPS }, undefined, KEPT],
    ['drops them when Connection is removed', null, { headers: HOPS }, { headers: { connection: undefined } }, KEPT],
    [
      'drops them when Connection is replaced',
      null,
      { headers: HOPS },
      { headers: { Connection: 'close' } },
      [...KEPT, 'Connection: close'],
    ],
    [
      "drops those of another message's headers",
      null,
      {},
      { headers: new HeaderMap({ ...HOPS, Host: undefined }) },
      KEPT,
    ],
    ['keeps what the program adds', null, { headers: HOPS }, { headers: [['X-Hop', 'own']] }, [...KEPT, 'X-Hop: own']],
    [
      'replaces and removes headers, and the path',
      null,
      { url: '/a', headers: { A: ['1', '2'], B: '1' } },
      { path: '/b', headers: { a: '3', b: undefined, host: 'a.test' } },
      ['GET /b HTTP/1.1', 'Host: a.test', 'a: 3'],
    ],
    [
      'frames a body whatever Connection names',
      stream(),
      { headers: { ...HOPS, 'Content-Length': 5 } },
      { headers: {} },
      [...KEPT, 'Content-Length: 5'],
      'hello',
    ],
    ['drops the host of a target', null, { url: 'http://a.test?b' }, {}, ['GET /?b HTTP/1.1', 'Host: ORIGIN']],
    ['leaves a path as it is', null, { url: '/a/../%2e?\xe9' }, {}, ['GET /a/../%2e?\xe9 HTTP/1.1', 'Host: ORIGIN']],
  ]) {
    test(`forward() ${name}`, (t) =>
      assertSent(t, (client) => client.forward(Request.from(source, request), options), lines, body));
  }

  test('a target that is no path on the origin is refused before anything is sent', async (t) => {
    const { client } = await scripted(t, sized());
    for (const path of ['', 'a', '*', 'a.test:80', '/a b', '/a\r\nB: c', '/a\n', '/\0', '/\x7f', '/\u010a']) {
      await assert.rejects(client.request({ path }), TypeError);
      await assert.rejects(client.forward(Request.from(null), { path }), TypeError);
      await assert.rejects(client.forward(Request.from(null, { url: path })), { status: 400 });
    }
    await assert.rejects(client.request({ path: 'http://a.test/' }), TypeError);
    await assert.rejects(client.request({ method: 'CONNECT' }), { name: 'TypeError', message: /tunnel/ });
    await assert.rejects(client.forward(Request.from(null, { method: 'CONNECT' })), { status: 400 });
    assert.equal(client.stats().connections, 0);
  });

  const CLAIMS = { 'X-Forwarded-For': '10.0.0.1', 'X-Forwarded-Proto': 'https', 'X-Forwarded-Host': 'claimed.test' };
  const forwardedOf = ({ head }) =>
    ['For', 'Proto', 'Host'].map((name) => head.match(RegExp(`Forwarded-${name}: (.*)`, 'i'))?.[1]);

  for (const [name, xForwarded, headers, expected] of [
    ['is off by default', undefined, {}, [undefined, undefined, undefined]],
    ['tells what the gateway saw', true, {}, ['127.0.0.1', 'http', 'gateway.test']],
    ['has the last word over the client', true, CLAIMS, ['10.0.0.1, 127.0.0.1', 'http', 'gateway.test']],
    [
      'cannot be dropped by the client',
      true,
      { Connection: Object.keys(CLAIMS).join() },
      ['127.0.0.1', 'http', 'gateway.test'],
    ],
  ]) {
    test(`xForwarded ${name}`, async (t) => {
      const { client, pool, peers } = await scripted(t, sized(), { xForwarded });
      const { url } = await serve(
        t,
        handler((request) => client.forward(request), { pool }),
      );
      await ask(url, { headers: { Host: 'gateway.test', ...headers } });
      assert.deepEqual(forwardedOf(peers[0]), expected);
    });
  }

  for (const [headers, expected] of [
    [CLAIMS, ['10.0.0.1, 127.0.0.1', 'https', 'claimed.test']],
    [{ 'X-Forwarded-Proto': '' }, ['127.0.0.1', 'http', 'gateway.test']],
  ]) {
    test(`xForwarded believes a trusted peer that says ${Object.values(headers)[0] || 'nothing'}`, async (t) => {
      const { client, pool, peers } = await scripted(t, sized(), { xForwarded: true });
      const { url } = await serve(
        t,
        handler((request) => client.forward(request), { pool, trustProxy: ['127.0.0.1'] }),
      );
      await ask(url, { headers: { Host: 'gateway.test', ...headers } });
      assert.deepEqual(forwardedOf(peers[0]), expected);
    });
  }

  test('xForwarded keeps the chain that came, whatever Connection names, less empty lines', async (t) => {
    const { client, peers } = await scripted(t, sized(''), { xForwarded: true });
    const headers = { Connection: 'x-forwarded-for', 'X-Forwarded-For': ['', '10.0.0.1'] };
    await client.forward(Request.from(null, { headers }), { headers: { other: '1' } });
    assert.equal(forwardedOf(peers[0])[0], '10.0.0.1, unknown');
  });

  test('xForwarded vouches for nothing that it does not know', async (t) => {
    const { client, peers } = await scripted(t, sized(''), { xForwarded: true });
    await client.forward(Request.from(null, { headers: CLAIMS }));
    assert.deepEqual(forwardedOf(peers[0]), ['10.0.0.1, unknown', 'http', undefined]);
  });
});
