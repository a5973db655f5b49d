import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { HeaderMap, Response } from 'entity-stream';
import { CHUNKED, inBothVersions, sized } from '../support/upstreams.js';

const DIGEST = ['content-digest', 'sha-256=:AA==:'];
const TIMING = ['server-timing', 'db;dur=5'];

inBothVersions(({ isHttp2, scripted }) => {
  /** An answer whose body has begun, and a function that ends it with `trailers`. */
  async function begun(t, head = CHUNKED) {
    const { client, peers } = await scripted(t, `${head}2\r\nok\r\n`);
    const answer = await client.request();
    const end = (...trailers) =>
      peers[0].send(`0\r\n${trailers.map((field) => `${field.join(': ')}\r\n`).join('')}\r\n`);
    return { answer, end };
  }

  describe('trailers', () => {
    test('fill the same map when the entity has ended', async (t) => {
      const { answer, end } = await begun(t);
      const { trailers } = answer;
      assert.ok(trailers instanceof HeaderMap);
      assert.deepEqual([...trailers], []);
      await end(TIMING, ['x-twice', '1'], ['x-twice', '\xe9']);
      assert.equal(await answer.text(), 'ok');
      answer.close();
      assert.deepEqual([...trailers], [TIMING, ['x-twice', '1'], ['x-twice', '\xe9']]);
      assert.equal(answer.headers.has('server-timing'), false);
    });

    test('belong to one answer of a connection', async (t) => {
      const answers = [`${CHUNKED}0\r\na: 1\r\n\r\n`, `${CHUNKED}0\r\n\r\n`, sized()];
      const { client, sockets } = await scripted(t, ({ index, send }) => send(answers[index]));
      for (const expected of [[['a', '1']], [], []]) {
        const answer = await client.request();
        await answer.text();
        assert.deepEqual([...answer.trailers], expected);
      }
      assert.equal(sockets.length, 1);
    });

    test('leave out what belongs in a head, and what Connection names', async (t) => {
      const { answer, end } = await begun(t, CHUNKED.replace('\r\n', '\r\nConnection: x-hop\r\n'));
      let names = 'Set-Cookie Content-Type Cache-Control Location WWW-Authenticate Host';
      if (!isHttp2) names += ' Content-Length TE X-Hop';
      await end(...names.split(' ').map((name) => [name, '1']), TIMING);
      await answer.text();
      assert.deepEqual([...answer.trailers], [TIMING]);
      answer.trailers.set('Set-Cookie', 'a=1');
      assert.deepEqual(answer.trailersToSend(false), TIMING);
    });

    test('can be set, deleted and added to before they come', async (t) => {
      const { answer, end } = await begun(t);
      answer.trailers.set('a', 'ours').append('c', 'ours').delete('B');
      await end(['A', 'theirs'], ['b', 'theirs'], ['c', 'theirs']);
      await answer.text();
      assert.deepEqual(answer.trailers.toJSON(), { a: 'ours', c: ['theirs', 'ours'] });
    });

    test('reach every copy, whose changes are its own', async (t) => {
      const { answer, end } = await begun(t);
      const seen = [];
      const look = async (copy) => {
        await copy.text();
        seen.push([...copy.trailers]);
        copy.trailers.delete('server-timing');
      };
      answer.tap(look).guard(look);
      await end(TIMING);
      await answer.bufferEntity();
      await answer.preview(look);
      assert.deepEqual([...seen, [...answer.trailers]], Array(4).fill([TIMING]));
      answer.close();
    });

    for (const [how, entityOf, expected] of [
      ['the same entity', undefined, [DIGEST, TIMING]],
      ['the same bytes', (answer) => answer.stream(), [DIGEST, TIMING]],
      [
        'other bytes, less the digests',
        async function* (answer) {
          yield (await answer.text()).toUpperCase();
        },
        [TIMING],
      ],
    ]) {
      test(`go through fromResponse with ${how}`, async (t) => {
        const { answer, end } = await begun(t);
        const builder = Response.fromResponse(answer);
        const built = (entityOf ? builder.entity(entityOf(answer)) : builder).build();
        await end(DIGEST, TIMING);
        await built.text();
        assert.deepEqual([...built.trailers], expected);
        assert.deepEqual(built.trailersToSend(true), TIMING);
      });
    }
  });
});
