import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, EntityStream, fromFetch, Response, serve } from 'entity-stream';
import { answering } from '../../support/answers.js';
import { eventually, noise, settled } from '../../support/data.js';
import { flood, gateway, SERVE_HOSTS } from '../../support/gateway.js';
import { ask, KERNEL_BUFFERS } from '../../support/sockets.js';
import { temporaryFile } from '../../support/streams.js';
import { authority, identity } from '../../support/upstreams.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const POST = 'POST / HTTP/1.1\r\nHost: a\r\n';
const CHUNKED = `${POST}Transfer-Encoding: chunked\r\n\r\n`;
const statusesOf = (raw) => Array.from(raw.text.matchAll(/HTTP\/1.1 (\d+) /g), ([, status]) => Number(status));

for (const host of SERVE_HOSTS) {
  describe(host.name, { concurrency: 4 }, () => {
    const start = (t, respond, options) => gateway(t, { ...host, respond, options });

    for (const [status, text] of [
      [400, `${POST}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`],
      [400, `${CHUNKED}1\r\nab\r\n`],
      [414, `GET /${'a'.repeat(300_000)}`],
      [431, `${POST}A: ${'a'.repeat(300_000)}`],
      [501, 'CONNECT a:1 HTTP/1.1\r\nHost: a:1\r\n\r\n'],
      [505, 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'],
    ]) {
      test(`${JSON.stringify(text.slice(0, 60))} gets a ${status} with details, in its turn, and ends all`, async (t) => {
        const raw = (await start(t, (request) => request.text())).connect();
        raw.write(GET + text + GET);
        assert.equal(await raw.closed, undefined);
        assert.deepEqual(statusesOf(raw), [200, status]);
        assert.match(raw.text, /application\/problem\+json\r\n.*Connection: close\r\n/s);
        assert.equal(JSON.parse(raw.text.split('\r\n\r\n').at(-1)).status, status);
      });
    }

    test('a body that breaks later is a 400 whatever the function says, and is reported once', async (t) => {
      const { connect, errors, server } = await start(t, (request) => request.text().catch(() => 'fine'));
      const raw = connect();
      raw.write(`${CHUNKED}2\r\nhi\r\n`);
      await eventually(() => server.stats().active === 1);
      raw.write(`x\r\n${GET}`);
      await raw.closed;
      assert.deepEqual([statusesOf(raw), errors.map(({ code }) => code)], [[400], ['ERR_REQUEST_REFUSED']]);
    });

    test('a refusal shows nothing of the headers', async (t) => {
      const raw = (await start(t, assert.fail)).connect();
      raw.write(`${POST}Cookie: secret\0\r\n\r\n`);
      await raw.closed;
      assert.doesNotMatch(raw.text, /secret/);
    });

    test('pipelined requests run one at a time, and a client that reads none is held back', async (t) => {
      let running = 0;
      let served = 0;
      const respond = async () => {
        assert.equal(++running, 1);
        await null;
        running--;
        served++;
        return 'a'.repeat(100_000);
      };
      const { connect, pool, errors } = await start(t, respond);
      const raw = connect();
      raw.socket.pause().write(Buffer.alloc(KERNEL_BUFFERS, GET));
      await eventually(() => served > 0);
      await settled(() => served);
      assert.ok(served * 100_000 < KERNEL_BUFFERS && pool.stats().inUse <= 3 && raw.socket.writableLength > 0);
      assert.deepEqual(errors, []);
      raw.socket.destroy();
    });

    test('thousands of pipelined requests with bodies are answered in order', async (t) => {
      const raw = (await start(t, (request) => (request.length % 2 ? request.text() : request.stream()))).connect();
      const bodies = Array.from({ length: 3000 }, (_, i) => `<${i}${'.'.repeat(i % 100)}>`);
      raw.write(bodies.map((body) => `${POST}Content-Length: ${body.length}\r\n\r\n${body}\r\n`).join(''));
      await eventually(() => raw.text.includes(bodies.at(-1)));
      assert.deepEqual(raw.text.match(/<.*?>/g), bodies);
    });

    test('one-byte chunks are joined, and pin no more than their size', async (t) => {
      const respond = async (request) => (
        await request.bufferEntity(),
        `${pool.stats().inUse} ${await request.text()}`
      );
      const { connect, pool } = await start(t, respond);
      const raw = connect();
      raw.write(
        `${POST}Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n${'1\r\na\r\n'.repeat(300_000)}0\r\n\r\n`,
      );
      await raw.closed;
      const [, chunks, body] = /\r\n\r\n(\d+) (a*)$/.exec(raw.text);
      assert.deepEqual([Number(chunks) <= 7, body.length], [true, 300_000]);
    });

    test('an answer has one Date, and HTTP/1.0 keeps its connection only for a body of known length', async (t) => {
      const { stream, writer } = EntityStream.create();
      writer.write('open');
      const dated = Response.ok('dated').header('Date', 'Thu, 01 Jan 1970 00:00:00 GMT');
      const raw = (await start(t, ({ url }) => ({ '/': 'hi', '/dated': dated })[url] ?? stream)).connect();
      for (const path of ['/', '/dated', '/open']) raw.write(`GET ${path} HTTP/1.0\r\nConnection: keep-alive\r\n\r\n`);
      await raw.until(/open$/);
      writer.end();
      await raw.closed;
      assert.deepEqual(raw.text.match(/(?<=Connection: ).*/g), ['keep-alive', 'keep-alive', 'close']);
      assert.equal(raw.text.match(/Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT/g).length, 3);
    });

    test('an answer that comes before 100 Continue ends the connection', async (t) => {
      const raw = (await start(t, () => Response.status(403))).connect();
      raw.write(`${POST}Expect: 100-continue\r\nContent-Length: ${GET.length}\r\n\r\n`);
      await raw.closed;
      assert.deepEqual([statusesOf(raw), /Connection: close/.test(raw.text)], [[403], true]);
    });

    test('a client that ends its side still gets an answer that is in memory, and otherwise has left', async (t) => {
      const respond = (request) => (request.url === '/' ? noise(8 << 20) : once(request.signal, 'abort'));
      const { connect } = await start(t, respond);
      const [served, left] = [connect(), connect()];
      served.socket.end(GET);
      left.socket.end(GET.replace('/', '/slow'));
      await Promise.all([served.closed, left.closed]);
      assert.ok(served.text.endsWith(noise(8 << 20).toString('latin1')));
      assert.equal(left.text, '');
    });

    test('a client that vanishes while it is held back is noticed', async (t) => {
      let signal;
      const raw = (await start(t, (request) => once((signal = request.signal), 'abort'))).connect();
      raw.write(`${POST}Content-Length: ${1 << 30}\r\n\r\n`);
      await eventually(() => signal);
      await flood(raw.socket, 1 << 30).stalled();
      raw.reset();
      await eventually(() => signal.aborted);
    });

    test('a reason that fetch has decoded goes out as its bytes, and adds no line', async (t) => {
      const reason = Buffer.from('OK\u010d\u010aX-Extra: 1').toString('latin1');
      const { url } = await answering(t, `HTTP/1.1 200 ${reason}\r\nContent-Length: 2\r\n\r\nok`);
      const raw = (await start(t, async () => fromFetch(await fetch(url)))).connect();
      raw.write(GET);
      await raw.until(/ok$/);
      assert.ok(raw.text.startsWith(`HTTP/1.1 200 ${reason}\r\n`));
    });

    test('headersTimeout is for the whole head, however it dribbles', async (t) => {
      const raw = (await start(t, assert.fail, { headersTimeout: 400 })).connect();
      raw.write(`${POST}A: `);
      while (raw.text === '') await sleep(20, raw.write('a'));
      assert.deepEqual(statusesOf(raw), [408]);
    });

    test('bodyTimeout ends a silent upload that is waited for', async (t) => {
      const { connect, errors } = await start(t, (request) => request.text(), { bodyTimeout: 50 });
      const raw = connect();
      raw.write(`${POST}Content-Length: 9\r\n\r\npart`);
      await raw.closed;
      assert.deepEqual([statusesOf(raw), errors.length], [[408], 1]);
      assert.match(errors[0].message, /bodyTimeout/);
    });

    test('no timeout runs while the function or its reader is the slow one', async (t) => {
      const respond = async (request) => {
        await sleep(150);
        return `${await request.stream().skip(1)} ${await sleep(150, '')}${await request.stream().skip(Infinity)}`;
      };
      const options = { bodyTimeout: 100, sendTimeout: 20, keepAliveTimeout: 20 };
      const { ask } = await start(t, respond, options);
      assert.equal((await ask('/', { body: 'hello' })).text, '1 4');
    });

    test('sendTimeout ends a client that takes nothing, with a reset where no framing would tell', async (t) => {
      const upstream = (req, res) => flood(res, 1 << 30);
      const { connect, errors, origin } = await gateway(t, { ...host, upstream, options: { sendTimeout: 100 } });
      const raw = connect();
      raw.socket.pause().write('GET / HTTP/1.0\r\n\r\n');
      await eventually(() => origin.sockets[0]?.destroyed);
      assert.match(errors[0].message, /sendTimeout/);
      assert.match((await raw.write('\r\n'))?.code ?? (await raw.closed), /ECONNRESET|EPIPE/);
    });

    test('keepAliveTimeout closes an idle connection without a word, and an empty line does not count', async (t) => {
      const raw = (await start(t, () => {}, { keepAliveTimeout: 50 })).connect();
      raw.write(`${GET}\r\n`);
      await raw.closed;
      assert.deepEqual(statusesOf(raw), [204]);
    });

    // It takes five seconds, and no host has code of its own for it.
    test('a refused upload that never ends loses its connection', { skip: host !== SERVE_HOSTS[0] }, async (t) => {
      const raw = (await start(t, () => Response.status(415))).connect();
      raw.write(`${POST}Content-Length: 100\r\n\r\npart`);
      await raw.closed;
      assert.deepEqual(statusesOf(raw), [415]);
    });

    test('an idle connection holds no chunk', async (t) => {
      const { connect, pool, server } = await start(t, (request) => request.stream().skip(Infinity));
      const raw = connect();
      raw.write(`${POST}Content-Length: ${4 << 20}\r\n\r\n`);
      raw.write(noise(4 << 20));
      await raw.until(new RegExp(`\r\n\r\n${4 << 20}$`));
      await eventually(() => server.stats().active === 0);
      assert.deepEqual([server.stats().connections, pool.stats().inUse], [1, 0]);
      if (host.style === 'serve') assert.ok(pool.stats().hits + pool.stats().misses > 0);
    });

    test('close() lets a running request finish, and waits for no other connection', async (t) => {
      let finish;
      const { connect, server, port } = await start(t, () => new Promise((resolve) => (finish = resolve)));
      const [unused, running] = [connect(), connect()];
      const handshaking = net
        .connect(port, '127.0.0.1')
        .on('error', () => {})
        .resume();
      running.write(GET + GET);
      await eventually(() => finish && server.stats().connections === 3);
      const closing = server[Symbol.asyncDispose]();
      await eventually(() => unused.socket.destroyed && handshaking.destroyed);
      assert.deepEqual(server.stats(), { connections: 1, active: 1 });
      finish('done');
      await Promise.all([closing, server.close(), running.closed]);
      assert.match(running.text, /Connection: close\r\n\r\ndone$/);
      assert.equal(await connect().closed, 'ECONNREFUSED');
    });

    test('destroy() cuts a running request, and tells it', async (t) => {
      let signal;
      const { ask, server } = await start(t, (request) => once((signal = request.signal), 'abort'));
      const cut = assert.rejects(ask());
      await eventually(() => signal);
      server.destroy();
      assert.deepEqual([signal.aborted, server.stats()], [true, { connections: 0, active: 0 }]);
      await cut;
    });

    test('a connection past maxConnections is closed, and the next is served once there is room', async (t) => {
      const { connect, ask, server } = await start(t, () => 'hi', { maxConnections: 1 });
      const first = connect();
      await first.write(GET).then(() => first.until(/hi$/));
      await assert.rejects(ask());
      first.socket.destroy();
      await eventually(() => server.stats().connections === 0);
      assert.equal((await ask()).text, 'hi');
    });
  });
}

test('headersTimeout ends a TLS handshake that stalls', async (t) => {
  const { port, server } = await gateway(t, { style: 'serve', protocol: 'https', options: { headersTimeout: 50 } });
  await once(net.connect(port, '127.0.0.1').resume(), 'close');
  await eventually(() => server.stats().connections === 0);
});

test('a client that leaves during its TLS handshake keeps no socket', async (t) => {
  const { port, server } = await gateway(t, { style: 'serve', protocol: 'https' });
  const socket = net.connect(port, '127.0.0.1');
  await eventually(() => server.stats().connections === 1);
  socket.end();
  await eventually(() => server.stats().connections === 0);
});

for (const tls of [undefined, identity]) {
  test(`a Client reaches serve on a unix socket${tls ? ', over TLS' : ''}`, async (t) => {
    const socketPath = temporaryFile(t);
    const respond = (request) =>
      Response.ok(request.stream()).header('X-Seen', `${request.headers.get('host')} ${request.remoteAddress}`);
    const server = await serve(respond, { socketPath, tls });
    t.after(() => server.destroy());
    const client = new Client(server.url, { socketPath, tls: tls && { ca: authority.cert } });
    const answer = await client.request({ method: 'PUT', entity: noise(1 << 20) });
    assert.equal(answer.headers.get('x-seen'), 'localhost undefined');
    assert.ok(noise(1 << 20).equals(await answer.bytes()));
    await client.close();
  });
}

test('wrong options, and a port in use, are a rejection', async (t) => {
  for (const options of [
    { port: '80' },
    { host: '' },
    { socketPath: '80' },
    { socketPath: 'a', port: 1 },
    { tls: true },
    { onFinish: 1 },
  ]) {
    await assert.rejects(
      serve(() => {}, options),
      TypeError,
    );
  }
  for (const options of [{ port: 70_000 }, { sendTimeout: 0 }])
    await assert.rejects(
      serve(() => {}, options),
      RangeError,
    );
  const { port } = await gateway(t, { style: 'serve' });
  await assert.rejects(
    serve(() => {}, { port }),
    { code: 'EADDRINUSE' },
  );
});

test('a failure to accept is one warning, and the server goes on', async (t) => {
  const created = t.mock.method(net, 'createServer').mock;
  const warnings = t.mock.method(process, 'emitWarning', () => {}).mock;
  const { ask } = await gateway(t, { style: 'serve', respond: () => 'hi' });
  for (let i = 0; i < 2; i++)
    created.calls[0].result.emit('error', Object.assign(new Error('accept'), { code: 'EMFILE' }));
  assert.deepEqual([warnings.callCount(), (await ask()).text], [1, 'hi']);
});

test('running out of file descriptors does not end the process', { skip: process.platform === 'win32' }, async (t) => {
  const program = `import { serve } from 'entity-stream'; console.log((await serve(() => 'hi')).url);`;
  const command = 'ulimit -n 256 && exec "$0" --input-type=module --eval "$1"';
  const child = spawn('sh', ['-c', command, process.execPath, program], { stdio: ['ignore', 'pipe', 'ignore'] });
  t.after(() => child.kill());
  const url = String((await once(child.stdout, 'data'))[0]).trim();
  const agent = new http.Agent({ keepAlive: true });
  const crowd = Array.from({ length: 300 }, () =>
    net
      .connect(new URL(url).port, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  await eventually(() => crowd.some((socket) => socket.destroyed));
  for (const socket of crowd) socket.destroy();
  await eventually(() =>
    ask(url, { agent }).then(
      ({ text }) => text === 'hi',
      () => false,
    ),
  );
  agent.destroy();
});
