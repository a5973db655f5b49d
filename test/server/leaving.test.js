import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { EntityStream, fromNodeRequest, Response, send } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { flood, gateway, HOSTS_AND_SEND, STYLES } from '../support/gateway.js';

const allClosed = (sockets) => eventually(() => sockets.every((socket) => socket.destroyed), 'the sockets close');

/** Each takes a request of the client and the upstream's side of it to a stage. */
const STAGES = {
  'before the head': ['GET', () => {}],
  'before the answer to HEAD': ['HEAD', () => {}],
  'after the head': ['GET', ({ answer }, res) => (res.flushHeaders(), answer)],
  'while it holds the upstream back': [
    'GET',
    ({ answer }, res) => Promise.all([answer, flood(res, 1 << 30).stalled()]),
  ],
  'during its upload': ['POST', (_, res) => once(res.req, 'data')],
  'while the upstream holds it back': ['POST', ({ upload }) => flood(upload, 1 << 30).stalled()],
  'during its upload and its answer': ['POST', ({ answer }, res) => (res.write(noise(50_000)), answer)],
};

for (const host of HOSTS_AND_SEND) {
  const { protocol, style } = host;
  describe(host.name, () => {
    for (const [stage, [method, reach]] of Object.entries(STAGES)) {
      test(`a client that leaves ${stage} ends the upstream request`, async (t) => {
        const { open, origin, errors, client } = await gateway(t, { protocol, style, upstream: () => {} });
        const call = open('/', { method });
        if (method === 'POST') call.upload.write(noise(30_000));
        else call.upload.end();
        const [req, res] = await once(origin.server, 'request');
        await reach(call, res);
        call.leave();
        // The end of an HTTP/1 connection comes after the bytes before it. An HTTP/2 reset overtakes them.
        if (protocol === 'http2') await client.close();
        req.on('error', () => {}).resume();
        await allClosed(origin.sockets);
        assert.equal(req.complete, method !== 'POST');
        // Outside handler, a forward() that has no answer yet can only reject.
        const expected = style === 'send' && !res.headersSent ? /TRUNCATED|GONE/ : /TRUNCATED/;
        for (const error of errors) assert.match(error.code, method === 'GET' && res.headersSent ? /^$/ : expected);
      });
    }

    test('nothing is forwarded for a client that has already left', async (t) => {
      let outcome;
      const respond = async (request, client) => {
        const closed = once(request.signal, 'abort');
        call.leave();
        await closed;
        outcome = await client.forward(request).catch((error) => error);
        return Response.noContent().build();
      };
      const { open, origin } = await gateway(t, { protocol, style, respond, upstream: () => {} });
      const call = open();
      call.upload.end();
      await eventually(() => outcome);
      assert.deepEqual([outcome.code, origin.sockets.length], ['ERR_CLIENT_GONE', 0]);
    });

    for (const headers of [{}, { 'content-length': 100 }]) {
      test(`an upload ${headers['content-length'] ? 'with' : 'with no'} length that is cut is TRUNCATED`, async (t) => {
        let outcome;
        const respond = async (request) => {
          await request.peek(4);
          call.leave();
          outcome = await request.text().catch((error) => error);
          return Response.noContent().build();
        };
        const call = (await gateway(t, { protocol, style, respond })).open('/', { method: 'POST', headers });
        call.upload.write('part');
        await eventually(() => outcome);
        assert.deepEqual([outcome.code, outcome.status], ['ERR_ENTITY_TRUNCATED', 400]);
      });
    }
  });
}

for (const style of Object.keys(STYLES)) {
  test(`a client that leaves ends all of its pipelined requests, with ${style}`, async (t) => {
    let seen = 0;
    const upstream = (req, res) => seen++ % 2 && res.write(noise(200_000));
    const { connect, origin } = await gateway(t, { style, upstream });
    const raw = connect();
    raw.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(20));
    await eventually(() => seen === 20);
    raw.socket.destroy();
    await allClosed(origin.sockets);
  });
}

describe('an HTTP/2 upload that is reset with no error code', () => {
  /** A bare RST_STREAM for the first stream. node:http2 would end the upload in good order before its own. */
  const RESET = Buffer.from([0, 0, 4, 3, 0, 0, 0, 0, 1, 0, 0, 0, 0]);
  const frame = (type, flags, stream, payload) =>
    Buffer.concat([Buffer.from([0, payload.length >> 8, payload.length & 255, type, flags, 0, 0, 0, stream]), payload]);
  const POST = Buffer.concat([
    Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
    frame(4, 0, 0, Buffer.alloc(0)),
    // POST, http and / from the static table of HPACK, and the authority "a".
    frame(1, 4, 1, Buffer.from([0x83, 0x86, 0x84, 0x01, 1, 0x61])),
    frame(0, 0, 1, Buffer.from('part')),
  ]);

  for (const isAnswered of [false, true]) {
    test(`is TRUNCATED ${isAnswered ? 'after' : 'before'} its answer`, async (t) => {
      const { connect, server, pool } = await gateway(t, { protocol: 'http2', listener: () => {} });
      const raw = connect();
      raw.write(POST);
      const [req, res] = await once(server, 'request');
      const reading = fromNodeRequest(req, { pool }).text();
      if (isAnswered) await send(Response.from('early'), res);
      raw.write(RESET);
      await assert.rejects(reading, { code: 'ERR_ENTITY_TRUNCATED' });
    });
  }

  test('closes the request, though its bytes were never read', async (t) => {
    let request;
    const respond = (given) => ((request = given), EntityStream.create().stream);
    const raw = (await gateway(t, { protocol: 'http2', respond })).connect();
    raw.write(POST);
    await eventually(() => request);
    raw.write(RESET);
    await eventually(() => request.isClosed());
  });
});
