import assert from 'node:assert/strict';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { ChunkPool, EntityStream } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { CHUNKED, scripted, sized, textOf, TRANSPORTS } from '../support/upstreams.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const TRUNCATED = { name: 'ProcessingError', code: 'ERR_ENTITY_TRUNCATED' };
const PROTOCOL = { name: 'ProcessingError', code: 'ERR_UPSTREAM_PROTOCOL' };
const LARGE = noise(3 << 20).toString('latin1');

const inChunks = (text, size) =>
  text.replace(new RegExp(`[^]{1,${size}}`, 'g'), (piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`);
const FRAMINGS = {
  'a length': (body) => sized(body, 'Connection: close\r\n'),
  chunks: (body) => `${CHUNKED}${inChunks(body, 7001)}0;last\r\nX-Sum: 1\r\n\r\n`,
  'the end of the connection': (body) => `${OK}\r\n${body}`,
};

for (const [transport, over] of TRANSPORTS) {
  describe(`over ${transport}`, () => {
    for (const [framing, frame] of Object.entries(FRAMINGS)) {
      test(`a body framed by ${framing} may come a byte at a time`, async (t) => {
        const script = async ({ send, socket }) => {
          for (const byte of `HTTP/1.1 100 Continue\r\n\r\n${frame('hello')}`) await send(byte).then(turn);
          socket.end();
        };
        assert.equal(await textOf((await scripted(t, script, over)).client), 'hello');
      });

      for (const chunkSize of [1000, 128 * 1024]) {
        test(`a large body framed by ${framing} is read into chunks of ${chunkSize}`, async (t) => {
          const body = LARGE.slice(0, chunkSize * 100);
          const pool = new ChunkPool({ debug: true, chunkSize });
          const { client } = await scripted(t, ({ socket }) => socket.end(frame(body), 'latin1'), { ...over, pool });
          for (const bytes of await Promise.all([1, 2].map(async () => (await client.request()).bytes()))) {
            assert.ok(Buffer.from(bytes).toString('latin1') === body);
          }
          assert.ok(pool.stats().hits + pool.stats().misses > 0);
        });
      }

      test(`a reset cuts a body framed by ${framing}`, async (t) => {
        const { client, peers } = await scripted(t, frame(LARGE.slice(0, 90_000)).slice(0, 80_000), over);
        const reading = (await client.request()).bytes();
        peers[0].reset();
        await assert.rejects(reading, TRUNCATED);
      });

      test(`a reset that arrives with the last bytes cuts a body framed by ${framing}`, async (t) => {
        const text = frame('a body that will never be whole');
        const start = text.indexOf('\r\n\r\n') + 4;
        const { client, peers } = await scripted(t, text.slice(0, start), over);
        const reading = (await client.request()).bytes();
        peers[0].send(text.slice(start, start + 10));
        peers[0].reset();
        await assert.rejects(reading, TRUNCATED);
      });
    }

    for (const [name, text, error] of [
      ['a length', sized('hello').slice(0, -1), TRUNCATED],
      ['a chunk', `${CHUNKED}5\r\nhel`, TRUNCATED],
      ['the last chunk', `${CHUNKED}5\r\nhello\r\n`, TRUNCATED],
      ['the trailers', `${CHUNKED}5\r\nhello\r\n0\r\n`, TRUNCATED],
      ['the head', `${OK}A: b`, PROTOCOL],
      ['the final head', 'HTTP/1.1 100 Continue\r\n\r\n', PROTOCOL],
      ['any byte', '', { code: 'ERR_UPSTREAM_CONNECT' }],
    ]) {
      test(`an orderly end short of ${name} is ${error.code}`, async (t) => {
        const { client } = await scripted(t, ({ socket }) => socket.end(text), over);
        await assert.rejects(textOf(client), error);
        assert.equal(client.stats().connections, 0);
      });
    }

    test('a reader that lags stops the upstream, and gets every byte', async (t) => {
      const { client, pool } = await scripted(t, sized(LARGE), over);
      const stream = (await client.request()).stream();
      let text = '';
      for (let bytes; (bytes = await stream.read(50_000)); await turn()) {
        text += bytes.toString('latin1');
        assert.ok(stream.available() <= 384 * 1024 && pool.stats().inUse <= 6);
      }
      assert.ok(text === LARGE);
    });

    test('a reader that takes a little at the moment of the pause does not stop the body for good', async (t) => {
      const { client } = await scripted(t, sized(LARGE), over);
      const stream = (await client.request()).stream();
      while (stream.position < 2 << 20) {
        await stream.peek(128 * 1024);
        stream.tryRead(60_000);
        await turn();
      }
      await stream.readAll();
      assert.equal(stream.position, LARGE.length);
    });

    test('bytes that come with the end of an answer never become the next answer', async (t) => {
      // The answer fills one TLS record exactly, so that what follows it is delivered apart.
      const first = sized('a'.repeat(16_384 - 42));
      assert.equal(first.length, 16_384);
      const script = ({ send, path }) => send({ '/first': first + sized('stray') }[path] ?? sized('own'));
      const { client } = await scripted(t, script, { ...over, maxConnections: 1 });
      const texts = await Promise.all(['/first', '/second'].map((path) => textOf(client, { path })));
      assert.equal(texts[1], 'own');
    });

    test('bytes on an idle connection end it', async (t) => {
      const { client, peers } = await scripted(t, sized(), { ...over, idleTimeout: Infinity });
      await textOf(client);
      peers[0].send(sized('stray'));
      await eventually(() => client.stats().connections === 0);
      assert.equal(await textOf(client), 'ok');
    });
  });
}

for (const [name, text, connections, request] of [
  ['an answer with a length', sized(), 1],
  ['a chunked answer', `${CHUNKED}0\r\n\r\n`, 1],
  ['an error', sized('no', '', '500 Broken'), 1],
  ['an answer to an upload', sized(), 1, { method: 'POST', entity: 'hello' }],
  ['an answer to HEAD', `${OK}Content-Length: 9\r\n\r\n`, 1, { method: 'HEAD' }],
  ['HTTP/1.0 with keep-alive', sized('ok', 'Connection: a, Keep-Alive\r\n').replace('1.1', '1.0'), 1],
  ['a Keep-Alive that names no time', sized('ok', 'Keep-Alive: max=9\r\n'), 1],
  ['HTTP/1.0', sized().replace('1.1', '1.0'), 2],
  ['Connection: close', sized('ok', 'Connection: a\r\nConnection: b, CLOSE\r\n'), 2],
  ['a request that says close', sized(), 2, { headers: { connection: 'close' } }],
  ['Keep-Alive: timeout=0', sized('ok', 'Keep-Alive: timeout=0\r\n'), 2],
  ['a body longer than its length', `${sized()}more`, 2],
  ['an answer to HEAD with a body', sized(), 2, { method: 'HEAD' }],
  ['a 204 that announces a body', 'HTTP/1.1 204 None\r\nContent-Length: 2\r\n\r\n', 2],
]) {
  test(`after ${name} the connection is ${connections === 1 ? 'used again' : 'closed'}`, async (t) => {
    const { client, sockets } = await scripted(t, text, { idleTimeout: Infinity });
    assert.equal(await textOf(client, request), await textOf(client, request));
    assert.equal(sockets.length, connections);
  });
}

for (const [name, text, hasEntity, method] of [
  ['204', 'HTTP/1.1 204 None\r\n\r\n', false],
  ['304', 'HTTP/1.1 304 Same\r\nTransfer-Encoding: chunked\r\n\r\n', false],
  ['a length of 0', sized(''), false],
  ['an answer to HEAD', CHUNKED, false, 'HEAD'],
  ['an empty chunked body', `${CHUNKED}0\r\n\r\n`, true],
]) {
  test(`getEntity() of ${name} is ${hasEntity ? 'a stream' : 'null'}`, async (t) => {
    const { client } = await scripted(t, text);
    assert.equal((await client.request({ method })).getEntity() !== null, hasEntity);
  });
}

for (const [part, text] of [
  ['head', `${OK}broken\r\n\r\n`],
  ['body', `${CHUNKED}2\r\nok\r\nbroken\r\n`],
]) {
  test(`a broken ${part} is a protocol error, is not retried, and ends its connection`, async (t) => {
    const { client, peers } = await scripted(t, text, { retries: 3 });
    await assert.rejects(textOf(client), PROTOCOL);
    await eventually(() => peers[0].socket.destroyed);
    assert.equal(peers.length, 1);
  });
}

test('a head of 64 KiB keeps its bytes, its order and its repeats', async (t) => {
  const fields = [
    ['Set-Cookie', 'a=1'],
    ['X-Name', 'caf\xc3\xa9\xa0'],
    ['set-cookie', 'b=2'],
    ['X-Long', 'a'.repeat(65_400)],
  ];
  const text = sized('', fields.map(([name, value]) => `${name}: ${value}\r\n`).join(''), '299 S\xfcper');
  const { client } = await scripted(t, text);
  const response = await client.request();
  assert.deepEqual([response.status, [...response.headers]], [299, [...fields, ['Content-Length', '0']]]);
  const strict = await scripted(t, text, { maxHeadSize: 60_000 });
  await assert.rejects(strict.client.request(), { ...PROTOCOL, message: /maxHeadSize \(60000 bytes\)/ });
});

test('a body over maxEntitySize is refused and frees its connection', async (t) => {
  const { client } = await scripted(t, FRAMINGS.chunks(LARGE), { maxEntitySize: 300_000 });
  await assert.rejects((await client.request()).bytes(), { code: 'ERR_ENTITY_TOO_LARGE' });
  await eventually(() => client.stats().active === 0);
});

describe('an answer that is closed unread', () => {
  const promising = (length) => `${OK}Content-Length: ${length}\r\n\r\n`;

  for (const [name, head, rest, idle] of [
    ['is drained if its rest is 128 KiB', promising(131_072), 'a'.repeat(131_072), 1],
    ['is drained if it has a few chunks left', CHUNKED, '2\r\nok\r\n0\r\n\r\n', 1],
    ['is cut off if its rest is larger', promising(131_073), 'a'.repeat(131_073), 0],
    ['is cut off if its chunks go on', CHUNKED, `${inChunks(LARGE, 1000)}0\r\n\r\n`, 0],
    ['is cut off if its rest does not come', promising(10), '', 0],
    ['is cut off if only the connection would end it', `${OK}\r\n`, '', 0],
  ]) {
    test(name, async (t) => {
      const { client, peers } = await scripted(t, head, { idleTimeout: Infinity });
      (await client.request()).close();
      peers[0].send(rest);
      await eventually(() => client.stats().active === 0);
      assert.equal(client.stats().idle, idle);
    });
  }

  test('does not cut an accepted upload whose last bytes still wait in the socket', async (t) => {
    const { client, peers } = await scripted(t, `${promising(4)}ha`);
    const { stream, writer } = EntityStream.create();
    const answer = await client.request({ method: 'POST', entity: stream });
    // A corked socket keeps what is written, as one does whose peer is behind.
    const uncork = t.mock.method(net.Socket.prototype, 'uncork', () => {}).mock;
    writer.write(Buffer.alloc(20_000));
    writer.end();
    await eventually(() => stream.state === 'consumed');
    const socket = uncork.calls[0].this;
    uncork.restore();
    answer.close();
    await peers[0].send('lf');
    await eventually(() => socket.bytesRead === promising(4).length + 4);
    while (socket.writableCorked > 0) socket.uncork();
    await eventually(() => client.stats().active === 0);
    assert.equal(client.stats().idle, 1);
    await eventually(() => peers[0].body().length > 20_000);
  });

  test('gives its chunks back while its connection is paused', async (t) => {
    const { client, pool } = await scripted(t, sized(LARGE));
    const response = await client.request();
    await eventually(() => response.stream().available() >= 128 * 1024);
    response.close();
    await eventually(() => pool.stats().inUse === 0 && client.stats().connections === 0);
  });
});
