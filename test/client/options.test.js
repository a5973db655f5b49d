import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { Client, Request } from 'entity-stream';
import { configOf } from '../../dist/client/options.js';
import { scripted, sized } from '../support/upstreams.js';

for (const origin of [
  undefined,
  '',
  'localhost:80',
  'htp://a',
  'ws://a',
  'http://a/b',
  'http://a?b',
  'http://a:99999',
]) {
  test(`${inspect(origin)} is no origin`, () => {
    assert.throws(() => new Client(origin), { name: 'TypeError', message: /a scheme, a host and a port/ });
  });
}

test('credentials in an origin are refused, and not repeated', () => {
  assert.throws(
    () => new Client('http://user:secret@a'),
    (error) => error instanceof TypeError && !error.message.includes('secret'),
  );
});

for (const [origin, expected] of [
  ['http://A.test', ['a.test', 80, 'a.test', undefined]],
  [new URL('https://a.test:443/'), ['a.test', 443, 'a.test', 'a.test']],
  ['https://[::1]:8443', ['::1', 8443, '[::1]:8443', undefined]],
]) {
  test(`${origin} gives its host, port, Host and server name`, () => {
    const { host, port, authority, tls } = configOf(origin, {});
    assert.deepEqual([host, port, authority, tls?.servername], expected);
  });
}

test('every timeout is finite by default', () => {
  const { connectTimeout, timeouts, idleTimeout } = configOf('http://a.test', {});
  const { headersTimeout, bodyTimeout } = timeouts;
  assert.deepEqual([connectTimeout, headersTimeout, bodyTimeout, idleTimeout], [10_000, 60_000, 300_000, 30_000]);
});

for (const [name, value, type, scheme = 'http'] of [
  ['maxConnections', 0, RangeError],
  ['connectTimeout', -1, RangeError],
  ['headersTimeout', NaN, RangeError],
  ['bodyTimeout', '5', TypeError],
  ['idleTimeout', 0, RangeError],
  ['retries', Infinity, RangeError],
  ['maxHeadSize', 1.5, RangeError],
  ['xForwarded', 'yes', TypeError],
  ['http2', 1, TypeError],
  ['lookup', 'dns', TypeError],
  ['proxy', 3128, TypeError],
  ['proxy', '', TypeError],
  ['proxy', 'proxy.test:3128', TypeError],
  ['proxy', 'https://proxy.test', TypeError],
  ['proxy', 'http://proxy.test/proxy.pac', TypeError],
  ['pool', {}, TypeError],
  ['tls', {}, TypeError],
  ['tls', true, TypeError, 'https'],
]) {
  test(`${name}: ${inspect(value)} is a ${type.name} for an ${scheme} origin`, () => {
    assert.throws(() => new Client(`${scheme}://a.test`, { [name]: value }), {
      name: type.name,
      message: RegExp(name),
    });
  });
}

test('a wrong argument rejects with a TypeError, and sends nothing', async (t) => {
  const { client } = await scripted(t, sized());
  const requests = ['/a', null, { method: 'GET /' }, { path: 1 }, { signal: {} }, { headers: 'a' }];
  for (const request of [...requests, { headers: { a: 'b\r\nc: d' } }, { headers: { 'a b': 'c' } }]) {
    await assert.rejects(client.request(request), TypeError);
  }
  await assert.rejects(client.forward({ url: '/' }), { name: 'TypeError', message: /fromNodeRequest/ });
  for (const options of ['/a', { signal: 1 }])
    await assert.rejects(client.forward(Request.from(null), options), TypeError);
  assert.equal(client.stats().connections, 0);
});
