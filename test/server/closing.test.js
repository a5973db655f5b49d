import assert from 'node:assert/strict';
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { EntityStream, fromNodeRequest, handler, Response, send } from 'entity-stream';
import { allReturned, eventually, inPieces, noise } from '../support/data.js';
import { gateway, PROTOCOLS } from '../support/gateway.js';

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
    for (const [name, finish, status] of [
      ['returns one of them', (answers) => answers[1], 200],
      ['returns nothing', () => {}, 204],
      ['throws', () => Promise.reject(new Error('broken')), 500],
    ]) {
      test(`the request and every answer of forward are closed when the handler ${name}`, async (t) => {
        const messages = [];
        const respond = async (request, client) => {
          await request.bufferEntity();
          const answers = await Promise.all([1, 2, 3].map(() => client.forward(request)));
          messages.push(request, ...answers);
          return finish(answers);
        };
        const upstream = (req, res) => res.end(noise(MEDIUM));
        const { ask } = await gateway(t, { protocol, respond, upstream });
        assert.equal((await ask('/', { body: noise(100_000) })).status, status);
        await eventually(() => messages.every((message) => message.isClosed()));
      });
    }

    test('a forward that the handler did not await is ended', async (t) => {
      let outcome;
      const respond = (request, client) => void (outcome = client.forward(request).catch((error) => error));
      await (await gateway(t, { protocol, respond, upstream: () => {} })).ask();
      assert.equal((await outcome).code, 'ERR_ENTITY_CLOSED');
    });

    test("a request's own stream can be its answer", async (t) => {
      const body = noise(MEDIUM);
      const { ask } = await gateway(t, { protocol, respond: (request) => request.stream() });
      assert.ok((await ask('/', { body })).body.equals(body));
    });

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
  });
}

test('an interim status is a 500', async (t) => {
  const { ask, errors } = await gateway(t, { respond: () => Response.status(103) });
  assert.equal((await ask()).status, 500);
  assert.match(errors[0].message, /interim/);
});

test('wrong arguments are a TypeError at the call', async () => {
  assert.throws(() => handler('respond'), TypeError);
  assert.throws(() => handler(() => {}, { onError: true }), TypeError);
  assert.throws(() => fromNodeRequest({}), { name: 'TypeError', message: /request\.raw/ });
  await assert.rejects(send(Response.ok(), {}), { name: 'TypeError', message: /build\(\)/ });
  await assert.rejects(send(Response.ok().build(), {}), { name: 'TypeError', message: /reply\.raw/ });
});
