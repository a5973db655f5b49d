import assert from 'node:assert/strict';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { EntityStream } from 'entity-stream';
import { Deadline } from '../../dist/http1/clock.js';
import { eventually } from '../support/data.js';
import { KERNEL_BUFFERS, listen } from '../support/sockets.js';
import { CHUNKED, connect, scripted, sized, textOf } from '../support/upstreams.js';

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

  test('an accepted upload that the upstream does not take gives up its connection', async (t) => {
    const { client } = await scripted(t, ({ socket }) => socket.pause().write(sized()), { headersTimeout: PATIENT });
    assert.equal(await textOf(client, { method: 'POST', entity: HUGE }), 'ok');
    await eventually(() => client.stats().connections === 0);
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
  ]) {
    test(`an idle connection is closed after ${name}`, async (t) => {
      const { client, peers } = await scripted(t, sized('ok', headers), { idleTimeout });
      const start = performance.now();
      await textOf(client);
      await eventually(() => peers[0].socket.destroyed);
      assert.ok(performance.now() - start >= time);
    });
  }
});

test('a blocked event loop is not taken for a silent upstream', async (t) => {
  const script = async ({ send }) => {
    await sleep(120);
    send(sized());
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PATIENT);
  };
  assert.equal(await textOf((await scripted(t, script, { headersTimeout: PATIENT })).client), 'ok');
});

test('requests share one timer', async (t) => {
  const { client } = await scripted(t, sized());
  const timers = ['setTimeout', 'setInterval'].map((name) => t.mock.method(globalThis, name).mock);
  for (let i = 0; i < 20; i++) await textOf(client);
  assert.equal(timers[0].callCount() + timers[1].callCount(), 1);
});
