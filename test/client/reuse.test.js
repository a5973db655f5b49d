import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, fromFetch, Request } from 'entity-stream';
import { eventually } from '../support/data.js';
import { listen } from '../support/sockets.js';
import { connect, inBothVersions, scripted, sized, stopped, textOf, TRANSPORTS } from '../support/upstreams.js';

const BODY = 'a'.repeat(300_000);
const POST = { method: 'POST', entity: 'x' };

/** An answer that has paused its connection. */
async function lagging(client) {
  const stream = (await client.request()).stream();
  await eventually(() => stream.available() >= 128 * 1024);
  return stream;
}

for (const [transport, over] of TRANSPORTS) {
  describe(`over ${transport}`, () => {
    for (const isQueued of [false, true]) {
      test(`a connection that ended behind a paused body is not given a${isQueued ? ' queued' : ''} POST`, async (t) => {
        const script = ({ socket, index, send }) => (index === 0 ? socket.end(sized(BODY)) : send(sized()));
        const { client, sockets } = await scripted(t, script, { ...over, maxConnections: 1 });
        const slow = await lagging(client);
        await sleep(50);
        const queued = isQueued ? textOf(client, POST) : undefined;
        assert.equal((await slow.readAll()).length, BODY.length);
        assert.deepEqual([await (queued ?? textOf(client, POST)), sockets.length], ['ok', 2]);
      });
    }

    test('a connection that was paused and is still open is used again', async (t) => {
      const { client, sockets } = await scripted(t, sized(BODY), over);
      await (await lagging(client)).readAll();
      assert.deepEqual([await textOf(client, POST), sockets.length], [BODY, 1]);
    });

    test('a connection asks TCP to keep it alive', async (t) => {
      const calls = t.mock.method(net.Socket.prototype, 'setKeepAlive').mock;
      await textOf((await scripted(t, sized(), over)).client);
      assert.ok(calls.calls.some((call) => call.this.remotePort && call.arguments.join() === 'true,60000'));
    });
  });
}

test("time spent paused counts against the upstream's Keep-Alive", async (t) => {
  const { client } = await scripted(t, sized(BODY, 'Keep-Alive: timeout=1\r\n'));
  const slow = await lagging(client);
  await sleep(550);
  await slow.readAll();
  assert.equal(client.stats().connections, 0);
});

test('a TLS session is resumed', async (t) => {
  const script = ({ socket, send }) => send(sized(String(socket.isSessionReused()), 'Connection: close\r\n'));
  const { client } = await scripted(t, script, { secure: true });
  assert.deepEqual([await textOf(client), await textOf(client)], ['false', 'true']);
});

test('an idle connection to a name whose first address refuses does not hold the process', async (t) => {
  const { port } = await scripted(t, sized());
  const program = `
    import dns from 'node:dns';
    import { Client } from 'entity-stream';
    const addresses = ['127.0.0.2', '127.0.0.1'].map((address) => ({ address, family: 4 }));
    dns.lookup = (name, options, done) => process.nextTick(done, null, addresses);
    console.log(await (await new Client('http://two.test:${port}', { idleTimeout: Infinity }).request()).text());`;
  const output = await new Promise((resolve, reject) => {
    const flags = ['--input-type=module', '--eval', program];
    execFile(process.execPath, flags, { timeout: 30_000 }, (error, out) => (error ? reject(error) : resolve(out)));
  });
  assert.equal(output, 'ok\n');
});

inBothVersions(({ isHttp2, inHttp1, scripted }) => {
  inHttp1('a login for a client whose connection is not known ends with its request', async (t) => {
    const { client } = await scripted(t, sized());
    await (await client.forward(Request.from(null, { headers: { authorization: 'Negotiate abc' } }))).text();
    assert.equal(client.stats().connections, 0);
  });

  for (const [method, framing] of [
    ['DELETE', undefined],
    ['OPTIONS', undefined],
    // In HTTP/2 the head does not wait for the body.
    ['POST', isHttp2 ? undefined : 'Content-Length: 0'],
  ]) {
    test(`a ${method} whose stream turns out empty is sent as one with no body`, async (t) => {
      const { client, peers } = await scripted(t, sized());
      const body = new ReadableStream({ pull: (control) => sleep(2).then(() => control.close()) });
      await client.forward(fromFetch(new globalThis.Request('http://a.test/', { method, body, duplex: 'half' })));
      assert.equal(/(Content-Length|Transfer-Encoding): .*/.exec(peers[0].head)?.[0], framing);
    });
  }

  describe('requestSent', () => {
    const failureOf = (client, request = POST) => textOf(client, request).then(assert.fail, (error) => error);

    test('is false where no connection was made, and the request can go elsewhere', async (t) => {
      const [dead, live] = [await scripted(t, ''), await scripted(t, sized())];
      await stopped(dead);
      const request = Request.from('order', { method: 'POST' });
      await assert.rejects(dead.client.forward(request), { code: 'ERR_UPSTREAM_CONNECT', requestSent: false });
      await live.client.forward(request);
      assert.equal(String(live.peers[0].body()), 'order');
    });

    test('is false after a wait in the queue, or for a handshake', async (t) => {
      const { client } = await scripted(t, () => {}, { maxConnections: 1, connectTimeout: 300 });
      const { port } = await listen(t, net.createServer());
      client.request().catch(() => {});
      const secure = connect(t, `https://127.0.0.1:${port}`, { connectTimeout: 30, http2: isHttp2 }).client;
      for (const error of await Promise.all([failureOf(client), failureOf(secure)])) {
        assert.deepEqual([error.code, error.requestSent], ['ERR_UPSTREAM_TIMEOUT', false]);
      }
    });

    for (const [name, script, code] of [
      ['dies', ({ socket }) => socket.destroy(), 'ERR_UPSTREAM_CONNECT'],
      ['is silent', () => {}, 'ERR_UPSTREAM_TIMEOUT'],
      ['speaks nonsense', 'nonsense\r\n', 'ERR_UPSTREAM_PROTOCOL'],
      ['breaks its body', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nx\r\n', 'ERR_UPSTREAM_PROTOCOL'],
    ]) {
      // HTTP/2 has only resets for a broken body.
      (name === 'breaks its body' ? inHttp1 : test)(`is true where the upstream ${name}`, async (t) => {
        const options = code === 'ERR_UPSTREAM_TIMEOUT' ? { headersTimeout: 30 } : {};
        const error = await failureOf((await scripted(t, script, options)).client);
        assert.deepEqual([error.code, error.requestSent], [code, true]);
      });
    }

    test('is true where an earlier try was sent and the last could not connect', async (t) => {
      const upstream = await scripted(t, ({ socket }) => (upstream.server.close(), socket.destroy()), { retries: 1 });
      const error = await failureOf(upstream.client, { method: 'PUT', entity: 'x' });
      assert.deepEqual([error.cause.code, error.requestSent], ['ECONNREFUSED', true]);
    });
  });

  test('a connection past maxConnectionAge finishes its request, and gets no other', async (t) => {
    const script = async ({ path, send }) => send(await sleep(path === '/slow' ? 100 : 0, sized()));
    const { client } = await scripted(t, script, { maxConnectionAge: 40, idleTimeout: Infinity });
    assert.deepEqual([await textOf(client, { path: '/slow' }), client.stats().connections], ['ok', 0]);
    await textOf(client);
    await eventually(() => client.stats().connections === 0);
  });
});

test('a socketPath or lenient that makes no sense is a TypeError', () => {
  for (const options of [{ socketPath: '' }, { socketPath: '9000' }, { socketPath: 1 }, { lenient: 'yes' }]) {
    assert.throws(() => new Client('http://localhost', options), TypeError);
  }
});
