import assert from 'node:assert/strict';
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { EntityStream, fromNodeRequest, handler, Response, send } from 'entity-stream';
import { allReturned, eventually, inPieces, noise } from '../../support/data.js';
import { fieldsOf, gateway, PROTOCOLS } from '../../support/gateway.js';

const MEDIUM = 600_000;
const codesOf = (errors) => errors.map((error) => error.code);

/** A request that has reached a server, with nothing done about it. */
async function pending(t, protocol) {
  const rig = await gateway(t, { protocol, listener: () => {} });
  const { upload, answer } = rig.open();
  upload.end();
  const [, res] = await once(rig.server, 'request');
  return { ...rig, res, answer, options: { pool: rig.pool, onError: (error) => rig.errors.push(error) } };
}

for (const protocol of PROTOCOLS) {
  describe(protocol, () => {
    test('a patched write gets bytes that it may keep, and may drop the callback', async (t) => {
      const body = noise(MEDIUM);
      const { ask, server, pool } = await gateway(t, { protocol, upstream: (req, res) => res.end(body) });
      const kept = [];
      server.prependListener('request', (req, res) => {
        const write = res.write.bind(res);
        res.write = (bytes) => (kept.push(bytes), write(bytes));
      });
      assert.ok((await ask()).body.equals(body));
      await allReturned(pool);
      assert.ok(Buffer.concat(kept).equals(body));
      assert.ok(kept.every((bytes) => bytes.buffer.byteLength === bytes.length));
    });

    test('send waits for buffering, sends the buffered bytes, and closes the response', async (t) => {
      const { res, answer, options } = await pending(t, protocol);
      const body = noise(MEDIUM);
      const response = Response.from(inPieces(body, 500), options);
      void response.bufferEntity();
      const [, received] = await Promise.all([send(response, res, options), answer.then((head) => buffer(head.body))]);
      assert.ok(received.equals(body) && response.isClosed());
    });

    test('send rejects for an entity that was taken from, and the request can still be answered', async (t) => {
      const { res, answer, options, errors } = await pending(t, protocol);
      const response = Response.from('taken', options);
      await response.stream().read(1);
      await assert.rejects(send(response, res, options), { code: 'ERR_ENTITY_CONSUMED' });
      await send(Response.from('other'), res, options);
      assert.deepEqual([await text((await answer).body), errors], ['other', []]);
    });

    test('send rejects for a request that has its answer, leaves that alone, and closes the response', async (t) => {
      const { res, answer, options } = await pending(t, protocol);
      res.end('first');
      const response = Response.from(noise(MEDIUM), options);
      await assert.rejects(send(response, res, options), { code: 'ERR_ENTITY_CLOSED' });
      assert.equal(await text((await answer).body), 'first');
      await eventually(() => response.isClosed());
    });

    test('send answers a body that fails before its first byte, reports it and resolves', async (t) => {
      const { res, answer, options, errors } = await pending(t, protocol);
      const { stream, writer } = EntityStream.create(options);
      writer.fail(new Error('broken'));
      await send(Response.from(stream), res, options);
      assert.deepEqual([(await answer).status, codesOf(errors)], [502, ['ERR_ENTITY_TRUNCATED']]);
    });

    test('send cuts a body that fails midway, reports it and resolves', async (t) => {
      const { res, answer, options, errors } = await pending(t, protocol);
      const { stream, writer } = EntityStream.create(options);
      const sending = send(Response.from(stream), res, options);
      const { body } = await answer;
      writer.fail(new Error('broken'));
      await Promise.all([sending, assert.rejects(buffer(body))]);
      assert.deepEqual(codesOf(errors), ['ERR_ENTITY_TRUNCATED']);
    });

    test('an answer that middleware gave while the handler worked stands', async (t) => {
      const { ask, server } = await gateway(t, { protocol, respond: async () => 'late' });
      server.on('request', (req, res) => res.end('timed out'));
      assert.equal((await ask()).text, 'timed out');
    });

    test("the response's headers replace those of middleware, but cookies and Vary add up", async (t) => {
      const listener = (req, res) => {
        const before = { 'X-A': 'old', 'X-B': 'kept', 'Set-Cookie': 'a=1', Vary: 'Origin', 'Content-Length': '99' };
        for (const [name, value] of Object.entries(before)) res.setHeader(name, value);
        const headers = { 'X-A': ['1', '2'], 'Set-Cookie': 'b=2', Vary: 'Accept' };
        void send(Response.from('ok', { headers }), res);
      };
      const answer = await (await gateway(t, { protocol, listener })).ask();
      assert.deepEqual(
        ['x-a', 'x-b', 'set-cookie', 'vary', 'content-length'].map((name) => fieldsOf(answer, name)),
        [['1', '2'], ['kept'], ['a=1', 'b=2'], ['Origin', 'Accept'], ['2']],
      );
    });

    test(`send resolves, and closes its response, for a client of ${protocol} that has already left`, async (t) => {
      const { open, server } = await gateway(t, { protocol, listener: () => {} });
      const { upload, leave } = open();
      upload.end();
      const [, res] = await once(server, 'request');
      leave();
      await once(res, 'close');
      const { stream, writer } = EntityStream.create();
      writer.write('unheard');
      const errors = [];
      await send(Response.from(stream), res, { onError: (error) => errors.push(error) });
      assert.deepEqual([stream.state, errors], ['closed', []]);
    });

    test('a body that middleware has taken is CONSUMED, with advice', async (t) => {
      const { open, server } = await gateway(t, { protocol, listener: () => {} });
      open('/', { method: 'POST' }).upload.end('taken');
      const [req] = await once(server, 'request');
      await once(req.resume(), 'end');
      await assert.rejects(fromNodeRequest(req).text(), { code: 'ERR_ENTITY_CONSUMED', message: /before the parser/ });
    });

    test('an upload that was dropped at its answer is not read as a shorter one', async (t) => {
      const { open, server, pool } = await gateway(t, { protocol, listener: () => {} });
      const { upload } = open('/', {
        method: 'POST',
        headers: protocol === 'http2' ? {} : { connection: 'keep-alive' },
      });
      upload.write('first');
      const [req, res] = await once(server, 'request');
      const request = fromNodeRequest(req, { pool });
      await send(Response.from('done'), res);
      upload.end('second');
      await assert.rejects(request.text(), { code: 'ERR_ENTITY_CLOSED', message: /before you answer/ });
    });
  });
}

test('a pipelined answer that fails cuts the connection only after those before it', async (t) => {
  const [first, second] = [EntityStream.create(), EntityStream.create()];
  const { connect, errors } = await gateway(t, { respond: ({ url }) => (url === '/1' ? first : second).stream });
  const raw = connect();
  second.writer.write('part');
  raw.write('GET /1 HTTP/1.1\r\nHost: a\r\n\r\nGET /2 HTTP/1.1\r\nHost: a\r\n\r\n');
  await eventually(() => second.stream.position > 0);
  second.writer.fail(new Error('broken'));
  await eventually(() => errors.length > 0);
  first.writer.write('whole');
  first.writer.end();
  await raw.closed;
  assert.match(raw.text, /whole\r\n0\r\n\r\n/);
  assert.equal(raw.text.match(/\r\n0\r\n\r\n/g).length, 1);
});

test('a refused upload that never ends loses its connection', async (t) => {
  const { connect, server } = await gateway(t, { respond: () => Response.status(415) });
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const raw = connect();
  raw.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\npart');
  const [[req]] = await Promise.all([once(server, 'request'), once(raw.socket, 'data')]);
  t.mock.timers.tick(5000);
  t.mock.timers.reset();
  assert.ok(req.socket.destroyed);
});

test('wrong arguments are a TypeError at the call', async () => {
  assert.throws(() => handler('respond'), TypeError);
  assert.throws(() => handler(() => {}, { onError: true }), TypeError);
  assert.throws(() => fromNodeRequest({}), { name: 'TypeError', message: /request\.raw/ });
  await assert.rejects(send(Response.ok(), {}), { name: 'TypeError', message: /build\(\)/ });
  await assert.rejects(send(Response.ok().build(), {}), { name: 'TypeError', message: /reply\.raw/ });
});
