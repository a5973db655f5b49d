import assert from 'node:assert/strict';
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { fromNodeRequest, Response, send } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { flood, gateway, HOSTS, HTTP1_HOSTS, STYLES } from '../support/gateway.js';
import { KERNEL_BUFFERS } from '../support/sockets.js';

const MIB = 1 << 20;
const LARGE = Buffer.alloc(12 * MIB, 'x');
const SECOND = `POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: 4\r\n\r\nnext`;
const refusal = (status) => Response.status(status).entity('refused').build();

const accept = () => Response.noContent().build();
const refuse = (error) => refusal(error.status);

/** Ways to refuse an upload, each having taken another part of it. */
const REFUSALS = {
  unread: [415, { respond: () => refusal(415) }],
  'after a peek': [415, { respond: (request) => request.peek(4).then(() => refusal(415)) }],
  'by a read': [413, { respond: (request) => request.bytes().then(accept, refuse) }],
  'by buffering': [413, { respond: (request) => request.bufferEntity().then(() => accept(request.close()), refuse) }],
  'by the upstream': [413, { upstream: (req, res) => res.writeHead(413).end('refused') }],
};

for (const style of [...Object.keys(STYLES), 'serve', 'serve-fallback']) {
  for (const [how, [status, setup]] of Object.entries(REFUSALS)) {
    describe(`an upload that is refused ${how}, with ${style}`, () => {
      for (const [protocol, connection, isChunked] of [
        ['http', 'keep-alive', true],
        ['http', 'close', false],
        ['https', 'close', true],
      ]) {
        test(`gets its ${status} on ${protocol} with ${connection}, though it writes all before it reads`, async (t) => {
          const raw = (await gateway(t, { protocol, style, ...setup })).connect();
          raw.socket.pause();
          const framing = isChunked
            ? `Transfer-Encoding: chunked\r\n\r\n${LARGE.length.toString(16)}`
            : `Content-Length: ${LARGE.length}\r\n`;
          raw.write(`POST / HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\n${framing}\r\n`);
          assert.ifError(await raw.write(LARGE));
          if (isChunked) await raw.write('\r\n0\r\n\r\n');
          if (connection !== 'close') raw.write(SECOND);
          raw.socket.resume();
          if (connection !== 'close') await raw.until(/refused.*HTTP\/1.1 \d/s);
          assert.equal(await raw.closed, undefined);
          assert.match(raw.text, new RegExp(`^HTTP/1.1 ${status} .*refused`, 's'));
        });
      }

      test(`gets its ${status} on http2, and its stream ends`, async (t) => {
        const { upload, answer } = (await gateway(t, { protocol: 'http2', style, ...setup })).open('/', {
          method: 'POST',
        });
        const closed = once(upload, 'close');
        upload.end(LARGE.subarray(0, 2 * MIB));
        const head = await answer;
        assert.deepEqual([head.status, await text(head.body)], [status, 'refused']);
        await closed;
        assert.equal(upload.rstCode, 0);
      });
    });
  }
}

for (const host of HOSTS) {
  const { protocol } = host;
  describe(host.name, () => {
    test('what is discarded of an endless upload is bounded', async (t) => {
      const { open, connect, sockets } = await gateway(t, { ...host, options: { consumes: ['text/xml'] } });
      if (protocol === 'http2') {
        const { upload, answer } = open('/', { method: 'POST' });
        const source = flood(upload, 1 << 30);
        await eventually(() => upload.closed);
        assert.ok((await source.stalled()) < 34 * MIB);
        assert.equal((await answer).status, 415);
      } else {
        const raw = connect();
        raw.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${1 << 30}\r\n\r\n`);
        const source = flood(raw.socket, 1 << 30);
        await raw.closed;
        // The kernel's buffers hold some more than was read.
        assert.ok((await source.stalled()) < 32 * MIB + KERNEL_BUFFERS);
        assert.match(raw.text, /^HTTP\/1.1 415/);
      }
      if (sockets) assert.ok(sockets[0].bytesRead < 40 * MIB);
    });

    for (const event of host.style === 'handler' ? [undefined, 'checkContinue'] : [undefined]) {
      test(`Expect: 100-continue gets one 100${event ? ` from a listener of ${event}` : ''}`, async (t) => {
        const upstream = async (req, res) => res.end(`${await text(req)} ${req.headers.expect}`);
        const { open } = await gateway(t, { ...host, event, upstream });
        const { upload, answer } = open('/', { method: 'POST', headers: { expect: '100-continue' } });
        let invitations = 0;
        upload.on('continue', () => invitations++ || upload.end('body'));
        assert.deepEqual([await text((await answer).body), invitations], ['body undefined', 1]);
      });
    }

    for (const [status, setup] of [
      [413, { respond: (request) => request.bytes() }],
      [415, { options: { consumes: ['text/xml'] } }],
    ]) {
      test(`a ${status} is given without asking for the body`, async (t) => {
        const { open } = await gateway(t, { ...host, event: 'checkContinue', ...setup });
        const headers = { expect: '100-continue', 'content-length': 2 * MIB };
        const { upload, answer } = open('/', { method: 'POST', headers });
        let invitations = 0;
        upload.on('continue', () => invitations++);
        assert.deepEqual([(await answer).status, invitations], [status, 0]);
      });
    }

    for (const style of host.style === 'handler' ? Object.keys(STYLES) : [host.style]) {
      for (const isWhole of [true, false]) {
        const name = isWhole ? 'all of the upload, though the client then leaves' : 'a cut upload as cut';
        test(`an upstream that answers early and reads on gets ${name}, with ${style}`, async (t) => {
          const { open, connect, origin } = await gateway(t, { protocol, style, upstream: () => {} });
          const body = noise(6 * MIB);
          let sink, answered, leave;
          if (protocol === 'http2') {
            const call = open('/', { method: 'POST' });
            [sink, answered, leave] = [call.upload, () => call.answer.then((head) => text(head.body)), call.leave];
          } else {
            const raw = connect({ allowHalfOpen: true });
            raw.write(`POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: ${body.length}\r\n\r\n`);
            [sink, answered, leave] = [raw.socket, () => raw.until(/early$/), () => raw.socket.destroy()];
          }
          sink.write(body.subarray(0, 100));
          const [req, res] = await once(origin.server, 'request');
          const received = buffer(req);
          res.end('early');
          await answered();
          if (isWhole) {
            sink.end(body.subarray(100));
            assert.ok((await received).equals(body));
          } else {
            received.catch(() => {});
            leave();
            await eventually(() => req.socket.destroyed);
            assert.equal(req.complete, false);
          }
        });
      }
    }

    test('under maxHeldBytes some of many uploads get 503, the rest succeed, and all is given back', async (t) => {
      const body = noise(200_000);
      let settled = 0;
      let release;
      const allSettled = new Promise((resolve) => (release = resolve));
      const respond = async (request) => {
        await request.bufferEntity().finally(() => ++settled === 24 && release());
        assert.ok(pool.stats().heldBytes <= MIB);
        await allSettled;
        return request.bytes();
      };
      const { ask, pool } = await gateway(t, { ...host, respond, pool: { maxHeldBytes: MIB } });
      const headers = protocol === 'http2' ? {} : { connection: 'keep-alive' };
      const answers = await Promise.all(Array.from({ length: 24 }, () => ask('/', { body, headers })));
      assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([200, 503]));
      assert.ok(answers.every((answer) => answer.status === 503 || answer.body.equals(body)));
    });
  });
}

for (const isWhole of [true, false]) {
  test(`a reader that is behind when its stream of HTTP/2 closes gets ${isWhole ? 'all' : 'the cut'}`, async (t) => {
    const { open, server, pool } = await gateway(t, { protocol: 'http2', listener: () => {} });
    const { upload, answer } = open('/', { method: 'POST' });
    const pieces = [noise(128 * 1024 + 1), noise(100, 1)];
    upload.write(pieces[0]);
    const [req, res] = await once(server, 'request');
    const body = fromNodeRequest(req, { pool }).stream();
    const first = await body.read(1);
    await eventually(() => body.available() === pieces[0].length - 1);
    await send(accept(), res);
    await answer;
    upload.write(pieces[1]);
    await eventually(() => req.readableLength > 0);
    if (isWhole) upload.end();
    else upload.destroy();
    await once(req, 'close');
    if (isWhole) assert.deepEqual(Buffer.concat([first, await body.readAll()]), Buffer.concat(pieces));
    else await assert.rejects(body.readAll(), { code: 'ERR_ENTITY_TRUNCATED' });
    body.close();
  });
}

for (const host of HTTP1_HOSTS) {
  describe(host.name, () => {
    test('HTTP/1.0 gets no 100 Continue', async (t) => {
      const raw = (await gateway(t, { ...host, respond: (request) => request.text() })).connect();
      raw.write('POST / HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\nbody');
      await raw.closed;
      assert.match(raw.text, /^HTTP\/1.1 200 .*body$/s);
    });
  });
}
