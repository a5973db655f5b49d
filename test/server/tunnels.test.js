import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { ChunkPool, Response } from 'entity-stream';
import { WebSocket, WebSocketServer } from 'ws';
import { eventually, noise, settled } from '../support/data.js';
import { flood, gateway, HTTP1_HOSTS, TLS_CLIENT } from '../support/gateway.js';
import { KERNEL_BUFFERS, listen } from '../support/sockets.js';
import { authority, connect, identity, TRANSPORTS } from '../support/upstreams.js';

const OFFER = 'Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\n';
const HANDSHAKE = `GET /chat HTTP/1.1\r\nHost: a\r\n${OFFER}\r\n`;
const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

/** A gateway in front of a server whose `'upgrade'` event goes to `upgraded`. `finished` collects `onFinish`. */
async function tunnelling(t, host, { upgraded, listener, secure, respond, clientOptions }) {
  const server = secure ? https.createServer(identity, listener) : http.createServer(listener);
  const peers = [];
  if (upgraded) {
    server.on('upgrade', (req, socket, head) => {
      peers.push(Object.assign(socket, { allowHalfOpen: true }).on('error', () => {}));
      upgraded(socket, req, head);
    });
  }
  const origin = await listen(t, server, { scheme: secure ? 'https' : 'http' });
  const tls = secure ? { ca: authority.cert } : undefined;
  const { client, pool } = connect(t, origin.url, { pool: new ChunkPool({ debug: true }), tls, ...clientOptions });
  const finished = [];
  const rig = await gateway(t, {
    ...host,
    event: 'upgrade',
    respond: (request) => (respond ? respond(request, client) : client.forward(request)),
    options: { onFinish: (entry) => finished.push(entry) },
  });
  async function open() {
    const raw = rig.connect({ allowHalfOpen: true });
    raw.write(HANDSHAKE);
    await raw.until(/^HTTP\/1.1 101 .*\r\n\r\n/s);
    return raw;
  }
  return { ...rig, client, origin, peers, finished, open, inUse: () => pool.stats().inUse + rig.pool.stats().inUse };
}

const switching = (socket) => socket.write(SWITCH);

for (const host of HTTP1_HOSTS) {
  for (const [transport, { secure }] of TRANSPORTS) {
    describe(`${host.name}, to an upstream over ${transport}`, () => {
      test('ws talks to ws, closes in good order, and is counted', async (t) => {
        const far = new WebSocketServer({ noServer: true });
        const upgraded = (socket, req, head) =>
          far.handleUpgrade(req, socket, head, (peer) => peer.on('message', (data) => peer.send(data)));
        const { url, finished, inUse } = await tunnelling(t, host, { secure, upgraded });
        const socket = new WebSocket(url, 'chat', TLS_CLIENT);
        await once(socket, 'open');
        for (const size of [1, 1000, 70_000, 3 << 20]) {
          socket.send(noise(size));
          assert.ok((await once(socket, 'message'))[0].equals(noise(size)));
        }
        await eventually(() => inUse() === 0, 'an idle tunnel holds no chunk');
        assert.deepEqual([socket.protocol, finished], ['chat', []]);
        socket.close(4000);
        assert.equal((await once(socket, 'close'))[0], 4000);
        await eventually(() => finished.length === 1);
        const [{ status, bytesReceived, bytesSent, error }] = finished;
        assert.deepEqual([status, error], [101, undefined]);
        // A client's frames are masked, which takes four bytes each.
        assert.deepEqual([bytesSent > 3 << 20, bytesReceived - bytesSent], [true, 5 * 4]);
      });

      for (const first of ['client', 'upstream']) {
        test(`after the ${first} has ended its side, the other direction goes on`, async (t) => {
          const { open, peers, finished } = await tunnelling(t, host, { secure, upgraded: switching });
          const { socket } = await open();
          const [early, late] = first === 'client' ? [socket, peers[0]] : [peers[0], socket];
          const heard = [];
          early.on('data', (bytes) => heard.push(bytes)).end('bye');
          await once(late.resume(), 'end');
          late.end(noise(2 << 20));
          await once(early, 'end');
          assert.ok(Buffer.concat(heard).equals(noise(2 << 20)));
          await eventually(() => finished.length === 1);
          assert.equal(finished[0].error, undefined);
        });

        test(`a ${first} that stops reading holds the other back, and ends it by vanishing`, async (t) => {
          const { open, peers, finished, inUse, client } = await tunnelling(t, host, { secure, upgraded: switching });
          const { socket } = await open();
          const [deaf, loud] = first === 'client' ? [socket, peers[0]] : [peers[0], socket];
          deaf.pause();
          assert.ok((await flood(loud, 1 << 30).stalled()) < 2 * KERNEL_BUFFERS);
          assert.ok(inUse() <= 6);
          deaf.destroy();
          await eventually(() => loud.destroyed && finished.length === 1 && client.stats().connections === 0);
          assert.match(finished[0].error.code, first === 'client' ? /ERR_CLIENT_GONE/ : /ERR_ENTITY_TRUNCATED/);
        });
      }
    });
  }

  describe(host.name, () => {
    test('bytes that follow the handshake wait for the 101, and those that come with it are not lost', async (t) => {
      const { connect, peers } = await tunnelling(t, host, { upgraded: (socket, req, head) => (socket.early = head) });
      const raw = connect();
      raw.write(`${HANDSHAKE}eager`);
      await eventually(() => peers.length > 0);
      await raw.write('!');
      await settled(() => peers[0].bytesRead);
      assert.deepEqual([peers[0].early.length, peers[0].readableLength], [0, 0]);
      peers[0].write(`${SWITCH}welcome`);
      peers[0].pipe(peers[0]);
      await raw.until(/\r\n\r\nwelcomeeager!$/);
    });

    test('the function may change the headers of the 101, but not its protocol', async (t) => {
      const respond = async (request, client) =>
        Response.fromResponse(await client.forward(request))
          .header('X-A', 1)
          .header('Upgrade', 'h2c');
      const { text } = await (await tunnelling(t, host, { upgraded: switching, respond })).open();
      assert.equal(text, SWITCH.replace(/\r\n$/, 'X-A: 1\r\n\r\n'));
    });

    for (const [name, status, setup] of [
      ['the upstream refuses', 403, { listener: (req, res) => res.writeHead(403).end() }],
      ['the function refuses', 401, { upgraded: assert.fail, respond: () => Response.status(401) }],
      ['the upstream names another protocol', 502, { upgraded: (s) => s.write(SWITCH.replace('websocket', 'h2c')) }],
      ['the function makes up a 101', 500, { respond: () => Response.status(101) }],
      ['the function drops the 101', 204, { upgraded: switching, respond: async (r, c) => void (await c.forward(r)) }],
    ]) {
      test(`where ${name}, the answer is a ${status}, and what followed is no request`, async (t) => {
        const { connect, finished, client } = await tunnelling(t, host, setup);
        const raw = connect();
        raw.write(`${HANDSHAKE}GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n`);
        await raw.closed;
        assert.deepEqual(
          [Number(raw.text.slice(9, 12)), finished.map(({ request }) => request.url)],
          [status, ['/chat']],
        );
        await eventually(() => client.stats().connections === 0);
      });
    }

    test('a 101 has no body, whatever its framing headers say', async (t) => {
      const framings = ['Content-Length: 2', 'Transfer-Encoding: chunked\r\nContent-Length: 0', 'Transfer-Encoding: a'];
      const upgraded = (socket) => socket.write(SWITCH.replace(/\r\n$/, `${framings.pop()}\r\n\r\nhello`));
      const { open } = await tunnelling(t, host, { upgraded });
      while (framings.length > 0) {
        const raw = await open();
        await raw.until(/hello$/);
        assert.equal(raw.text, `${SWITCH}hello`);
      }
    });

    test('a 101 that was not asked for is a 502', async (t) => {
      const { ask } = await tunnelling(t, host, { listener: (req) => req.socket.write(SWITCH) });
      assert.equal((await ask()).status, 502);
    });

    test('a handshake behind a pipelined request waits for that answer', async (t) => {
      const body = 'a'.repeat(3 << 20);
      const { connect } = await tunnelling(t, host, { upgraded: switching, listener: (req, res) => res.end(body) });
      const raw = connect();
      raw.write(`GET / HTTP/1.1\r\nHost: a\r\n\r\n${HANDSHAKE}`);
      await eventually(() => raw.text.endsWith(SWITCH));
      assert.ok(raw.text.endsWith(`\r\n\r\n${body}${SWITCH}`));
    });

    test('a tunnel takes no place of maxConnections, and has no timeout', async (t) => {
      const clientOptions = { maxConnections: 1, idleTimeout: 1, bodyTimeout: 1, maxConnectionAge: 1 };
      const upgraded = (socket) => (switching(socket), socket.pipe(socket));
      const { open, client } = await tunnelling(t, host, { upgraded, clientOptions });
      const tunnels = [await open(), await open(), await open()];
      for (const raw of tunnels) await raw.write('ping').then(() => raw.until(/ping$/));
      assert.deepEqual(client.stats(), { connections: 3, active: 3, idle: 0, queued: 0 });
    });

    for (const closed of ['server', 'client']) {
      test(`close() of the ${closed} ends a tunnel at once`, async (t) => {
        const rig = await tunnelling(t, host, { upgraded: switching });
        const raw = await rig.open();
        await rig[closed].close();
        await raw.closed;
        await eventually(() => rig.peers[0].resume().destroyed && rig.finished.length === 1);
      });
    }

    for (const [name, offer, framing, isSplit] of [
      ['h2c with no body', 'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n', 'none'],
      ['h2c with a short body', 'Connection: Upgrade\r\nUpgrade: h2c\r\n', 'sized'],
      ['h2c with a late body', 'Connection: Upgrade\r\nUpgrade: h2c\r\n', 'sized', true],
      ['h2c with chunks', 'Connection: Upgrade\r\nUpgrade: h2c\r\n', 'chunked'],
      ['websocket with a body', OFFER, 'chunked', true],
    ]) {
      test(`an offer of ${name} is dropped, and the request is served as usual`, async (t) => {
        const body = framing === 'none' ? '' : 'b'.repeat(isSplit ? 900_000 : 9);
        let seen;
        const listener = async (req, res) => res.end(void (seen = [req.headers.upgrade, String(await buffer(req))]));
        const { connect, server, finished } = await tunnelling(t, host, { listener, upgraded: assert.fail });
        let passedMiddleware = false;
        server.on?.('request', () => (passedMiddleware = true));
        const [line, wire] = {
          none: ['', ''],
          sized: [`Content-Length: ${body.length}\r\n`, body],
          chunked: ['Transfer-Encoding: chunked\r\n', `${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`],
        }[framing];
        const raw = connect();
        await raw.write(`GET / HTTP/1.1\r\nHost: a\r\n${offer}${line}\r\n${isSplit ? '' : wire}`);
        if (isSplit) raw.write(wire);
        await raw.until(/^HTTP\/1.1 200/);
        await eventually(() => finished.length === 1);
        assert.ok(seen[0] === undefined && seen[1] === body);
        assert.deepEqual(
          [passedMiddleware, finished[0].request.remoteAddress],
          [host.style === 'handler', '127.0.0.1'],
        );
      });
    }

    test('a tunnel that was closed before its 101 is a 502, and leaves nothing', async (t) => {
      const respond = async (request, client) => {
        const answer = await client.forward(request);
        await eventually(() => peers[0].writableFinished);
        await turn()
          .then(turn)
          .then(() => client.close());
        return answer;
      };
      const upgraded = (socket) => (switching(socket), setTimeout(() => socket.end(), 20));
      const { connect, peers, finished } = await tunnelling(t, host, { upgraded, respond });
      const raw = connect();
      raw.write(HANDSHAKE);
      await raw.until(/^HTTP\/1.1 502/);
      await eventually(() => finished.length === 1);
    });

    test('a side that is held back and vanishes ends the other', async (t) => {
      const { open, peers, finished } = await tunnelling(t, host, { upgraded: switching });
      const raw = await open();
      await flood(raw.socket, 1 << 30).stalled();
      raw.reset();
      await eventually(() => finished.length === 1);
      await eventually(() => peers[0].resume().destroyed || peers[0].readableEnded);
    });

    test('a reset that comes with the last bytes is no orderly end', async (t) => {
      const { open, peers, finished } = await tunnelling(t, host, { upgraded: switching });
      await open();
      peers[0].write('last');
      peers[0].resetAndDestroy();
      await eventually(() => finished.length === 1);
      assert.equal(finished[0].error.cause.code, 'ECONNRESET');
    });

    test('a client that leaves after a pipelined handshake has left the request before it', async (t) => {
      const { connect, finished, origin } = await tunnelling(t, host, { listener: () => {} });
      const raw = connect();
      raw.write(`GET / HTTP/1.1\r\nHost: a\r\n\r\n${HANDSHAKE}`);
      await once(origin.server, 'request');
      raw.socket.end();
      await eventually(() => finished[0]?.status === 499);
    });

    test('an answer to HTTP/1.0 with an offer and a body ends in a reset if it fails', async (t) => {
      let source;
      const raw = (await tunnelling(t, host, { listener: (req, res) => (source = res).write('part') })).connect();
      raw.write(`POST / HTTP/1.0\r\n${OFFER}Content-Length: 2\r\n\r\nhi`);
      await raw.until(/part$/);
      source.destroy();
      assert.equal(await raw.closed, 'ECONNRESET');
    });

    test('an upload with an offer that its client cuts is never whole', async (t) => {
      let outcome;
      const respond = async (request) => (
        await request.peek(2),
        raw.socket.destroy(),
        (outcome = await request.text().catch((e) => e)),
        null
      );
      const raw = (await tunnelling(t, host, { respond })).connect();
      raw.write(`POST / HTTP/1.1\r\nHost: a\r\n${OFFER}Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n`);
      await eventually(() => outcome);
      assert.equal(outcome.code, 'ERR_ENTITY_TRUNCATED');
    });
  });
}
