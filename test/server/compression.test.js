import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { execFile, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { createGunzip, gunzipSync } from 'node:zlib';
import { handler, Response, serve } from 'entity-stream';
import { COMPRESSIONS } from '../../dist/formats/codings/compressor.js';
import { eventually, noise, settled } from '../support/data.js';
import { gateway, HOSTS, HTTP1_HOSTS } from '../support/gateway.js';
import { KERNEL_BUFFERS } from '../support/sockets.js';

const PAGE = noise(150_000).toString('hex');
const GZIP = { headers: { 'accept-encoding': 'gzip' } };
const TEXT = { 'content-type': 'text/plain' };
const DESCRIBED = { etag: '"7"', 'accept-ranges': 'bytes', 'repr-digest': 'sha-256=:AA==:', vary: 'Cookie' };
const NAMES = ['content-encoding', 'content-length', ...Object.keys(DESCRIBED)];

const described = ({ headers }) =>
  Object.fromEntries(NAMES.flatMap((name) => (name in headers ? [[name, headers[name]]] : [])));
const WEAKENED = { etag: 'W/"7"', vary: 'Cookie, Accept-Encoding' };
const COMPRESSED = { ...WEAKENED, 'content-encoding': 'gzip' };

/** An upstream that answers with `size` bytes of the page. */
function page({ status = 200, size = PAGE.length, ...headers } = {}) {
  const all = Object.entries({ ...TEXT, ...DESCRIBED, 'content-length': size, ...headers });
  return (req, res) =>
    res.writeHead(status, Object.fromEntries(all.filter(([, value]) => value !== null))).end(PAGE.slice(0, size));
}

const compressing = (t, setup) => gateway(t, { ...setup, options: { compress: true, ...setup.options } });

for (const host of HOSTS) {
  describe(host.name, () => {
    test('GET and HEAD get the same headers, and only a client that asks gets a coding', async (t) => {
      const { ask } = await compressing(t, { ...host, upstream: page() });
      const answer = await ask('/', GZIP);
      assert.deepEqual([described(answer), String(gunzipSync(answer.body))], [COMPRESSED, PAGE]);
      assert.deepEqual(described(await ask('/', { ...GZIP, method: 'HEAD' })), COMPRESSED);
      for (const headers of [
        {},
        { 'accept-encoding': 'deflate' },
        { ...GZIP.headers, 'cache-control': 'no-transform' },
      ]) {
        const plain = await ask('/', { headers });
        assert.deepEqual(described(plain), { ...DESCRIBED, vary: WEAKENED.vary, 'content-length': '300000' });
        assert.equal(plain.text, PAGE);
      }
    });

    test('a value is compressed, and onFinish counts what was written', async (t) => {
      const finished = [];
      const options = { onFinish: ({ bytesSent, error }) => finished.push([bytesSent, error]) };
      const { ask } = await compressing(t, { ...host, options, respond: () => ({ text: PAGE.slice(0, 2000) }) });
      const { body, headers } = await ask('/', GZIP);
      assert.deepEqual(JSON.parse(gunzipSync(body)), { text: PAGE.slice(0, 2000) });
      assert.match(headers.vary, /Accept-Encoding$/);
      await eventually(() => finished.length > 0);
      assert.deepEqual(finished, [[body.length, undefined]]);
    });

    test('the head and each event go out at once, and a client that leaves ends the upstream request', async (t) => {
      let source;
      const upstream = (req, res) =>
        (source = res).writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      const { upload, answer, leave } = (await compressing(t, { ...host, upstream })).open('/', GZIP);
      upload.end();
      const events = Readable.from((await answer).body)
        .on('error', () => {})
        .pipe(createGunzip().on('error', () => {}));
      for (const event of ['data: first\n\n', 'data: second\n\n']) {
        source.write(event);
        assert.equal(String(await once(events, 'data')), event);
      }
      leave();
      await once(source, 'close');
    });

    test('a body that is cut never looks whole, and onError hears why', async (t) => {
      let source;
      const upstream = (req, res) => (source = res).writeHead(200, TEXT).write(PAGE.slice(0, 2000));
      const { open, errors } = await compressing(t, { ...host, upstream });
      const { upload, answer } = open('/', GZIP);
      upload.end();
      const { body } = await answer;
      source.destroy();
      await assert.rejects(buffer(body));
      assert.deepEqual(
        errors.map(({ code }) => code),
        ['ERR_ENTITY_TRUNCATED'],
      );
    });

    test('a source that fails before its first byte gets a plain error', async (t) => {
      const respond = () => Response.ok(createReadStream('/no/such/page'), 'text/html');
      const { status, headers } = await (await compressing(t, { ...host, respond })).ask('/', GZIP);
      assert.deepEqual([status >= 500, headers['content-encoding']], [true, undefined]);
    });

    test('a client that does not read holds the source back', async (t) => {
      let given = 0;
      async function* endless() {
        for (;;) yield noise(64 * 1024, given++);
      }
      const respond = () => Response.ok(endless(), 'text/plain');
      const { upload, answer, leave } = (await compressing(t, { ...host, respond })).open('/', GZIP);
      upload.end();
      await answer;
      const most = Math.ceil(KERNEL_BUFFERS / (64 * 1024));
      await settled(() => Math.min(given, most));
      leave();
      assert.ok(given < most, `${given} pieces`);
    });
  });
}

for (const host of HTTP1_HOSTS.filter(({ protocol }) => protocol === 'http')) {
  const curlKnows = spawnSync('curl', ['--version'], { encoding: 'utf8' }).stdout ?? '';

  for (const coding of COMPRESSIONS) {
    test(
      `fetch reads ${coding} from ${host.name}`,
      { skip: coding === 'zstd' && parseInt(process.version.slice(1)) < 24 },
      async (t) => {
        const { url } = await compressing(t, { ...host, upstream: page() });
        const answer = await fetch(url, { headers: { 'accept-encoding': coding } });
        assert.deepEqual([answer.headers.get('content-encoding'), await answer.text()], [coding, PAGE]);
      },
    );

    const skip = !curlKnows.includes({ gzip: 'libz', br: 'brotli', zstd: 'zstd' }[coding]);
    test(`curl reads ${coding} from ${host.name}, in HTTP/1.1 and 1.0`, { skip }, async (t) => {
      const { url } = await compressing(t, { ...host, upstream: page() });
      for (const version of ['--http1.1', '--http1.0']) {
        const flags = ['-sSi', '--compressed', '--noproxy', '*', version, '-H', `Accept-Encoding: ${coding}`];
        const [head, body] = (await promisify(execFile)('curl', [...flags, url])).stdout.split('\r\n\r\n');
        assert.match(head, new RegExp(`content-encoding: ${coding}`, 'i'));
        assert.equal(body, PAGE);
      }
    });
  }

  test(`${host.name} resets an HTTP/1.0 client whose body is cut, although the upstream gave a length`, async (t) => {
    let source;
    const upstream = (req, res) => (source = res).writeHead(200, { ...TEXT, 'content-length': 5000 }).write('part');
    const client = (await compressing(t, { ...host, upstream })).connect();
    await client.write('GET / HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n');
    await client.until(/\r\n\r\n./s);
    source.destroy();
    assert.equal(await client.closed, 'ECONNRESET');
  });
}

test('serve still sends an answer that is in memory to a client that has ended its side', async (t) => {
  const client = (await compressing(t, { style: 'serve', respond: () => PAGE })).connect({ allowHalfOpen: true });
  client.socket.end('GET / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n');
  await client.until(/gzip.*\r\n0\r\n\r\n$/s);
});

for (const [answer, isTaken] of [
  ...[
    'TEXT/HTML; charset=utf-8',
    'application/json',
    'application/ld+json',
    'application/x-ndjson',
    'image/svg+xml',
    'application/xml',
    'application/javascript',
  ].map((type) => [{ 'content-type': type }, true]),
  ...['image/png', 'application/octet-stream', 'application/json+zip', 'text', null].map((type) => [
    { 'content-type': type },
    false,
  ]),
  [{ size: 1024 }, true],
  [{ size: 1023 }, false],
  [{ size: 0 }, false],
  [{ status: 404 }, true],
  [{ status: 204, 'content-length': null }, false],
  [{ 'content-encoding': 'identity' }, true],
  [{ 'content-encoding': 'deflate' }, false],
  [{ 'cache-control': 'max-age=5, No-Transform' }, false],
]) {
  test(`an answer with ${JSON.stringify(answer)} is ${isTaken ? 'compressed' : 'left alone'}`, async (t) => {
    const setup = { style: 'serve', upstream: page(answer) };
    const seen = described(await (await compressing(t, setup)).ask('/', GZIP));
    assert.deepEqual(seen, isTaken ? COMPRESSED : described(await (await gateway(t, setup)).ask('/', GZIP)));
  });
}

for (const [answer, varies] of [
  [{ 'content-range': 'bytes 0-9/1024' }, true],
  [{ 'content-range': 'bytes 0-9/*' }, true],
  [{ 'content-range': 'bytes 0-9/1024', 'content-type': null }, true],
  [{ 'content-type': 'multipart/byteranges; boundary=b' }, true],
  [{ 'content-range': 'bytes 0-9/1023' }, false],
  [{ 'content-range': 'bytes 0-9/1024', 'content-type': 'image/png' }, false],
  [{ 'content-range': 'bytes 0-9/1024', 'cache-control': 'no-transform' }, false],
]) {
  test(`a 206 with ${JSON.stringify(answer)} is left alone${varies ? ' but for the Vary of its 200' : ''}`, async (t) => {
    const { ask } = await compressing(t, { style: 'serve', upstream: page({ status: 206, size: 10, ...answer }) });
    const expected = { ...DESCRIBED, 'content-length': '10', ...(varies && { vary: WEAKENED.vary }) };
    assert.deepEqual(described(await ask('/', GZIP)), expected);
  });
}

const BARE_304 = { status: 304, 'content-type': null, 'content-length': null };
for (const [what, answer, request, expected] of [
  ['HEAD of no known length claims no coding', { 'content-length': null }, { method: 'HEAD' }, WEAKENED],
  ['HEAD of a small answer is left alone', { size: 5 }, { method: 'HEAD' }, { ...DESCRIBED, 'content-length': '5' }],
  ['a 304 of text has the weak tag and no length', { status: 304 }, {}, WEAKENED],
  ['a 304 of an image is left alone', { ...BARE_304, 'content-type': 'image/png' }, {}, DESCRIBED],
  ['a bare 304 for a compressed copy has the weak tag', BARE_304, { held: 'W/"7"' }, WEAKENED],
  ['a bare 304 for a plain copy has the strong tag', BARE_304, { held: '"7"' }, { ...DESCRIBED, vary: WEAKENED.vary }],
  ['Vary: * stays', { vary: '*' }, {}, { ...COMPRESSED, vary: '*' }],
  ['Vary names nothing twice', { vary: 'accept-encoding' }, {}, { ...COMPRESSED, vary: 'accept-encoding' }],
]) {
  test(what, async (t) => {
    const { ask } = await compressing(t, { style: 'serve', upstream: page(answer) });
    const headers = { ...GZIP.headers, ...(request.held && { 'if-none-match': request.held }) };
    assert.deepEqual(described(await ask('/', { method: request.method ?? 'GET', headers })), expected);
  });
}

test('a buffered answer is compressed, and its own headers stay as they were', async (t) => {
  let answer;
  async function respond(request, client) {
    answer = await client.forward(request);
    await answer.bufferEntity();
    return answer;
  }
  const { ask } = await compressing(t, { style: 'serve', upstream: page(), respond });
  assert.equal(String(gunzipSync((await ask('/', GZIP)).body)), PAGE);
  assert.deepEqual([answer.headers.get('etag'), answer.length], ['"7"', PAGE.length]);
});

test("a source that is compressed runs in its request's context, wherever the answer was given", async (t) => {
  const storage = new AsyncLocalStorage();
  const stores = new Set();
  async function* source() {
    for (let i = 0; i < 20; i++) {
      stores.add(storage.getStore());
      yield PAGE;
    }
  }
  const answer = Response.ok(source(), 'text/plain');
  const elsewhere = { then: (resolve) => setImmediate(() => storage.run('another', resolve, answer)) };
  const serving = handler(() => elsewhere, { compress: true });
  const { ask } = await gateway(t, { listener: (req, res) => storage.run('mine', serving, req, res) });
  assert.equal(gunzipSync((await ask('/', GZIP)).body).length, 20 * PAGE.length);
  assert.deepEqual([...stores], ['mine']);
});

test('compress must be a boolean', async () => {
  const refusal = { name: 'TypeError', message: /^compress must be a boolean/ };
  for (const compress of ['gzip', 1, {}, null]) {
    assert.throws(() => handler(() => null, { compress }), refusal);
    await assert.rejects(async () => serve(() => null, { compress }), refusal);
  }
});
