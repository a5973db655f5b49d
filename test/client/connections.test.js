import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { eventually } from '../support/data.js';
import { authority, CHUNKED, inBothVersions, sized, textOf, TRANSPORTS } from '../support/upstreams.js';

const CLOSED = { name: 'IllegalStateError', code: 'ERR_ENTITY_CLOSED' };
const NOTHING = { connections: 0, active: 0, idle: 0, queued: 0 };

/** Runs a module that has `Client` and `origin`, and gives its output once it has exited by itself. */
async function run(origin, code, ...flags) {
  const module = `import { Client } from 'entity-stream'; const origin = '${origin}'; ${code}`;
  const options = { cwd: new URL('.', import.meta.url), timeout: 30_000 };
  return (await promisify(execFile)(process.execPath, [...flags, '--input-type=module', '-e', module], options)).stdout;
}

inBothVersions(({ isHttp2, inHttp1, scripted }) => {
  for (const [name, headers, connections] of [
    ['are kept', '', 1],
    ['are closed', 'Connection: close\r\n', 6],
  ]) {
    test(`queued requests go in their order when connections ${name}`, async (t) => {
      const script = ({ send, path }) => send(sized(path, headers));
      const { client, peers, sockets } = await scripted(t, script, { maxConnections: 1 });
      const paths = ['/0', '/1', '/2', '/3', '/4'];
      const asking = paths.map((path) => textOf(client, { path }));
      const latecomer = asking[0].then(() => textOf(client, { path: '/late' }));
      assert.deepEqual(await Promise.all([...asking, latecomer]), [...paths, '/late']);
      assert.deepEqual(
        [peers.map(({ path }) => path), sockets.length],
        [[...paths, '/late'], isHttp2 ? 1 : connections],
      );
    });
  }

  test('stats() counts connections and the queue', async (t) => {
    const { client, peers } = await scripted(t, () => {}, { maxConnections: 2, idleTimeout: Infinity });
    assert.deepEqual(client.stats(), NOTHING);
    const asking = [1, 2, 3].map(() => textOf(client));
    // Until an upstream has told its limit, they all wait for one connection.
    if (isHttp2) await eventually(() => peers.length === 2);
    assert.deepEqual(client.stats(), { connections: 2, active: 2, idle: 0, queued: 1 });
    for (const index of [0, 1, 2]) await eventually(() => peers[index]?.send(sized()).then(() => true));
    await Promise.all(asking);
    assert.deepEqual(client.stats(), { connections: 2, active: 0, idle: 2, queued: 0 });
    peers[0].socket.end();
    await eventually(() => client.stats().idle === 1);
    await client.close();
    assert.deepEqual(client.stats(), NOTHING);
  });

  test('close() lets running and queued requests finish, and takes no more', async (t) => {
    const { client, peers } = await scripted(t, CHUNKED, { maxConnections: 1 });
    const asking = [1, 2].map(() => textOf(client));
    let isClosed = false;
    const closing = client.close().then(() => (isClosed = true));
    await assert.rejects(client.request(), CLOSED);
    for (const index of [0, 1]) {
      await eventually(() => peers.length > index);
      assert.equal(isClosed, false);
      peers[index].send('2\r\nok\r\n0\r\n\r\n');
    }
    assert.deepEqual(await Promise.all(asking), ['ok', 'ok']);
    await Promise.all([closing, client.close()]);
    await eventually(() => peers[1].socket.destroyed);
  });

  test('destroy() fails bodies, waits and the queue, and opens nothing', async (t) => {
    const script = ({ send, index }) => index === 0 && send(CHUNKED);
    const { client, peers, sockets } = await scripted(t, script, { maxConnections: 2, retries: 2 });
    const work = [(await client.request()).text(), client.request(), client.request()];
    await eventually(() => peers.length === 2);
    const closing = client.close();
    client.destroy();
    assert.deepEqual(client.stats(), NOTHING);
    await Promise.all([...work, client.request()].map((promise) => assert.rejects(promise, CLOSED)));
    await closing;
    await eventually(() => sockets.every((socket) => socket.destroyed));
    assert.equal(sockets.length, 2);
  });

  inHttp1('1,000 idle connections hold no chunk', async (t) => {
    const text = sized('a'.repeat(40_000));
    const { client, pool, peers } = await scripted(t, () => {}, { idleTimeout: Infinity });
    const lengths = [];
    // In steps that fit the server's backlog.
    while (lengths.length < 1000) {
      for (let i = 0; i < 250; i++) lengths.push(textOf(client).then(({ length }) => length));
      await eventually(() => peers.length === lengths.length);
    }
    for (const [index, { send }] of peers.entries()) if ((send(text), index % 50 === 0)) await sleep(0);
    assert.deepEqual(new Set(await Promise.all(lengths)), new Set([40_000]));
    assert.deepEqual([client.stats().idle, pool.stats().inUse], [1000, 0]);
  });

  test('an idle connection keeps nothing of its last exchange alive', async (t) => {
    const { url } = await scripted(t, sized('{}'));
    const code = `
    const client = new Client(origin, { idleTimeout: Infinity, http2: ${isHttp2} });
    const ask = async (entity) => [entity, await (await client.request({ method: 'POST', entity })).json()];
    const watched = await ask({}).then((values) => values.map((value) => new WeakRef(value)));
    await new Promise((resolve) => setTimeout(resolve, 10));
    gc();
    console.log(client.stats().idle, watched.filter((value) => value.deref()).length);`;
    assert.equal(await run(url, code, '--expose-gc'), '1 0\n');
  });

  for (const [transport, over] of TRANSPORTS) {
    test(`a process lives while a request runs over ${transport}, and exits with idle connections`, async (t) => {
      const script = async ({ send }) => {
        for (const piece of [CHUNKED + `40000\r\n${'a'.repeat(0x40000)}\r\n`, '0\r\n\r\n']) {
          await sleep(150).then(() => send(piece));
        }
      };
      const { url } = await scripted(t, script, over);
      const options = JSON.stringify({
        http2: isHttp2,
        idleTimeout: 600_000,
        tls: over.secure ? { ca: authority.cert } : undefined,
      });
      const code = `
      const client = new Client(origin, ${options});
      for (const pause of [120, 0]) {
        const response = await client.request();
        await new Promise((resolve) => setTimeout(resolve, pause));
        console.log((await response.text()).length, client.stats().idle);
        await new Promise((resolve) => setTimeout(resolve, 2 * pause));
      }`;
      assert.equal(await run(url, code), '262144 1\n262144 1\n');
    });
  }
});
