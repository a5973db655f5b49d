// What only HTTP/2 has. The suites of test/server run over this host too.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { EntityStream, Response, serve } from 'entity-stream';
import { eventually, noise, settled } from '../../support/data.js';
import { DATA, END_STREAM, frame, GOAWAY, head, HEADERS } from '../../support/frames.js';
import { PREFACE, RST_STREAM, SETTINGS, speak, uint32 } from '../../support/frames.js';
import { flood, gateway } from '../../support/gateway.js';
import { ask as askHttp1 } from '../../support/sockets.js';
import { authority, identity } from '../../support/upstreams.js';

const run = promisify(execFile);
const { NGHTTP2_CANCEL, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_INTERNAL_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;
const POST = { ':method': 'POST' };
const start = (t, respond, options, more) =>
  gateway(t, { style: 'serve', protocol: 'http2', respond, options, ...more });
const cancel = (id) => frame(RST_STREAM, 0, id, uint32(NGHTTP2_CANCEL));
const echo = (request) => request.stream();

/** What is published of the refusals of the test `t`, whose client connects from `address`. */
function refusalsOf(t, address) {
  const refusals = [];
  const note = (refusal) => refusal.remoteAddress === address && refusals.push(refusal);
  subscribe('entity-stream:server:refusal', note);
  t.after(() => unsubscribe('entity-stream:server:refusal', note));
  return refusals;
}

for (const style of ['serve', 'serve-fallback']) {
  describe(`the first bytes of a connection, under ${style}`, () => {
    test('may be a preface with whole requests behind it', async (t) => {
      const { connect } = await start(t, echo, {}, { style });
      const upload = (id) => head(id, POST, 0) + frame(DATA, 0, id, 'one') + frame(DATA, END_STREAM, id, 'two');
      const cut = head(5, POST, 0) + frame(DATA, 0, 5, 'half') + frame(RST_STREAM, 0, 5, uint32(0));
      const peer = speak(connect(), upload(1) + head(3, POST, 0) + frame(DATA, END_STREAM, 3) + cut + upload(7));
      assert.deepEqual(await Promise.all([1, 3, 7].map(peer.outcome)), [
        { text: 'onetwo' },
        { text: '' },
        { text: 'onetwo' },
      ]);
      assert.ok(!peer.frames.some(({ id, type }) => id === 5 && type === HEADERS));
    });

    test('may come one by one, in either version', async (t) => {
      const { connect, server } = await start(t, () => 'answer', {}, { style });
      for (const bytes of [PREFACE + frame(SETTINGS, 0, 0) + head(1), 'PROPFIND / HTTP/1.1\r\nHost: a\r\n\r\n']) {
        const raw = connect({ noDelay: true });
        for (const byte of bytes) await raw.write(byte).then(() => new Promise(setImmediate));
        await raw.until(/answer/);
        raw.socket.end();
        await eventually(() => server.stats().connections === 0);
      }
    });
  });
}

test('HTTP/1.1 passes a large body on the same port', async (t) => {
  const { url } = await start(t, echo);
  const body = noise(1 << 20);
  assert.ok((await askHttp1(url, { method: 'PUT', body })).body.equals(body));
});

test('TLS offers both versions by ALPN, and many large bodies pass at once', async (t) => {
  const { url } = await start(t, echo, { tls: identity });
  const session = http2.connect(url, { ca: authority.cert, servername: 'localhost', maxSessionMemory: 100 });
  t.after(() => session.destroy());
  const bodies = Array.from({ length: 8 }, (_, i) => noise(300_000 * i + 1, i));
  const answers = await Promise.all(bodies.map((body) => buffer(session.request(POST).end(body))));
  assert.ok(answers.every((answer, i) => answer.equals(bodies[i])));
});

test('curl speaks either version', async (t) => {
  const version = await run('curl', ['--version']).catch(() => undefined);
  if (!version?.stdout.includes('HTTP2')) return t.skip('curl with HTTP/2 is not installed');
  const [plain, secure] = [await start(t, echo), await start(t, echo, { tls: identity })];
  for (const [url, flag, expected] of [
    [plain.url, '--http2-prior-knowledge', '2'],
    [plain.url, '--http2', '1.1'],
    [secure.url, '--http2', '2'],
    [secure.url, '--http1.1', '1.1'],
  ]) {
    const { stdout } = await run('curl', ['-sSk', '--noproxy', '*', flag, '-d', 'body', '-w', ' %{http_version}', url]);
    assert.equal(stdout, `body ${expected}`);
  }
});

test('a program that does not ask for HTTP/2 does not load it', async () => {
  const program = `const { serve } = await import('entity-stream'); (await serve(() => {})).destroy();
    console.log(process.moduleLoadList.filter((name) => name.includes('http2')));`;
  assert.equal((await run(process.execPath, ['--input-type=module', '--eval', program])).stdout.trim(), '[]');
});

describe('a head that is refused', () => {
  for (const [status, fields] of [
    [400, { host: 'b' }],
    [400, { ':authority': 'a:b' }],
    [400, { ':scheme': 'other', ':path': 'http://b/' }],
    [400, { 'content-length': '1'.padEnd(17, '0') }],
    [414, { ':path': '/'.repeat(1001) }],
    [417, { expect: 'more' }],
    [431, { cookie: Array(100).fill('a=1') }],
    [501, { ':method': 'CONNECT', ':scheme': undefined, ':path': undefined }],
  ]) {
    test(`gets a ${status} for ${Object.keys(fields)}, is published, and harms no other stream`, async (t) => {
      const { connect, errors } = await start(t, ({ url }) => url, { maxHeadSize: 1000 });
      const refusals = refusalsOf(t, '127.0.0.1');
      const peer = speak(connect(), head(1, fields, 0) + frame(DATA, 0, 1, 'body') + head(3));
      const problem = JSON.parse((await peer.outcome(1)).text);
      assert.deepEqual([problem.status, await peer.outcome(3), errors], [status, { text: '/' }, []]);
      assert.deepEqual(
        refusals.map(({ status, error }) => [status, error.code]),
        [[status, 'ERR_REQUEST_REFUSED']],
      );
    });
  }

  for (const fields of [
    { 'transfer-encoding': 'chunked' },
    { connection: 'close' },
    { ':path': '/a HTTP/1.1\r\nX: 1' },
    { ':method': 'GET /a' },
    { 'content-length': ['0', '1'] },
    { 'content-length': '5' },
    { ':authority': undefined },
    { a: Array(300).fill('b'.repeat(100)) },
  ]) {
    test(`never reaches the function with ${JSON.stringify(fields).slice(0, 50)}`, async (t) => {
      const seen = [];
      const { connect } = await start(t, (request) => void seen.push(request), { maxHeadSize: 1000 });
      const peer = speak(connect());
      await eventually(() => peer.frames.length > 0);
      peer.write(frame(SETTINGS, 1, 0) + head(1, fields));
      assert.deepEqual([(await peer.outcome(1)).text, seen], [undefined, []]);
    });
  }

  test('costs its connection if it unfolds to megabytes', async (t) => {
    const indexed = `\x40\x01a\x7f\xa1\x1e${'b'.repeat(4000)}`;
    const bomb = frame(HEADERS, END_STREAM | 4, 1, head(1).slice(9) + indexed + '\xbe'.repeat(500));
    const refusals = refusalsOf(t, '127.0.0.1');
    await speak((await start(t, assert.fail)).connect(), bomb).closed;
    assert.equal(refusals[0].status, 431);
  });

  test('is told to use HTTP/1.1 if it logs in its connection', async (t) => {
    const peer = speak((await start(t, assert.fail)).connect(), head(1, { authorization: 'NTLM abc' }));
    assert.deepEqual(await peer.outcome(1), { reset: NGHTTP2_HTTP_1_1_REQUIRED });
  });

  test('is published under HTTP/1.1 too, and so is a connection that breaks HTTP/2', async (t) => {
    const { connect } = await start(t, assert.fail);
    const refusals = refusalsOf(t, '127.0.0.1');
    const raw = connect();
    raw.write('GET / HTTP/1.1\r\n\r\n');
    await raw.closed;
    const other = connect();
    other.write(PREFACE.replace('SM', 'MS'));
    await other.closed;
    assert.deepEqual(
      refusals.map(({ status }) => status),
      [400, 400],
    );
    assert.match(refusals.map(({ error }) => error.message).join(), /has no Host.*breaks HTTP\/2/);
  });
});

test('a field with a line break in it does not reach the upstream', async (t) => {
  const upstream = (req, res) => res.end(String(req.headers.b));
  const peer = speak((await start(t, undefined, {}, { upstream })).connect(), head(1, { a: '1\r\nb: 2' }));
  assert.notEqual((await peer.outcome(1)).text, '2');
});

for (const [declared, last] of [
  ['9', 'too short'.slice(5)],
  ['4', 'too long'],
]) {
  test(`an upload that is${declared === '9' ? ' shorter' : ' longer'} than its length is never forwarded whole`, async (t) => {
    const { connect, origin } = await start(t, undefined, {}, { upstream: (req) => req.resume() });
    const peer = speak(connect(), head(1, { ...POST, 'content-length': declared }, 0) + frame(DATA, 0, 1, 'hal'));
    const [req] = await once(origin.server, 'request');
    peer.write(frame(DATA, 0, 1, 'f') + frame(DATA, END_STREAM, 1, last));
    await eventually(() => req.socket.destroyed);
    assert.deepEqual([req.complete, (await peer.outcome(1)).text], [false, undefined]);
  });
}

test('a stream that was reset counts until its function has returned', async (t) => {
  const waiting = [];
  const respond = ({ url }) => (url === '/' ? new Promise((resolve) => waiting.push(resolve)) : 'served');
  const { connect, server } = await start(t, respond, { maxConcurrentStreams: 2 });
  const peer = speak(connect(), head(1) + head(3));
  await eventually(() => server.stats().active === 2);
  peer.write(cancel(1) + cancel(3) + head(5));
  assert.deepEqual([await peer.outcome(5), server.stats().active], [{ reset: NGHTTP2_REFUSED_STREAM }, 0]);
  waiting[0]();
  peer.write(head(7, { ':path': '/next' }));
  assert.deepEqual(await peer.outcome(7), { text: 'served' });
});

test('a flood of resets starts no more functions than the limit', async (t) => {
  let started = 0;
  const { connect, server } = await start(t, () => new Promise(() => started++), { maxConcurrentStreams: 10 });
  const peer = speak(connect());
  await eventually(() => peer.frames.length > 0);
  peer.write(Array.from({ length: 3000 }, (_, i) => head(2 * i + 1) + cancel(2 * i + 1)).join(''));
  await eventually(() => started > 0);
  assert.deepEqual([await settled(() => started), server.stats().active], [10, 0]);
});

test('a stream that is not read, in either direction, holds up no other', async (t) => {
  const respond = (request) => (request.method === 'POST' ? once(request.signal, 'abort') : noise(1 << 20));
  const { open, ask, server } = await start(t, respond);
  const uploads = Array.from({ length: 6 }, () => flood(open('/', { method: 'POST' }).upload, 1 << 30));
  await open().answer;
  assert.ok((await uploads[0].stalled()) < 1 << 20);
  assert.equal((await ask()).body.length, 1 << 20);
  server.destroy();
});

test("a client's GOAWAY lets its running stream finish", async (t) => {
  const { connect, server } = await start(t, echo);
  const peer = speak(connect(), head(1, POST, 0) + frame(DATA, 0, 1, 'one'));
  await eventually(() => server.stats().active === 1);
  peer.write(frame(GOAWAY, 0, 0, uint32(0) + uint32(0)) + frame(DATA, END_STREAM, 1, 'two'));
  assert.deepEqual(await peer.outcome(1), { text: 'onetwo' });
});

test('a status that HTTP/2 cannot carry is a 500', async (t) => {
  const upstream = (req, res) => res.writeHead(799).end('odd');
  assert.equal((await (await start(t, undefined, {}, { upstream })).ask()).status, 500);
});

describe('timeouts', { concurrency: true }, () => {
  test('headersTimeout sends GOAWAY on a connection whose first head never ends', async (t) => {
    const peer = speak((await start(t, assert.fail, { headersTimeout: 50 })).connect(), frame(HEADERS, 0, 1));
    await eventually(() => peer.frames.at(-1)?.type === GOAWAY);
  });

  test('keepAliveTimeout sends GOAWAY, but not while a stream is open', async (t) => {
    const respond = () => new Promise((resolve) => setTimeout(resolve, 150, 'late'));
    const peer = speak((await start(t, respond, { keepAliveTimeout: 20, sendTimeout: 20 })).connect(), head(1));
    await peer.closed;
    const types = peer.frames.map(({ type }) => type);
    assert.ok(types.indexOf(DATA) > 0 && types.indexOf(GOAWAY) > types.indexOf(DATA));
  });

  test('bodyTimeout answers a silent upload with 408, or resets an answer that has begun', async (t) => {
    const respond = (request) => (request.url === '/' ? request.text() : request.stream());
    const { connect, errors } = await start(t, respond, { bodyTimeout: 50 });
    const peer = speak(
      connect(),
      head(1, POST, 0) + head(3, { ...POST, ':path': '/echo' }, 0) + frame(DATA, 0, 3, 'a'),
    );
    assert.equal(JSON.parse((await peer.outcome(1)).text).status, 408);
    assert.deepEqual(await peer.outcome(3), { reset: NGHTTP2_INTERNAL_ERROR });
    assert.deepEqual(
      errors.map(({ message }) => /bodyTimeout/.test(message)),
      [true, true],
    );
  });

  test('bodyTimeout spares a call that only listens', async (t) => {
    const { stream, writer } = EntityStream.create();
    const respond = (request) => (
      request.text().then((last) => (writer.write(last), writer.end())),
      Response.ok(stream)
    );
    const { upload, answer } = (await start(t, respond, { bodyTimeout: 400 })).open('/', { method: 'POST' });
    for (let i = 0; i < 30; i++) await new Promise((resolve) => setTimeout(resolve, 20, writer.write('.')));
    upload.end('end');
    assert.match(await text((await answer).body), /^\.{30}end$/);
  });

  for (const size of [1, 1 << 20]) {
    test(`sendTimeout resets a stream whose client opens no window for ${size} bytes`, async (t) => {
      const upstream = (req, res) => res.end(noise(size));
      const { connect, errors } = await start(t, undefined, { sendTimeout: 50 }, { upstream });
      const peer = speak(connect(), head(1), `\0\x04${uint32(0)}`);
      assert.deepEqual(await peer.outcome(1), { reset: NGHTTP2_INTERNAL_ERROR });
      assert.match(errors[0].message, /sendTimeout/);
    });
  }

  test('sendTimeout ends a connection that opens its windows and reads nothing', async (t) => {
    const upstream = (req, res) => flood(res, 1 << 30);
    const { connect, errors, server } = await start(t, undefined, { sendTimeout: 100 }, { upstream });
    const peer = speak(connect(), frame(8, 0, 0, uint32(1 << 30)) + head(1), `\0\x04${uint32(1 << 30)}`);
    peer.socket.pause();
    await eventually(() => errors.length > 0 && server.stats().connections === 0);
    assert.match(errors[0].message, /sendTimeout/);
  });

  test('a client that was not asked for its body gets a reset with no error code after its answer', async (t) => {
    const peer = speak((await start(t, () => 'no')).connect(), head(1, { ...POST, expect: '100-continue' }, 0));
    await eventually(() => peer.frames.at(-1)?.type === RST_STREAM);
    assert.deepEqual([await peer.outcome(1), peer.frames.at(-1).payload], [{ text: 'no' }, uint32(0)]);
  });
});

test('close() sends GOAWAY, and lets a running stream finish', async (t) => {
  const { open, server } = await start(t, echo);
  const { upload, answer } = open('/', { method: 'POST' });
  upload.write('one');
  const { body } = await answer;
  const closing = server.close();
  await once(upload.session, 'goaway');
  upload.end(noise(1 << 20));
  assert.equal((await buffer(body)).length, 3 + (1 << 20));
  await closing;
});

test('destroy() cuts a running stream with an error, and tells it', async (t) => {
  let signal;
  const { open, server } = await start(t, (request) => ((signal = request.signal), request.stream()));
  const { upload, answer } = open('/', { method: 'POST' });
  upload.write('one');
  await answer;
  server.destroy();
  assert.deepEqual([signal.aborted, server.stats()], [true, { connections: 0, active: 0 }]);
  await eventually(() => upload.closed);
  assert.notEqual(upload.rstCode, 0);
});

test('wrong options are refused by their names', async () => {
  for (const options of [{ http2: 'yes' }, { maxConcurrentStreams: 0 }]) {
    await assert.rejects(serve(echo, options), new RegExp(Object.keys(options)[0]));
  }
});
