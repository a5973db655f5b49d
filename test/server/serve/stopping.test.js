import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import net from 'node:net';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import { eventually } from '../../support/data.js';
import { gateway, SERVE_HOSTS, TLS_CLIENT } from '../../support/gateway.js';
import { ask } from '../../support/sockets.js';

describe('close()', { concurrency: true }, () => {
  for (const host of SERVE_HOSTS) {
    test(`answers the first request of a connection that it has accepted, under ${host.name}`, async (t) => {
      const { server, port } = await gateway(t, { ...host, respond: () => 'ok' });
      const tcp = net.connect(port, '127.0.0.1');
      await eventually(() => server.stats().connections === 1);
      const closed = server.close();
      const socket = host.protocol === 'https' ? tls.connect({ socket: tcp, ...TLS_CLIENT }) : tcp;
      socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n');
      assert.match((await socket.toArray()).join(''), /^HTTP\/1.1 200 .*Connection: close.*ok$/s);
      await closed;
    });

    test(`does not wait for ever for a connection that says nothing, under ${host.name}`, async (t) => {
      const { server, port } = await gateway(t, { ...host, respond: () => 'ok' });
      const silent = net.connect(port, '127.0.0.1');
      await eventually(() => server.stats().connections === 1);
      const [heard] = await Promise.all([silent.toArray(), server.close()]);
      assert.deepEqual(heard, []);
    });
  }

  test("is run when a cluster's worker is disconnected", async (t) => {
    cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.js', import.meta.url)), execArgv: [] });
    const worker = cluster.fork().on('message', () => worker.disconnect());
    t.after(() => worker.process.kill());
    const [{ port }] = await once(worker, 'listening');
    const [answer, [code]] = await Promise.all([
      ask(`http://127.0.0.1:${port}`, { headers: { connection: 'keep-alive' } }),
      once(worker, 'exit'),
    ]);
    assert.deepEqual([answer.text, answer.headers.connection, code], ['late', 'close', 0]);
  });
});
