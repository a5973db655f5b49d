import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { EntityStream, Request } from 'entity-stream';
import { eventually, inPieces, noise } from '../../support/data.js';
import { gateway } from '../../support/gateway.js';
import { listen, serve } from '../../support/sockets.js';
import { authority, connect, identity, streamed, textOf } from '../../support/upstreams.js';

const { NGHTTP2_CANCEL, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_REFUSED_STREAM } = http2.constants;
const POST = { method: 'POST', entity: 'order' };
const LARGE = noise(1 << 20);
const tls = { ca: authority.cert };

const limitOf = (maxConcurrentStreams) => ({ limits: { settings: { maxConcurrentStreams } } });
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));

function echo(stream) {
  stream.respond();
  stream.pipe(stream);
}

/** A two-way call that stays open until `end`, which gives all that has come back. */
async function running({ client, pool }, options) {
  const { stream, writer } = EntityStream.create({ pool });
  const answer = await client.request({ method: 'POST', entity: stream, ...options });
  const end = (text) => (writer.write(text), writer.end(), answer.text());
  return { answer, writer, end };
}

describe('sharing', () => {
  for (const [limit, maxConnections, connections, queued] of [
    [200, undefined, 1, 0],
    [10, undefined, 3, 0],
    [10, 2, 2, 5],
  ]) {
    test(`25 requests take ${connections} connections of ${limit} streams, with maxConnections ${maxConnections}`, async (t) => {
      const held = [];
      const { client, sockets } = await streamed(t, (...call) => held.push(call), {
        ...limitOf(limit),
        maxConnections,
      });
      const asking = times(25, (i) => textOf(client, { path: `/${i}` }));
      await eventually(() => held.length === 25 - queued);
      assert.deepEqual(client.stats(), { connections, active: connections, idle: 0, queued });
      for (let i = 0; i < 25; i++) {
        await eventually(() => held.length > i);
        const [stream, head] = held[i];
        assert.equal(head[':path'].slice(1) >= 25 - queued, i >= 25 - queued);
        stream.end(head[':path']);
      }
      assert.deepEqual(await asking, await times(25, (i) => `/${i}`));
      assert.deepEqual([sockets.length, client.stats().idle], [connections, connections]);
    });
  }

  test('a limit that changes is followed', async (t) => {
    const upstream = await streamed(t, echo, { ...limitOf(1), maxConnections: 1 });
    const first = await running(upstream);
    const second = textOf(upstream.client, POST);
    assert.equal(upstream.client.stats().queued, 1);
    upstream.sessions[0].settings({ maxConcurrentStreams: 2 });
    assert.deepEqual([await second, await first.end('a')], ['order', 'a']);
  });

  test('answers that nobody reads hold little, and hold up no other', async (t) => {
    const { client } = await streamed(t, (stream) => stream.end(LARGE));
    const stalled = await times(12, () => client.request());
    assert.ok(LARGE.equals(await (await client.request()).bytes()));
    for (const answer of stalled) assert.ok(answer.stream().available() < LARGE.length);
    assert.ok(LARGE.equals(await stalled[0].bytes()));
    for (const answer of stalled) answer.close();
  });

  test('a connection is retired after 500 resets, finishes its streams, and takes no place meanwhile', async (t) => {
    const onStream = (stream, head) => (head[':method'] === 'GET' ? stream.respond() : echo(stream));
    const upstream = await streamed(t, onStream, { maxConnections: 1 });
    const { client, sockets } = upstream;
    const long = await running(upstream);
    await times(499, async () => (await client.request()).close());
    assert.deepEqual([await textOf(client, POST), sockets.length], ['order', 1]);
    (await client.request()).close();
    assert.deepEqual([await textOf(client, POST), sockets.length], ['order', 2]);
    assert.equal(await long.end('whole'), 'whole');
    await eventually(() => client.stats().connections === 1);
  });
});

describe('a stream that is refused', () => {
  const refusing = (count) => (stream) => (count-- > 0 ? stream.close(NGHTTP2_REFUSED_STREAM) : echo(stream));

  for (const [name, send, length] of [
    ['no body', (client) => client.request({ method: 'POST' }), 0],
    ['a large value', (client) => client.request({ method: 'POST', entity: LARGE }), LARGE.length],
    ['a small stream that has ended', (client) => client.forward(Request.from('order', { method: 'POST' })), 5],
  ]) {
    test(`is sent again with ${name}, for any method`, async (t) => {
      const { client } = await streamed(t, refusing(3));
      assert.equal((await (await send(client)).bytes()).length, length);
    });
  }

  test('is sent again with a buffered entity', async (t) => {
    const { client, pool } = await streamed(t, refusing(1));
    const request = Request.from(inPieces(LARGE, 50_000), { method: 'POST', pool });
    await request.bufferEntity();
    assert.ok(LARGE.equals(await (await client.forward(request)).bytes()));
    request.close();
  });

  test('goes to another connection, and leaves the running streams', async (t) => {
    let count = 0;
    const upstream = await streamed(t, (stream) =>
      ++count === 2 ? stream.close(NGHTTP2_REFUSED_STREAM) : echo(stream),
    );
    const long = await running(upstream);
    assert.deepEqual([await textOf(upstream.client, POST), await long.end('a')], ['order', 'a']);
    assert.equal(upstream.sockets.length, 2);
  });

  test('a fourth time was never sent, and is still fresh', async (t) => {
    const { client } = await streamed(t, refusing(4));
    const request = Request.from('order', { method: 'POST' });
    await assert.rejects(client.forward(request), {
      code: 'ERR_UPSTREAM_CONNECT',
      message: /refused/,
      requestSent: false,
    });
    assert.equal(await request.text(), 'order');
  });

  test('after a part of its body has gone counts as sent', async (t) => {
    const { client, pool } = await streamed(t, refusing(1));
    const { stream, writer } = EntityStream.create({ pool });
    writer.write('part');
    await assert.rejects(client.request({ ...POST, entity: stream }), {
      code: 'ERR_UPSTREAM_CONNECT',
      requestSent: true,
    });
  });
});

describe('GOAWAY', () => {
  test('lets the streams below it finish, and those above it are sent again however often', async (t) => {
    const served = [];
    const { client, sockets } = await streamed(t, (stream, head) => {
      if (stream.id > 1) return;
      served.push(head[':path']);
      stream.session.goaway(0, 1);
      echo(stream);
    });
    const texts = await times(8, (i) => textOf(client, { method: 'POST', path: `/${i}`, entity: `${i}` }));
    assert.deepEqual([texts.join(''), served.length, sockets.length], ['01234567', 8, 8]);
    await eventually(() => client.stats().connections === 0);
  });

  for (const code of [2, NGHTTP2_REFUSED_STREAM]) {
    test(`with the error ${code} cuts an answer, and does not send again what was taken`, async (t) => {
      const streams = [];
      const { client, sessions } = await streamed(t, (stream) => streams.push(stream) === 1 && stream.write('half'));
      const cut = assert.rejects((await client.request()).text(), { code: 'ERR_ENTITY_TRUNCATED' });
      const lost = assert.rejects(client.request(POST), { code: 'ERR_UPSTREAM_CONNECT', requestSent: true });
      await eventually(() => streams.length === 2);
      sessions[0].goaway(code, 3);
      await Promise.all([cut, lost]);
      assert.deepEqual([streams.length, client.stats().connections], [2, 0]);
    });
  }

  test('on every connection, before any request, comes to an end', async (t) => {
    const { client, server, sockets } = await streamed(t, () => {});
    server.on('session', (session) => session.goaway());
    await assert.rejects(client.request(POST), { code: 'ERR_UPSTREAM_CONNECT', requestSent: false });
    assert.equal(sockets.length, 4);
  });
});

describe('a bad answer fails its own stream', () => {
  const PROTOCOL = { code: 'ERR_UPSTREAM_PROTOCOL', message: /maxHeadSize/ };
  const TRUNCATED = { code: 'ERR_ENTITY_TRUNCATED' };
  const declaring = (length) => (stream) => (stream.respond({ 'content-length': length }), stream.end('12345'));
  const trailing = (size) => (stream) => {
    stream.respond({}, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ a: 'a'.repeat(size) })).end('body');
  };
  const cutWith = (error) => (stream) => stream.write('half', () => setImmediate(() => stream.destroy(error)));

  for (const [name, answer, error] of [
    ['less data than its length', declaring(6), TRUNCATED],
    ['more data than its length', declaring(4), TRUNCATED],
    ['a length that is none', declaring('4, 5'), { code: 'ERR_UPSTREAM_PROTOCOL' }],
    ['a head just past the limit', (stream) => stream.respond({ a: 'a'.repeat(1001) }), PROTOCOL],
    ['a head far past the limit', (stream) => stream.respond({ a: 'a'.repeat(20_000) }), PROTOCOL],
    ['trailers just past the limit', trailing(1001), PROTOCOL],
    ['trailers far past the limit', trailing(20_000), TRUNCATED],
    ['a reset with an error', cutWith(new Error('gone')), TRUNCATED],
    ['a reset with no error', cutWith(), TRUNCATED],
    [
      'a reset before its head',
      (stream) => stream.close(NGHTTP2_CANCEL),
      { code: 'ERR_UPSTREAM_CONNECT', requestSent: true },
    ],
  ]) {
    test(`with ${name}`, async (t) => {
      const onStream = (stream, head) => (head[':method'] === 'GET' ? answer(stream) : echo(stream));
      const upstream = await streamed(t, onStream, { maxHeadSize: 1000 });
      const other = await running(upstream);
      await assert.rejects(textOf(upstream.client), error);
      // Newer releases of nghttp2 end the whole connection for this.
      if (name.startsWith('more data'))
        return other.end('whole').then(
          (text) => assert.equal(text, 'whole'),
          ({ code }) => assert.equal(code, TRUNCATED.code),
        );
      assert.deepEqual([await other.end('whole'), upstream.sockets.length], ['whole', 1]);
    });
  }
});

describe('a call', { concurrency: true }, () => {
  for (const [method, head, endStream, length] of [
    ['GET', { ':status': 200 }, true, 0],
    ['GET', { ':status': 204 }, false],
    ['HEAD', { 'content-length': 9 }, false, 9],
  ]) {
    test(`has no entity in the answer ${JSON.stringify(head)} to ${method}, after an interim one`, async (t) => {
      const { client } = await streamed(t, (stream) => {
        stream.additionalHeaders({ ':status': 103 });
        stream.respond(head, { endStream });
      });
      const answer = await client.request({ method });
      assert.deepEqual([answer.status, answer.getEntity(), answer.length], [head[':status'] ?? 200, null, length]);
      await eventually(() => client.stats().idle === 1);
    });
  }

  test('passes TE: trailers on, and no other coding', async (t) => {
    const { client } = await streamed(t, (stream, head) => stream.end(String(head.te)));
    for (const [te, expected] of [
      ['gzip, Trailers', 'trailers'],
      ['gzip', 'undefined'],
    ]) {
      const request = Request.from(null, { headers: { te, connection: 'TE' } });
      assert.equal(await (await client.forward(request)).text(), expected);
      assert.equal(await textOf(client, { headers: { te } }), expected);
    }
  });

  test('joins the repeats that node:http2 will not send, and trims values', async (t) => {
    const { client } = await streamed(t, (stream, head) => stream.end(`${head['user-agent']}|${head.a}|${head.te}`));
    const headers = { 'User-Agent': ['one', 'two'], A: ' b\t', TE: 'trailers' };
    assert.equal(await textOf(client, { headers }), 'one, two|b|trailers');
  });

  test('that is closed unread is cancelled, and an upload that is cut is an error', async (t) => {
    const codes = [];
    const upstream = await streamed(t, (stream) =>
      stream
        .on('close', () => codes.push(stream.rstCode))
        .resume()
        .respond(),
    );
    (await upstream.client.request()).close();
    (await running(upstream)).writer.fail(new Error('gone'));
    await eventually(() => codes.length === 2);
    assert.deepEqual(codes, [NGHTTP2_CANCEL, http2.constants.NGHTTP2_INTERNAL_ERROR]);
  });

  test('keeps its answer if the upstream then wants no more of the upload', async (t) => {
    const { client } = await streamed(t, (stream) => stream.end('enough'));
    assert.equal(await textOf(client, { ...POST, entity: inPieces(LARGE, 10_000) }), 'enough');
    await eventually(() => client.stats().idle === 1);
  });

  test('that only speaks is not cut by bodyTimeout, and one that is silent both ways is', async (t) => {
    const upstream = await streamed(t, (stream) => stream.resume().respond());
    const { answer, writer } = await running(upstream, { bodyTimeout: 400 });
    assert.equal(answer.stream().channel.firstByteWait, 0);
    let isOver = false;
    const reading = answer.text().finally(() => (isOver = true));
    reading.catch(() => {});
    for (let i = 0; i < 30; i++) await sleep(20, writer.write('a'));
    assert.equal(isOver, false);
    await assert.rejects(reading, { code: 'ERR_UPSTREAM_TIMEOUT', message: /bodyTimeout/ });
  });

  test('to an upstream that opens no window ends with headersTimeout', async (t) => {
    const { client } = await streamed(t, () => {}, { limits: { settings: { initialWindowSize: 0 } } });
    for (const entity of ['small', LARGE]) {
      await assert.rejects(client.request({ ...POST, entity, headersTimeout: 30 }), { message: /headersTimeout/ });
    }
  });

  for (const isDead of [false, true]) {
    test(`after a timeout goes on ${isDead ? 'a new connection, if the old one is dead' : 'the same connection'}`, async (t) => {
      const { port, sockets } = await streamed(t, (stream, head) => head[':method'] === 'POST' && echo(stream));
      const way = await listen(
        t,
        net.createServer((socket) => socket.pipe(net.connect(port, '127.0.0.1').on('error', () => {})).pipe(socket)),
      );
      const { client } = connect(t, way.url, { http2: true });
      await textOf(client, POST);
      if (isDead) way.sockets[0].unpipe();
      await assert.rejects(client.request({ headersTimeout: 40 }), { code: 'ERR_UPSTREAM_TIMEOUT' });
      assert.deepEqual(
        [await textOf(client, POST), sockets.length, client.stats().connections],
        ['order', isDead ? 2 : 1, 1],
      );
    });
  }
});

describe('HTTP/1.1', () => {
  const version = (req, res) => res.end(`${req.httpVersion} ${req.headers.te} ${req.headers.connection}`);
  const both = async (t, listener) => {
    const upstream = await streamed(t, () => {}, { secure: true, limits: { allowHTTP1: true }, maxConnections: 1 });
    upstream.server.on('request', listener);
    return upstream;
  };

  test('is the fallback, on the connection that found that out, and still asks for trailers', async (t) => {
    const { url, sockets } = await listen(t, https.createServer(identity, version), { scheme: 'https' });
    const { client } = connect(t, url, { http2: true, tls });
    const ask = async () => (await client.forward(Request.from(null, { headers: { te: 'trailers' } }))).text();
    for (let i = 0; i < 2; i++) assert.deepEqual(await times(3, ask), Array(3).fill('1.1 trailers TE'));
    assert.deepEqual([sockets.length, client.stats().idle], [3, 3]);
  });

  test('alone on an http: origin is an error that says so', async (t) => {
    const { client } = connect(t, (await serve(t, version)).url, { http2: true });
    await assert.rejects(client.request(), { code: 'ERR_UPSTREAM_CONNECT', message: /HTTP\/2/, requestSent: false });
  });

  test('is taken where the upstream requires it', async (t) => {
    const { client } = await both(t, (req, res) =>
      req.stream ? req.stream.close(NGHTTP2_HTTP_1_1_REQUIRED) : req.pipe(res),
    );
    assert.equal(await textOf(client, POST), 'order');
  });

  test('carries a Windows login, and what follows it', async (t) => {
    const { client } = await both(t, (req, res) => res.end(req.httpVersion));
    const seen = [];
    for (const headers of [{}, { authorization: 'Negotiate abc' }, {}]) seen.push(await textOf(client, { headers }));
    assert.deepEqual(seen, ['2.0', '1.1', '1.1']);
  });

  test('carries a WebSocket, though a stream holds the only connection', async (t) => {
    const upstream = await both(t, (req, res) => req.pipe(res.writeHead(200)));
    upstream.server.on('upgrade', (_, socket) => {
      socket.write('HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
      socket.pipe(socket);
    });
    const long = await running(upstream);
    const respond = (request) => upstream.client.forward(request);
    const raw = (await gateway(t, { style: 'serve', respond })).connect();
    await raw.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    await raw.until(/ 101 /);
    await raw.write('ping');
    await raw.until(/ping$/);
    assert.equal(await long.end('a'), 'a');
  });

  test('does not load node:http2', async (t) => {
    const program = `
      import { Client } from 'entity-stream';
      await (await new Client('${(await serve(t, version)).url}').request()).text();
      console.log(process.moduleLoadList.filter((name) => name.includes('http2')));`;
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program]);
    assert.equal(stdout, '[]\n');
  });
});

test('an upstream that allows no stream, or never sends its settings, gets no request', async (t) => {
  const { client } = await streamed(t, assert.fail, limitOf(0));
  await assert.rejects(client.request(), { code: 'ERR_UPSTREAM_CONNECT', message: /no stream/, requestSent: false });
  const silent = await listen(
    t,
    net.createServer((socket) => socket.resume()),
  );
  const closed = once(silent.server, 'connection').then(([socket]) => once(socket, 'close'));
  const asking = connect(t, silent.url, { http2: true, connectTimeout: 100 }).client.request();
  await assert.rejects(asking, { code: 'ERR_UPSTREAM_TIMEOUT', requestSent: false });
  await closed;
});
