import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Response } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway, HOSTS } from '../support/gateway.js';

const MEDIUM = 600_000;

for (const host of HOSTS) {
  describe(host.name, () => {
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
        const { ask } = await gateway(t, { ...host, respond, upstream });
        assert.equal((await ask('/', { body: noise(100_000) })).status, status);
        await eventually(() => messages.every((message) => message.isClosed()));
      });
    }

    test('a forward that the handler did not await is ended', async (t) => {
      let outcome;
      const respond = (request, client) => void (outcome = client.forward(request).catch((error) => error));
      await (await gateway(t, { ...host, respond, upstream: () => {} })).ask();
      assert.equal((await outcome).code, 'ERR_ENTITY_CLOSED');
    });

    test("a request's own stream can be its answer", async (t) => {
      const body = noise(MEDIUM);
      const { ask } = await gateway(t, { ...host, respond: (request) => request.stream() });
      assert.ok((await ask('/', { body })).body.equals(body));
    });

    test('an interim status is a 500', async (t) => {
      const { ask, errors } = await gateway(t, { ...host, respond: () => Response.status(103) });
      assert.equal((await ask()).status, 500);
      assert.match(errors[0].message, /interim/);
    });
  });
}
