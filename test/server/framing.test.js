import assert from 'node:assert/strict';
import { once } from 'node:events';
import { constants } from 'node:http2';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { EntityStream, Response } from 'entity-stream';
import { eventually, inPieces, noise } from '../support/data.js';
import { flood, gateway, HOSTS, HTTP1_HOSTS, sizeOf, STYLES } from '../support/gateway.js';
import { KERNEL_BUFFERS } from '../support/sockets.js';

const echo = (req, res) => req.pipe(res);
const declaring = (length, source) => Response.ok(source).header('Content-Length', length).build();

for (const host of HOSTS) {
  const { protocol } = host;
  describe(host.name, () => {
    for (const style of host.style === 'handler' ? Object.keys(STYLES) : [host.style]) {
      test(`bodies of any size pass both ways through ${style}`, async (t) => {
        const { ask, errors } = await gateway(t, { protocol, style, upstream: echo });
        for (const size of [0, 1, 20_000, 1_500_000]) {
          const body = noise(size, size);
          const unsized = protocol === 'http2' ? {} : { 'transfer-encoding': 'chunked' };
          for (const headers of [{ 'content-length': size }, unsized]) {
            assert.ok((await ask('/', { body, headers })).body.equals(body));
          }
        }
        assert.deepEqual(errors, []);
      });
    }

    for (const [method, status, head, length] of [
      ['HEAD', 200, 'Content-Length: 1234\r\n\r\n', '1234'],
      ['HEAD', 200, 'Transfer-Encoding: chunked\r\n\r\n', undefined],
      ['GET', 304, 'Content-Length: 1234\r\n\r\n', '1234'],
      ['GET', 304, '\r\n', undefined],
      ['GET', 204, 'Content-Length: 0\r\n\r\n', undefined],
      ['GET', 205, 'Content-Length: 2\r\n\r\nno', '0'],
    ]) {
      test(`a ${status} to ${method} with ${JSON.stringify(head)} has no body and the length ${length}`, async (t) => {
        const upstream = (req) => req.socket.write(`HTTP/1.1 ${status} X\r\n${head}`);
        let request;
        const respond = (given, client) => client.forward((request = given));
        const { open } = await gateway(t, { ...host, upstream, respond });
        const { upload, answer } = open('/', { method });
        upload.end();
        const { headers, status: got } = await answer;
        assert.deepEqual([got, headers['content-length'], headers['transfer-encoding']], [status, length, undefined]);
        await eventually(() => request.isClosed());
      });
    }

    test('HEAD gets the length of a value, and closes a stream unread', async (t) => {
      const { stream } = EntityStream.create();
      const { ask } = await gateway(t, { ...host, respond: ({ url }) => (url === '/' ? { a: 1 } : stream) });
      const { headers, text } = await ask('/', { method: 'HEAD' });
      assert.deepEqual([headers['content-length'], text], ['7', '']);
      assert.equal((await ask('/stream', { method: 'HEAD' })).status, 200);
      await eventually(() => stream.state === 'closed');
    });

    test('the length comes from the bytes, whatever the headers say', async (t) => {
      const responses = {
        '/value': declaring(99, 'four'),
        '/none': declaring(99),
        '/chunked': Response.ok('four').header('Transfer-Encoding', 'chunked'),
      };
      const { ask } = await gateway(t, { ...host, respond: ({ url }) => responses[url] });
      for (const path of Object.keys(responses)) {
        const { headers, body } = await ask(path);
        assert.deepEqual([headers['content-length'], headers['transfer-encoding']], [`${body.length}`, undefined]);
      }
    });

    for (const [name, length, finish, code] of [
      ['is shorter than declared', 9, (writer) => writer.end(), 'ERR_ENTITY_TRUNCATED'],
      ['is longer than declared', 4, (writer) => writer.write('more'), 'ERR_ENTITY_MALFORMED'],
      ['fails after its declared bytes', 4, (writer) => writer.fail(new Error('late')), 'ERR_ENTITY_TRUNCATED'],
      ['fails with no declared length', undefined, (writer) => writer.fail(new Error('late')), 'ERR_ENTITY_TRUNCATED'],
    ]) {
      test(`a body that ${name} never looks whole`, async (t) => {
        const { stream, writer } = EntityStream.create();
        const { open, errors } = await gateway(t, { ...host, respond: () => declaring(length, stream) });
        writer.write('four');
        const { upload, answer } = open();
        upload.end();
        const { body } = await answer;
        finish(writer);
        await assert.rejects(buffer(body));
        if (protocol === 'http2') assert.equal(upload.rstCode, constants.NGHTTP2_INTERNAL_ERROR);
        assert.deepEqual(
          errors.map((error) => error.code),
          [code],
        );
      });
    }

    test('a late body that was declared empty is an error, and not an empty answer', async (t) => {
      async function* late() {
        for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
        yield 'surprise';
      }
      const { ask } = await gateway(t, { ...host, respond: () => declaring(0, late()) });
      assert.equal((await ask()).status, 502);
    });

    test('the head of an event stream goes out before its first event, and each event at once', async (t) => {
      let events;
      const upstream = (req, res) =>
        (events = res.writeHead(200, { 'content-type': 'text/event-stream' })).flushHeaders();
      const { upload, answer } = (await gateway(t, { ...host, upstream })).open();
      upload.end();
      const pieces = (await answer).body[Symbol.asyncIterator]();
      for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
        events.write(event);
        assert.equal(String((await pieces.next()).value), event);
      }
      events.end();
      assert.ok((await pieces.next()).done);
    });

    test('a client that does not read holds the upstream back', async (t) => {
      let source;
      const { open, pool } = await gateway(t, { ...host, upstream: (req, res) => (source = flood(res, 1 << 30)) });
      const { upload, answer } = open();
      upload.end();
      const { body } = await answer;
      assert.ok((await source.stalled()) < 2 * KERNEL_BUFFERS);
      assert.ok(pool.stats().inUse <= 20);
      const total = source.finish(4 << 20);
      assert.equal(await sizeOf(body), total);
    });

    test('an upstream that does not read holds the client back', async (t) => {
      const { open, origin } = await gateway(t, { ...host, upstream: () => {} });
      const { upload, answer } = open('/', { method: 'POST' });
      const source = flood(upload, 1 << 30);
      const [req, res] = await once(origin.server, 'request');
      assert.ok((await source.stalled()) < 2 * KERNEL_BUFFERS);
      const total = source.finish(4 << 20);
      res.end(String(await sizeOf(req)));
      assert.equal(await text((await answer).body), String(total));
    });
  });
}

for (const host of HTTP1_HOSTS) {
  describe(`${host.name}, where only the end of the connection frames a body`, () => {
    test('a whole body to HTTP/1.0 ends in an orderly close', async (t) => {
      const raw = (await gateway(t, { ...host, respond: () => inPieces(Buffer.from('whole'), 2) })).connect();
      raw.write('GET / HTTP/1.0\r\n\r\n');
      assert.equal(await raw.closed, undefined);
      assert.match(raw.text, /\r\n\r\nwhole$/);
    });

    for (const [name, version, prepare] of [
      ['to HTTP/1.0', '1.0'],
      ['after middleware took chunks away', '1.1', (req, res) => res.removeHeader('Transfer-Encoding')],
    ]) {
      if (prepare && host.style !== 'handler') continue;
      test(`a body that fails ${name} ends in a reset`, async (t) => {
        let source;
        const { connect, server } = await gateway(t, {
          ...host,
          upstream: (req, res) => (source = res).write('part'),
        });
        if (prepare) server.prependListener('request', prepare);
        const raw = connect();
        raw.write(`GET / HTTP/${version}\r\nHost: a\r\n\r\n`);
        await raw.until(/\r\n\r\npart$/);
        source.destroy();
        assert.equal(await raw.closed, 'ECONNRESET');
      });
    }
  });
}

for (const host of HTTP1_HOSTS) {
  describe(host.name, () => {
    const SMUGGLED = 'GET /second HTTP/1.1\r\nHost: a\r\n\r\n';
    for (const [name, framing, body] of [
      ['Content-Length', `Content-Length: ${SMUGGLED.length}`, SMUGGLED],
      [
        'Transfer-Encoding',
        'Transfer-Encoding: chunked',
        `${SMUGGLED.length.toString(16)}\r\n${SMUGGLED}\r\n0\r\n\r\n`,
      ],
    ]) {
      test(`the body of a GET stays a body when Connection names ${name}`, async (t) => {
        const seen = [];
        const upstream = async (req, res) => res.end(void seen.push([req.url, await text(req)]));
        const raw = (await gateway(t, { ...host, upstream })).connect();
        raw.write(`GET / HTTP/1.1\r\nHost: a\r\nConnection: close, ${name}\r\n${framing}\r\n\r\n${body}`);
        await raw.closed;
        assert.deepEqual(seen, [['/', SMUGGLED]]);
      });
    }

    test('a transfer coding other than chunked is a 501, and is not forwarded', async (t) => {
      const { connect, origin } = await gateway(t, { ...host, upstream: echo });
      const raw = connect();
      raw.write('POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip, chunked\r\n\r\n1\r\na\r\n0\r\n\r\n');
      await raw.until(/^HTTP\/1.1 501/);
      assert.equal(origin.sockets.length, 0);
    });

    test('pipelined requests are answered in order, each with its own bytes', async (t) => {
      const bodies = Array.from({ length: 20 }, (_, i) => noise(i % 2 ? 300_000 : 50, i));
      const waiting = [];
      const upstream = (req, res) => {
        // Only node:http has them all forwarded at once, so that they can be answered in reverse.
        if (host.style !== 'handler') return res.end(bodies[req.url.slice(1)]);
        waiting[req.url.slice(1)] = () => res.end(bodies[req.url.slice(1)]);
        if (Object.keys(waiting).length === bodies.length) for (const answer of waiting.reverse()) answer();
      };
      const raw = (await gateway(t, { ...host, upstream })).connect();
      const last = (i) => (i === bodies.length - 1 ? 'Connection: close\r\n' : '');
      raw.write(bodies.map((_, i) => `GET /${i} HTTP/1.1\r\nHost: a\r\n${last(i)}\r\n`).join(''));
      await raw.closed;
      const received = raw.text.split(/HTTP\/1.1 200 OK\r\n.*?\r\n\r\n/s).slice(1);
      assert.ok(bodies.every((body, i) => received[i] === body.toString('latin1')));
    });
  });
}
