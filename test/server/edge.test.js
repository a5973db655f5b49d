import assert from 'node:assert/strict';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { json, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { fromNodeRequest, handler, Request, serve } from 'entity-stream';
import { Peer } from '../../dist/server/peer.js';
import { TrustedProxies } from '../../dist/server/trust.js';
import { certificate } from '../support/certificates.js';
import { eventually } from '../support/data.js';
import { gateway, HOSTS } from '../support/gateway.js';
import { ask, listen } from '../support/sockets.js';
import { temporaryFile } from '../support/streams.js';

const pemOf = (name, options) => (({ key, cert }) => ({ key, cert }))(certificate(name, options));
const authority = certificate('clients');
const [known, unknown] = [pemOf('known', { issuer: authority }), pemOf('known')];
const MUTUAL = { ...pemOf('old'), ca: authority.cert, requestCert: true, rejectUnauthorized: false };
const factsOf = ({ tls }) => [tls.servername ?? null, tls.authorized, tls.certificate?.subject ?? null];

async function start(t, respond, options) {
  const server = await serve(respond, options);
  t.after(() => server.destroy());
  return server;
}

/** One request on a connection of its own: the answer, the server's name, and a session to resume. */
async function visit(url, options, version = 'http/1.1') {
  const { port, hostname: host } = new URL(url);
  const socket = tls.connect({ port, host, rejectUnauthorized: false, ALPNProtocols: [version], ...options });
  let session;
  await once(
    socket.on('session', (given) => (session = given)),
    'secureConnect',
  );
  const [name, isResumed] = [socket.getPeerCertificate().subject?.CN, socket.isSessionReused()];
  const createConnection = () => socket;
  const body =
    version === 'h2'
      ? http2.connect(url, { createConnection }).request()
      : (await once(https.get(url, { createConnection }), 'response'))[0];
  const facts = await json(body).finally(() => socket.destroy());
  return { facts, name, session, isResumed };
}

const SECURE_HOSTS = {
  serve: async (t, respond) => (await start(t, respond, { tls: MUTUAL, http2: true })).url,
  handler: (t, respond) => secureNode(t, handler(respond)),
  fromNodeRequest: (t, respond) =>
    secureNode(t, async (req, res) => res.end(JSON.stringify(await respond(fromNodeRequest(req))))),
};

async function secureNode(t, listener) {
  return (await listen(t, http2.createSecureServer({ ...MUTUAL, allowHTTP1: true }, listener), { scheme: 'https' }))
    .url;
}

for (const [name, host] of Object.entries(SECURE_HOSTS)) {
  for (const version of ['http/1.1', 'h2']) {
    test(`request.tls under ${name} on ${version} has only a verified certificate, in copies and afterwards`, async (t) => {
      const seen = [];
      const url = await host(t, (request) => (seen.push(request), request.preview(factsOf)));
      for (const [pem, expected] of [
        [{ ...known, servername: 'shop.test' }, ['shop.test', true, 'CN=known']],
        [unknown, [null, false, null]],
        [{}, [null, false, null]],
      ]) {
        const first = await visit(url, pem, version);
        const again = await visit(url, { ...pem, session: first.session }, version);
        assert.deepEqual(
          [first.facts, again.facts, again.isResumed, factsOf(seen.at(-2))],
          [expected, expected, true, expected],
        );
      }
    });
  }
}

test('a certificate that a renegotiation has failed to verify is not given', () => {
  const socket = { encrypted: true, authorized: true, authorizationError: 'DEPTH_ZERO_SELF_SIGNED_CERT' };
  assert.equal(new Peer({ ...socket, getPeerX509Certificate: () => ({}) }).tls.authorized, false);
});

describe('setSecureContext', () => {
  test('changes what it is given for new connections, and keeps the rest', async (t) => {
    const server = await start(t, factsOf, { tls: MUTUAL });
    server.setSecureContext({ ...pemOf('new'), ca: undefined, requestCert: true });
    const { name, facts } = await visit(server.url, known);
    assert.deepEqual([name, facts], ['new', [null, true, 'CN=known']]);
  });

  test('throws for what is bad or cannot be applied, and changes nothing', async (t) => {
    const server = await start(t, factsOf, { tls: MUTUAL });
    const ofAnotherKind = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });
    for (const [bad, message] of [
      [undefined, /takes options/],
      [{ cert: unknown.cert }, /mismatch/],
      [{ key: ofAnotherKind }, /not the key of cert/],
      [{ key: '', cert: Buffer.alloc(0) }, /key must not be empty/],
      [{ ca: [] }, /ca must not be empty/],
      [{ ca: 'text' }, /ca holds no certificate/],
      [{ pfx: Buffer.from('text') }, /./],
      [{ minVersion: 'TLSv1.3', maxVersion: 'TLSv1.2' }, /minVersion/],
      [{ ...unknown, rejectUnauthorized: true }, /cannot change rejectUnauthorized/],
    ]) {
      assert.throws(() => server.setSecureContext(bad), message);
    }
    server.setSecureContext({});
    const { name, facts } = await visit(server.url, known);
    assert.deepEqual([name, facts[1]], ['old', true]);
    const plain = await start(t, factsOf);
    assert.throws(() => plain.setSecureContext(known), /started with tls/);
  });

  test('lets no session outlive the authority that has let it in', async (t) => {
    const server = await start(t, factsOf, { tls: { ...MUTUAL, ticketKeys: randomBytes(48) } });
    const { session } = await visit(server.url, known);
    server.setSecureContext(pemOf('new'));
    assert.equal((await visit(server.url, { ...known, session })).isResumed, true);
    server.setSecureContext({ ca: certificate('others').cert });
    assert.deepEqual((await visit(server.url, { ...known, session })).facts, [null, false, null]);
  });
});

describe('clientAddress', () => {
  const proxies = new TrustedProxies(['10.0.0.0/8', '192.0.2.1', 'fd00::/8']);
  for (const [peer, header, expected] of [
    ['203.0.113.9', '198.51.100.1', '203.0.113.9'],
    ['::ffff:203.0.113.9', undefined, '203.0.113.9'],
    ['fe80::1%eth0', undefined, 'fe80::1'],
    ['10.0.0.1', undefined, '10.0.0.1'],
    ['10.0.0.1', '', '10.0.0.1'],
    ['::ffff:10.0.0.1', 'junk, 198.51.100.1:4711,\t192.0.2.1', '198.51.100.1'],
    ['fd00::1', '10.0.0.3, [fd00::2]:80, ::ffff:a00:2', '10.0.0.3'],
    ['10.0.0.1', '[2001:DB8:0::1]', '2001:db8::1'],
    ['10.0.0.1', '0:0:0:0:0:FFFF:cb00:7109', '203.0.113.9'],
    ...['unknown', '', '010.0.0.1', '10.0.0.1:', '[10.0.0.1]', '10.0.0.1/8', '1.2.3.4 5.6.7.8'].map((entry) => [
      '10.0.0.1',
      `198.51.100.1, ${entry}`,
      undefined,
    ]),
    [undefined, '198.51.100.1', undefined],
  ]) {
    test(`of ${peer} with ${JSON.stringify(header)} is ${expected}`, () => {
      assert.equal(new Peer({ remoteAddress: peer }, proxies).clientAddress(header), expected);
    });
  }

  for (const host of HOSTS) {
    test(`under ${host.name} comes from the header as it was sent, also in a copy`, async (t) => {
      const respond = (request) => {
        request.headers.set('X-Forwarded-For', '192.0.2.7');
        return request.preview((copy) => [request.clientAddress, copy.clientAddress, request.tls !== undefined]);
      };
      for (const [trustProxy, address] of [
        [['127.0.0.0/8'], '203.0.113.9'],
        [['unix'], '127.0.0.1'],
        [undefined, '127.0.0.1'],
      ]) {
        const { ask } = await gateway(t, { ...host, respond, options: { trustProxy } });
        const answer = await ask('/', { headers: { 'x-forwarded-for': ['198.51.100.1', '203.0.113.9'] } });
        assert.deepEqual(JSON.parse(answer.text), [address, address, host.protocol === 'https']);
      }
    });
  }

  test("believes the peers of a unix socket only with 'unix'", async (t) => {
    const respond = (request) => String(request.clientAddress);
    const headers = { 'x-forwarded-for': '203.0.113.9' };
    for (const [trustProxy, expected] of [
      [['unix'], '203.0.113.9'],
      [['0.0.0.0/0', '::/0'], 'undefined'],
    ]) {
      const paths = [temporaryFile(t), temporaryFile(t)];
      await start(t, respond, { socketPath: paths[0], trustProxy, http2: true });
      const server = http.createServer(handler(respond, { trustProxy })).listen(paths[1]);
      const session = http2.connect('http://a', { path: paths[0] });
      t.after(() => (server.close(), session.destroy()));
      await eventually(() => server.listening);
      for (const socketPath of paths) assert.equal((await ask('http://a', { socketPath, headers })).text, expected);
      assert.equal(await text(session.request(headers)), expected);
    }
  });

  test("does not take a TCP peer that has lost its address for 'unix'", () => {
    const server = { address: () => ({ address: '127.0.0.1', port: 80 }) };
    assert.equal(new Peer({ server }, new TrustedProxies(['unix'])).isTrusted, false);
  });

  test('and tls are undefined with no client', () => {
    const { clientAddress, tls } = Request.from(null, { headers: { 'x-forwarded-for': '203.0.113.9' } });
    assert.deepEqual([clientAddress, tls], [undefined, undefined]);
  });
});

test('a wrong trustProxy is refused at the call, by its name', () => {
  for (const trustProxy of [
    true,
    null,
    '10.0.0.1',
    [1],
    ['proxy.test'],
    ['10.0.0.0/33'],
    ['::/129'],
    ['10.0.0.0/'],
    [''],
  ]) {
    assert.throws(() => handler(() => {}, { trustProxy }), /^TypeError: trustProxy must be/);
  }
});
