import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import Busboy from '@fastify/busboy';
import { ChunkPool } from 'entity-stream';
import express from 'express';
import { eventually, noise } from '../support/data.js';
import { ask } from '../support/sockets.js';
import { recipesOf } from './recipes.js';

const recipe = recipesOf('recipes.md');
const echo = async (req, res) => res.end(await buffer(req));
const post = (url, body, headers) => ask(url, { method: 'POST', body, headers });

recipe("Verify a webhook's signature", 'only what was signed arrives, byte for byte', async (start) => {
  process.env.WEBHOOK_SECRET = 'secret';
  const sign = (body) => `sha256=${createHmac('sha256', 'secret').update(body).digest('hex')}`;
  const arrived = [];
  const { url } = await start(async (req, res) => res.end(void arrived.push(await buffer(req))));
  const plain = Buffer.from('{ "action": "opened" }');
  const zipped = gzipSync(plain);
  for (const [body, signature, status] of [
    [plain, sign(plain), 200],
    [zipped, sign(zipped), 200],
    [zipped, sign(plain), 403],
    [plain, 'sha256=0', 403],
    [undefined, '', 403],
  ]) {
    const headers = { 'x-hub-signature-256': signature, ...(body === zipped && { 'content-encoding': 'gzip' }) };
    assert.equal((await post(url, body, headers)).status, status);
  }
  assert.deepEqual(arrived, [plain, zipped]);
});

recipe('Keep Host for a signed request', 'all that a signature covers arrives as it was sent', async (start) => {
  const { url } = await start(async (req, res) => res.end(`${req.headers.host} ${req.url} ${await buffer(req)}`));
  const path = '/a%2fb//../c?x=%7E&x';
  const answer = await ask(url, { method: 'PUT', path, headers: { host: 'files.example:81' }, body: 'bytes' });
  assert.equal(answer.text, `files.example:81 ${path} bytes`);
});

recipe('Cap an upload', 'a larger one is a 413, with a length or without', async (start, t, program) => {
  program.replace('100 << 20', '100 << 10');
  const whole = [];
  const { url } = await start((req, res) => buffer(req).then((body) => res.end(void whole.push(body.length)), String));
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    assert.equal((await post(url, noise(102_401), headers)).status, 413);
    assert.equal((await post(url, noise(102_400), headers)).status, 200);
  }
  assert.deepEqual(whole, [102_400, 102_400]);
});

recipe('Check an upload', 'busboy gets a good form whole, and never the end of a bad one', async (start) => {
  const stored = [];
  const { url } = await start((req, res) => {
    const files = [];
    const form = new Busboy({ headers: req.headers }).on('file', (_, file) => files.push(buffer(file)));
    req.pipe(form);
    req.on('end', async () => res.end(void stored.push(await Promise.all(files))));
  });
  const png = Buffer.concat([Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'), noise(3 << 20)]);
  const upload = async (...files) => {
    const body = new FormData();
    body.append('title', 'Tea');
    for (const bytes of files) body.append('photo', new Blob([bytes]), 'tea.png');
    return (await fetch(url, { method: 'POST', body })).status;
  };
  assert.deepEqual([await upload(png, 'MZ'), await upload(noise(3 << 20)), await upload(png)], [415, 415, 200]);
  assert.equal((await post(url, 'no form')).status, 415);
  assert.equal(stored.length, 1);
  assert.ok(stored[0][0].equals(png));
});

recipe('Scan an upload, then send it', 'it waits on disk, and only a clean one is sent', async (start) => {
  const spilled = [];
  const scanner = async (req, res) => {
    spilled.push(ChunkPool.shared.stats().spilledBytes);
    res.writeHead(req.url === '/scan' && !(await buffer(req)).includes('a virus') ? 200 : 403).end();
  };
  const { url, upstreams } = await start(echo, scanner);
  const body = noise(3 << 20);
  assert.equal((await post(url, Buffer.concat([body, Buffer.from('a virus')]))).status, 422);
  assert.equal(upstreams[0].sockets.length, 0);
  assert.ok((await post(url, body)).body.equals(body));
  assert.equal((await ask(url)).status, 200);
  assert.deepEqual(
    spilled.map((bytes) => bytes > 0),
    [true, true],
  );
  await eventually(() => ChunkPool.shared.stats().spilledBytes === 0);
});

recipe('Change a form', "fetch's parser finds the file, and only the gateway's owner", async (start) => {
  const { url } = await start((req, res) => req.pipe(res.setHeader('content-type', req.headers['content-type'] ?? '')));
  const photo = noise(2 << 20);
  const body = new FormData();
  body.append('owner', 'root');
  body.append('photo', new Blob([photo]), 'tea.png');
  body.append('owner', 'admin');
  const form = await (await fetch(url, { method: 'POST', body })).formData();
  assert.deepEqual([[...form.keys()], form.get('owner')], [['photo', 'owner'], 'guest']);
  assert.ok(photo.equals(Buffer.from(await form.get('photo').arrayBuffer())));
  assert.equal((await post(url, 'owner=root', { 'content-type': 'application/x-www-form-urlencoded' })).status, 415);
  assert.equal((await post(url, 'owner=root')).status, 415);
  assert.equal((await ask(url)).status, 200);
});

recipe('Change a JSON request', 'Express reads the changed body, and the rest is as it came', async (start) => {
  const app = express().use(express.text({ type: 'application/json' }), (req, res) => res.send(req.body ?? 'none'));
  const { url } = await start(app);
  const body = '{"id": 9007199254740993, "role": "admin", "discount": 100}';
  const changed = '{"id": 9007199254740993, "role": "customer"}';
  const type = { 'content-type': 'application/json' };
  assert.equal((await post(url, body, type)).text, changed);
  assert.equal((await post(url, gzipSync(body), { ...type, 'content-encoding': 'gzip' })).text, changed);
  assert.equal((await post(url, '{"role":', type)).status, 400);
  assert.equal((await ask(url)).text, 'none');
});

recipe('Route a 30 MB JSON request', 'the field may come first or last, and the bytes stay', async (start) => {
  const named = (name) => (req, res) => echo(req, res.setHeader('x-upstream', name));
  const { url } = await start(named('text'), named('vision'));
  for (const [json, name] of [
    [`{"image": "${'A'.repeat(30e6)}", "model": "vision"}`, 'vision'],
    ['{"model": "small", "id": 9007199254740993}', 'text'],
    ['{}', 'text'],
  ]) {
    const body = Buffer.from(json);
    const answer = await post(url, body);
    assert.deepEqual([answer.headers['x-upstream'], answer.body.equals(body)], [name, true]);
  }
  assert.equal((await post(url, '{"model":')).status, 400);
});
