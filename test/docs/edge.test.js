import assert from 'node:assert/strict';
import { once } from 'node:events';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { serve } from 'entity-stream';
import { certificate } from '../support/certificates.js';
import { ask } from '../support/sockets.js';
import { recipesOf, save } from './recipes.js';

const recipe = recipesOf('edge.md');
const issuer = certificate('Authority');

/** Writes a new key and certificate for the server, and gives their paths. */
function saveIdentity(name) {
  const { key, cert } = certificate(name, { issuer, hosts: ['127.0.0.1'] });
  return { key: save('key.pem', key), cert: save('cert.pem', cert) };
}

async function askSecurely(url, { key, cert } = {}) {
  const [res] = await once(https.get(url, { agent: false, ca: issuer.cert, key, cert }), 'response');
  return { server: res.socket.getPeerCertificate().subject.CN, status: res.statusCode, text: await text(res) };
}

function useFiles(program, files) {
  for (const [name, path] of Object.entries(files)) program.replace(`'${name}.pem'`, JSON.stringify(path));
}

recipe('Client certificates', 'only the named client of the authority gets through', async (start, t, program) => {
  useFiles(program, { ...saveIdentity('Gateway'), clients: save('clients.pem', issuer.cert) });
  const { url } = await start((req, res) => res.end('paid'));
  assert.equal((await askSecurely(url, certificate('billing', { issuer }))).text, 'paid');
  assert.equal((await askSecurely(url, certificate('shipping', { issuer }))).status, 403);
  await assert.rejects(askSecurely(url, certificate('billing')));
  await assert.rejects(askSecurely(url));
});

recipe('Renewing a certificate', 'a good one is taken, and a bad one changes nothing', async (start, t, program) => {
  useFiles(program, saveIdentity('Old'));
  program.replace("'SIGHUP'", "'renew'");
  t.after(() => process.removeAllListeners('renew'));
  const { url, printed } = await start();
  saveIdentity('New');
  assert.equal((await askSecurely(url)).server, 'Old');
  process.emit('renew');
  assert.equal((await askSecurely(url)).server, 'New');
  save('key.pem', '');
  process.emit('renew');
  assert.deepEqual([(await askSecurely(url)).server, printed.length], ['New', 1]);
});

for (const [peer, range, client, scheme] of [
  ['a balancer', '127.0.0.0/8', '203.0.113.7', 'https'],
  ['any other peer', '10.0.0.0/8', '127.0.0.1', 'http'],
]) {
  recipe('Behind a load balancer', `the client of ${peer} is ${client}`, async (start, t, program) => {
    program.replace('10.0.0.0/8', range);
    const { url, printed } = await start((req, res) => res.end(req.headers['x-forwarded-proto']));
    const headers = { 'x-forwarded-for': '192.0.2.1, 203.0.113.7', 'x-forwarded-proto': 'https' };
    assert.deepEqual([(await ask(url, { headers })).text, printed], [scheme, [[client, 'GET', '/']]]);
  });
}

recipe('Refused heads', 'one is logged with its status, peer and cause', async (start, t) => {
  const { printed } = await start();
  const server = await serve(() => 'hello');
  t.after(() => server.destroy());
  await ask(server.url, { headers: { host: 'not a host' } });
  assert.deepEqual(printed[0].slice(0, 2), [400, '127.0.0.1']);
  assert.match(printed[0][2], /Host/);
});
