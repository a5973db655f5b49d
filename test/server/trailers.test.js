import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { Response } from 'entity-stream';
import { gateway, HOSTS_AND_SEND } from '../support/gateway.js';

const BODY = 'body '.repeat(50_000);

function upstream(req, res) {
  res.writeHead(200, { 'content-type': 'text/plain' }).write(BODY);
  res.addTrailers({ 'Server-Timing': 'db;dur=5', 'Content-Digest': 'sha-256=:a:', 'Set-Cookie': 'a=1' });
  res.end();
}

/** A response of the application's own, with a trailer. */
function built(status, entity) {
  const response = Response.status(status).entity(entity).build();
  response.trailers.set('Checked', 'caf\xe9');
  return response;
}

for (const host of HOSTS_AND_SEND.filter(({ protocol, style }) => protocol !== 'https' && style !== 'serve-fallback')) {
  const isHttp2 = host.protocol === 'http2';
  async function fetchFrom(t, setup, { method, headers = { te: 'trailers' } } = {}) {
    const { upload, answer } = (await gateway(t, { ...host, ...setup })).open('/', { method, headers });
    let trailers, flags;
    upload.on('trailers', (head) => (trailers = head)).on('response', (_, given) => (flags = given));
    upload.end();
    const head = await answer;
    const body = await buffer(head.body);
    return { ...head, body, flags, trailers: Object.fromEntries(Object.entries(trailers ?? head.body.trailers ?? {})) };
  }

  describe(`trailers under ${host.name}`, () => {
    for (const [how, look] of Object.entries({ streamed: () => {}, buffered: (answer) => answer.bufferEntity() })) {
      test(`follow an answer that is ${how}`, async (t) => {
        const respond = (request, client) =>
          client.forward(request).then(async (answer) => (await look(answer), answer));
        const { body, trailers } = await fetchFrom(t, { upstream, respond });
        assert.deepEqual(
          [String(body) === BODY, trailers],
          [true, { 'server-timing': 'db;dur=5', 'content-digest': 'sha-256=:a:' }],
        );
      });
    }

    test('repeat the status of a gRPC call that has failed at once', async (t) => {
      const respond = () => {
        const response = built(200, null);
        response.headers.set('grpc-status', '5').set('grpc-message', 'No.');
        return response;
      };
      const { trailers } = await fetchFrom(t, { respond });
      assert.deepEqual(trailers, { 'grpc-status': '5', 'grpc-message': 'No.', checked: 'caf\xe9' });
    });

    for (const entity of ['small', '', null]) {
      test(`follow the entity ${JSON.stringify(entity)}`, async (t) => {
        const { body, trailers } = await fetchFrom(t, { respond: () => built(200, entity) });
        assert.deepEqual([String(body), trailers], [entity ?? '', { checked: 'caf\xe9' }]);
      });
    }

    test('are left out where there can be no body', async (t) => {
      const toHead = await fetchFrom(t, { respond: () => built(200, 'small') }, { method: 'HEAD' });
      const none = await fetchFrom(t, { respond: () => built(204, null) });
      assert.deepEqual(
        [toHead.headers['content-length'], toHead.trailers, none.status, none.trailers],
        ['5', {}, 204, {}],
      );
    });

    if (host.style !== 'send') {
      test('survive compression, but for digests', async (t) => {
        const headers = { te: 'trailers', 'accept-encoding': 'gzip' };
        const { body, trailers } = await fetchFrom(t, { upstream, options: { compress: true } }, { headers });
        assert.deepEqual([String(gunzipSync(body)) === BODY, trailers], [true, { 'server-timing': 'db;dur=5' }]);
      });
    }

    if (isHttp2) {
      test('do not keep an answer that is only a head from ending with it', async (t) => {
        assert.equal((await fetchFrom(t, { respond: () => Response.ok().build() })).flags & 1, 1);
      });
    } else {
      test('go only to a client that asks', async (t) => {
        const { headers, trailers } = await fetchFrom(t, { respond: () => built(200, 'small') }, { headers: {} });
        assert.deepEqual([headers['content-length'], trailers], ['5', {}]);
      });
    }
  });
}
