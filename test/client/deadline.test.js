import assert from 'node:assert/strict';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { EntityStream, Providers, Request } from 'entity-stream';
import { Deadline } from '../../dist/base/clock.js';
import { eventually } from '../support/data.js';
import { KERNEL_BUFFERS, listen } from '../support/sockets.js';
import { CHUNKED, connect, inBothVersions, sized, textOf } from '../support/upstreams.js';

const HUGE = Buffer.alloc(KERNEL_BUFFERS);
/** Long enough that a busy machine does not reach it by chance. */
const PATIENT = 400;

/** Asserts that `work` ends in a timeout that names `option`, and no sooner than `time`. */
async function timesOut(work, option, time) {
  const start = performance.now();
  await assert.rejects(work, { name: 'ProcessingError', code: 'ERR_UPSTREAM_TIMEOUT', message: new RegExp(option) });
  assert.ok(performance.now() - start >= time);
}

test('a deadline counts from the first look after it was set or extended', () => {
  const deadline = new Deadline();
  const looks = (...times) => times.map((now) => deadline.hasPassed(now));
  assert.deepEqual(looks(0, 1e9), [false, false]);
  deadline.set(10);
  assert.deepEqual(looks(100, 109, 110), [false, false, true]);
  deadline.extend();
  assert.deepEqual(looks(200, 209, 210), [false, false, true]);
});

inBothVersions(({ isHttp2, scripted }) => {
  describe('timeouts', { concurrency: true }, () => {
    test('connectTimeout covers the TLS handshake', async (t) => {
      const { url } = await listen(t, net.createServer(), { scheme: 'https' });
      const { client } = connect(t, url, { connectTimeout: 40 });
      await timesOut(() => client.request(), 'connectTimeout', 40);
      assert.equal(client.stats().connections, 0);
    });

    test('headersTimeout ends a silent wait, with no retry', async (t) => {
      const { client, peers } = await scripted(t, () => {}, { headersTimeout: 40, retries: 2 });
      await timesOut(() => client.request(), 'headersTimeout', 40);
      await eventually(() => peers[0]?.socket.destroyed);
      assert.equal(peers.length, 1);
    });

    test('a head that drips does not put headersTimeout off', async (t) => {
      const script = async ({ send, socket }) => {
        for (await send('HTTP/1.1 200 OK\r\nA: '); !socket.destroyed; await sleep(5)) await send('a');
      };
      const { client } = await scripted(t, script, { headersTimeout: 60 });
      await timesOut(() => client.request(), 'headersTimeout', 60);
    });

    test('headersTimeout ends an upload that the upstream does not take', async (t) => {
      const { client } = await scripted(t, ({ socket }) => socket.pause(), { headersTimeout: 40 });
      await timesOut(() => client.request({ method: 'POST', entity: HUGE }), 'headersTimeout', 40);
    });

    test('an accepted upload that the upstream does not take is given up', async (t) => {
      const { client } = await scripted(t, ({ socket }) => socket.pause().write(sized()), { headersTimeout: PATIENT });
      assert.equal(await textOf(client, { method: 'POST', entity: HUGE }), 'ok');
      await eventually(() => client.stats().active === 0);
      assert.equal(client.stats().connections, isHttp2 ? 1 : 0);
    });

    test('a slow uploader is no timeout, and headersTimeout counts from its end', async (t) => {
      const { client, pool } = await scripted(t, () => {}, { headersTimeout: 40 });
      const { stream, writer } = EntityStream.create({ pool });
      const asking = client.request({ method: 'POST', entity: stream });
      await sleep(200);
      await timesOut(() => (writer.end(), asking), 'headersTimeout', 40);
    });

    test('bodyTimeout ends a silent body', async (t) => {
      const { client } = await scripted(t, `${CHUNKED}2\r\nok\r\n`, { bodyTimeout: 40 });
      await timesOut(() => textOf(client), 'bodyTimeout', 40);
    });

    test('a body that keeps coming may take longer than any timeout', async (t) => {
      const script = async ({ send }) => {
        await send(CHUNKED);
        for (let i = 0; i < 35; i++) await sleep(20).then(() => send('1\r\na\r\n'));
        await send('0\r\n\r\n');
      };
      const { client } = await scripted(t, script, { bodyTimeout: PATIENT, headersTimeout: PATIENT });
      assert.equal(await textOf(client), 'a'.repeat(35));
    });

    test('a slow reader is no timeout', async (t) => {
      const { client } = await scripted(t, sized('a'.repeat(1 << 20)), { bodyTimeout: PATIENT });
      const response = await client.request();
      await sleep(2 * PATIENT);
      assert.equal((await response.bytes()).length, 1 << 20);
    });

    test('the wait in the queue is bounded, and the request is never sent', async (t) => {
      const { client, peers } = await scripted(t, CHUNKED, { maxConnections: 1, connectTimeout: PATIENT });
      const holder = await client.request();
      await timesOut(() => client.request(), 'maxConnections', PATIENT);
      assert.deepEqual([client.stats().queued, peers.length], [0, 1]);
      holder.close();
    });

    for (const [name, headers, idleTimeout, time] of [
      ['idleTimeout', '', 40, 40],
      ['idleTimeout, if Keep-Alive allows more', 'Keep-Alive: timeout=600\r\n', 40, 40],
      ['half of a short Keep-Alive', 'Keep-Alive: max=5, Timeout=1\r\n', Infinity, 500],
    ].slice(0, isHttp2 ? 1 : 3)) {
      test(`an idle connection is closed after ${name}`, async (t) => {
        const { client, peers } = await scripted(t, sized('ok', headers), { idleTimeout });
        const start = performance.now();
        await textOf(client);
        await eventually(() => peers[0].socket.destroyed);
        assert.ok(performance.now() - start >= time);
      });
    }
  });

  describe('the timeouts of one call', { concurrency: true }, () => {
    const forever = () => new Promise(() => {});
    const late = async ({ path, send }) => {
      if (path === '/body') await send(CHUNKED);
      await sleep(150).then(() => send(path === '/body' ? '2\r\nok\r\n0\r\n\r\n' : sized()));
    };

    for (const [option, path, stuck] of [
      ['headersTimeout', '/', ''],
      ['bodyTimeout', '/body', CHUNKED],
    ]) {
      test(`${option} may be longer than the client's`, async (t) => {
        const { client } = await scripted(t, late, { [option]: 20 });
        assert.equal(await textOf(client, { path, [option]: Infinity }), 'ok');
        const forwarded = await client.forward(Request.from(null, { url: path }), { [option]: 30_000 });
        assert.equal(await forwarded.text(), 'ok');
      });

      test(`${option} may be shorter, and holds for no other call`, async (t) => {
        const { client } = await scripted(t, (peer) => (peer.path === '/stuck' ? peer.send(stuck) : late(peer)));
        await textOf(client);
        await timesOut(() => textOf(client, { path: '/stuck', [option]: 30 }), `${option} \\(30 ms`, 30);
        assert.equal(await textOf(client, { path }), 'ok');
      });
    }

    const dripping = async ({ send, socket }) => {
      for (await send(CHUNKED); !socket.destroyed; await sleep(5)) await send('1\r\na\r\n');
    };
    const providers = Providers.builtIn.with({ isWriteable: (value) => value === forever, writeTo: forever });
    const unending = (pool) => Request.from(EntityStream.create({ pool }).stream, { method: 'POST' });
    const holding = async (client) => void (await client.request());

    for (const [where, script, requestSent, call] of [
      ['for the head', '', true, (client, timeout) => client.request({ timeout })],
      ['for a body that keeps coming', dripping, true, (client, timeout) => textOf(client, { timeout })],
      ['for its own upload', '', true, (client, timeout, pool) => client.forward(unending(pool), { timeout })],
      ['in the queue', CHUNKED, false, (client, timeout) => holding(client).then(() => client.request({ timeout }))],
      [
        'for its writer',
        '',
        false,
        (client, timeout) => client.request({ headers: { 'content-type': 'a/b' }, entity: forever, timeout }),
      ],
      [
        'for its entity to be buffered',
        '',
        false,
        (client, timeout, pool) => {
          const request = unending(pool);
          void request.bufferEntity();
          return client.forward(request, { timeout });
        },
      ],
    ]) {
      test(`timeout ends a call that waits ${where}`, async (t) => {
        const { client, pool } = await scripted(t, script, { maxConnections: 1, providers });
        const start = performance.now();
        const expected = { code: 'ERR_UPSTREAM_TIMEOUT', message: /within timeout \(400 ms/, requestSent };
        await assert.rejects(call(client, PATIENT, pool), expected);
        assert.ok(performance.now() - start >= PATIENT);
        assert.equal(client.stats().queued, 0);
      });
    }

    test('timeout counts over all tries', async (t) => {
      const { client } = await scripted(t, ({ socket }) => sleep(20).then(() => socket.destroy()), { retries: 1e6 });
      await timesOut(() => client.request({ timeout: 100 }), 'within timeout', 100);
    });

    test('timeout is over with the last byte of the answer, read or not', async (t) => {
      const { client, pool, peers } = await scripted(t, sized());
      const { stream, writer } = EntityStream.create({ pool });
      const answer = await client.request({ method: 'POST', entity: stream, timeout: PATIENT });
      await sleep(PATIENT + 150);
      writer.write('late');
      writer.end();
      await eventually(() => peers[0].body().includes('late'));
      assert.equal(await answer.text(), 'ok');
    });

    test('one that is no time is refused by its name, and the request stays fresh', async (t) => {
      const { client } = await scripted(t, sized());
      const request = Request.from('order', { method: 'POST' });
      for (const name of ['headersTimeout', 'bodyTimeout', 'timeout']) {
        await assert.rejects(client.request({ [name]: 0 }), { name: 'RangeError', message: RegExp(`^${name}`) });
        await assert.rejects(client.forward(request, { [name]: '5s' }), { name: 'TypeError' });
      }
      assert.equal(await request.text(), 'order');
    });
  });

  for (const [when, before] of Object.entries({ 'before a tick': 0, 'in the turn of a tick': PATIENT / 4 })) {
    test(`an event loop that is blocked ${when} is not taken for a silent upstream`, async (t) => {
      const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
      // The answer leaves after a poll and before the block. node:http2 sends just before the next immediate.
      const script = async ({ send }) => {
        await sleep(PATIENT / 4);
        await nextTurn();
        block(before);
        if (isHttp2) send(sized());
        await nextTurn();
        if (!isHttp2) send(sized());
        block(2 * PATIENT);
      };
      assert.equal(await textOf((await scripted(t, script, { headersTimeout: 2 * PATIENT })).client), 'ok');
    });
  }

  test('requests share one timer', async (t) => {
    const { client } = await scripted(t, sized());
    const timers = ['setTimeout', 'setInterval'].map((name) => t.mock.method(globalThis, name).mock);
    for (let i = 0; i < 20; i++) await textOf(client);
    assert.equal(timers[0].callCount() + timers[1].callCount(), 1);
  });
});
