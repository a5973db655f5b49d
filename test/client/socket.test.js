import assert from 'node:assert/strict';
import http from 'node:http';
import https from 'node:https';
import { test } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import { Client } from 'entity-stream';
import { certificate } from '../support/certificates.js';
import { listen } from '../support/sockets.js';
import { authority, connect, identity, textOf } from '../support/upstreams.js';

const ca = authority.cert;

function report({ socket, headers }, res) {
  const peer = socket.getPeerCertificate?.().subject?.CN;
  res.end(JSON.stringify({ host: headers.host, name: socket.servername, protocol: socket.alpnProtocol, peer }));
}

const secureServer = (t, options, host) =>
  listen(t, https.createServer({ ...identity, ...options }, report), { scheme: 'https', host });
const seenBy = async (t, url, tls, request) => JSON.parse(await textOf(connect(t, url, { tls }).client, request));

for (const [rule, host, tls, name, request] of [
  ['a host name is sent as the server name', 'localhost', { ca }, 'localhost'],
  ['an address is not sent as a server name', '127.0.0.1', { ca }, false],
  ['servername gives another', '127.0.0.1', { ca, servername: 'localhost' }, 'localhost'],
  ['a Host header does not change the server name', 'localhost', { ca }, 'localhost', { headers: { host: 'a.test' } }],
  ['verification can be turned off', '127.0.0.1', { rejectUnauthorized: false }, false],
  ['tls cannot offer another protocol', '127.0.0.1', { ca, ALPNProtocols: ['h2'] }, false],
]) {
  test(rule, async (t) => {
    const { port } = await secureServer(t);
    const seen = await seenBy(t, `https://${host}:${port}`, tls, request);
    assert.deepEqual([seen.name, seen.protocol], [name, 'http/1.1']);
  });
}

for (const [name, served, tls, code] of [
  ['of an unknown authority', identity, undefined, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'],
  [
    'for another host',
    certificate('Other', { issuer: authority, hosts: ['a.test'] }),
    { ca },
    'ERR_TLS_CERT_ALTNAME_INVALID',
  ],
]) {
  test(`a certificate ${name} is refused before the request is sent`, async (t) => {
    const { url, server } = await secureServer(t, served);
    server.on('request', () => assert.fail('The request was sent.'));
    const error = await seenBy(t, url, tls).catch((error) => error);
    assert.deepEqual([error.code, error.cause.code], ['ERR_UPSTREAM_CONNECT', code]);
  });
}

test('a client certificate is presented, and its lack is ERR_UPSTREAM_CONNECT', async (t) => {
  const { url } = await secureServer(t, { ca, requestCert: true });
  const { key, cert } = certificate('Gateway', { issuer: authority });
  assert.equal((await seenBy(t, url, { ca, key, cert })).peer, 'Gateway');
  await assert.rejects(seenBy(t, url, { ca }), { code: 'ERR_UPSTREAM_CONNECT' });
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  test(`a body that ends with a ${maxVersion} connection is whole`, async (t) => {
    const answer = (socket) =>
      socket.on('error', () => {}).once('data', () => socket.end('HTTP/1.1 200 OK\r\n\r\nok', () => socket.destroy()));
    const { url } = await listen(t, createTlsServer({ ...identity, maxVersion }, answer), { scheme: 'https' });
    assert.equal(await textOf(connect(t, url, { tls: { ca } }).client), 'ok');
  });
}

test('a bad key fails in the constructor', () => {
  assert.throws(() => new Client('https://a.test', { tls: { key: 'no key' } }), { code: /^ERR_OSSL/ });
});

test('an option that tls.connect refuses rejects the request', async (t) => {
  const { client } = connect(t, (await secureServer(t)).url, { tls: { minDHSize: 'a' } });
  await assert.rejects(client.request(), /minDHSize/);
  assert.equal(client.stats().connections, 0);
});

test('TLS to a plain server is ERR_UPSTREAM_CONNECT', async (t) => {
  const { url } = await listen(t, http.createServer(report), { scheme: 'https' });
  await assert.rejects(seenBy(t, url, { ca }), { code: 'ERR_UPSTREAM_CONNECT' });
});

/** The server that `starting` gives on ::1, or `undefined`, with the test skipped, where that cannot be bound. */
function unlessUnbound(t, starting) {
  return starting.catch((error) => {
    assert.match(error.code, /^(EADDRNOTAVAIL|EAFNOSUPPORT)$/);
    t.skip('::1 cannot be bound here');
  });
}

for (const [scheme, start, tls] of [
  ['http', (t) => listen(t, http.createServer(report), { host: '::1' })],
  ['https', (t) => secureServer(t, {}, '::1'), { ca }],
]) {
  test(`an IPv6 origin is reached over ${scheme}`, async (t) => {
    const server = await unlessUnbound(t, start(t));
    if (server) assert.equal((await seenBy(t, server.url, tls)).host, `[::1]:${server.port}`);
  });
}

test('an IPv6 origin needs its address in the certificate', async (t) => {
  const served = certificate('Other', { issuer: authority, hosts: ['127.0.0.1'] });
  const server = await unlessUnbound(t, secureServer(t, served, '::1'));
  if (server) await assert.rejects(seenBy(t, server.url, { ca }), { message: /altnames/ });
});

test('checkServerIdentity has the last word', async (t) => {
  const checkServerIdentity = () => new Error('not the pinned key');
  await assert.rejects(seenBy(t, (await secureServer(t)).url, { ca, checkServerIdentity }), { message: /pinned/ });
});
