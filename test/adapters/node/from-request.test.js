import assert from 'node:assert/strict';
import { once } from 'node:events';
import { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { fromNodeRequest, handler, Response, send } from 'entity-stream';
import fastify from 'fastify';
import { noise } from '../../support/data.js';
import { gateway } from '../../support/gateway.js';

const BODY = noise(600_000);
const codeOf = (promise) => promise.catch(({ code }) => code);

describe('two Requests for one req', () => {
  const echo = (request) => request.bytes();
  const LATER = {
    fromNodeRequest: async (req, res) => send(Response.ok(await echo(fromNodeRequest(req))).build(), res),
    handler: handler(echo),
  };

  for (const protocol of ['http', 'http2']) {
    for (const [name, later] of Object.entries(LATER)) {
      test(`that of ${name} takes an untouched body over, on ${protocol}`, async (t) => {
        let refusal;
        const listener = (req, res) => {
          const first = fromNodeRequest(req);
          later(req, res);
          refusal = codeOf(first.bytes()).finally(() => first.close());
        };
        const { ask } = await gateway(t, { protocol, listener });
        assert.deepEqual((await ask('/', { body: BODY })).body, BODY);
        assert.equal(await refusal, 'ERR_ENTITY_CONSUMED');
      });
    }
  }

  test('one that is reading keeps the body', async (t) => {
    const listener = async (req, res) => {
      const reading = fromNodeRequest(req).bytes();
      res.end(`${await codeOf(fromNodeRequest(req).bytes())} ${(await reading).length}`);
    };
    const { ask } = await gateway(t, { listener });
    assert.equal((await ask('/', { body: BODY })).text, `ERR_ENTITY_CONSUMED ${BODY.length}`);
  });
});

describe('with no real connection', () => {
  function inject(respond, payload) {
    const serve = handler(respond);
    const app = fastify().addContentTypeParser('*', (_request, _body, done) => done(null));
    app.post('/', ({ raw }, reply) => serve(raw, reply.hijack().raw));
    return app.inject({ method: 'POST', url: '/', headers: { 'content-type': 'text/csv' }, payload });
  }

  test('an injected stream is a body, though nothing frames it', async () => {
    assert.equal((await inject((request) => request.text(), Readable.from(['a,', 'b']))).body, 'a,b');
  });

  test('an injected upload that is left unread throws nothing when its time is up', async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const endless = new PassThrough();
    endless.write('a');
    for (const payload of [BODY, endless]) assert.equal((await inject(() => {}, payload)).statusCode, 204);
    assert.doesNotThrow(() => t.mock.timers.tick(60_000));
  });

  test('send resolves for a response that no server closes', async () => {
    const socket = new PassThrough();
    const res = new ServerResponse(Object.assign(new IncomingMessage(socket), { method: 'GET' }));
    res.assignSocket(socket);
    const response = Response.ok('done').build();
    const [[written]] = await Promise.all([once(socket, 'data'), send(response, res)]);
    assert.match(String(written), /^HTTP\/1.1 200/);
    assert.ok(response.isClosed());
  });
});
