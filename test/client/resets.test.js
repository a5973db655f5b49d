// Resets and orderly ends of an upstream, over every transport.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { EntityStream } from 'entity-stream';
import { eventually } from '../support/data.js';
import { gateway } from '../support/gateway.js';
import { deferred } from '../support/looking.js';
import { temporaryFile } from '../support/streams.js';
import { connect, scripted, sized, textOf, TRANSPORTS } from '../support/upstreams.js';

const HANDSHAKE = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function tunnelTo(t, client, options) {
  const raw = (await gateway(t, { style: 'serve', respond: (request) => client.forward(request), options })).connect();
  raw.write(HANDSHAKE);
  await raw.until(/^HTTP\/1.1 101/);
  return raw;
}

describe('ends', { concurrency: true }, () => {
  for (const [transport, { secure }] of TRANSPORTS) {
    for (const isUploading of [false, true]) {
      test(`a reset that comes with the last bytes cuts an unframed answer over ${transport}${isUploading ? ', during an upload' : ''}`, async (t) => {
        const { client, peers } = await scripted(t, 'HTTP/1.1 200 OK\r\n\r\n', { secure });
        const { stream, writer } = EntityStream.create();
        const answer = await client.request({ method: 'PUT', entity: isUploading ? stream : 'whole' });
        peers[0].socket.write('half');
        peers[0].reset();
        await assert.rejects(answer.text(), { code: 'ERR_ENTITY_TRUNCATED' });
        writer.end();
      });
    }

    test(`a client that resets its tunnel resets the upstream over ${transport}`, async (t) => {
      const { client, peers } = await scripted(t, SWITCH, { secure });
      (await tunnelTo(t, client)).reset();
      await assert.rejects(once(peers[0].socket, 'end'), { code: 'ECONNRESET' });
      await eventually(() => client.stats().connections === 0);
    });

    test(`an upstream that resets its tunnel with its last bytes breaks it over ${transport}`, async (t) => {
      const { client, peers } = await scripted(t, SWITCH, { secure });
      const finished = deferred();
      await tunnelTo(t, client, { onFinish: finished.resolve });
      peers[0].socket.write('last');
      peers[0].reset();
      assert.equal((await finished.promise).error?.code, 'ERR_ENTITY_TRUNCATED');
    });
  }

  test('a unix socket that ends its tunnel in order loses nothing to a slow client', async (t) => {
    const socketPath = temporaryFile(t);
    const piece = Buffer.alloc(16384, 'a');
    let sent = 0;
    const upstream = net.createServer().listen(socketPath);
    t.after(() => upstream.close());
    const tunnel = tunnelTo(t, connect(t, 'http://inside', { socketPath }).client);
    const [socket] = await once(upstream, 'connection');
    await once(socket, 'data');
    socket.write(SWITCH);
    const raw = await tunnel;
    raw.socket.pause();
    while (await Promise.race([new Promise((done) => socket.write(piece, () => done(true))), sleep(200)]))
      sent += piece.length;
    socket.destroy();
    // A paused socket is probed once a second.
    await sleep(1200);
    raw.socket.resume();
    assert.equal(await raw.closed, undefined);
    assert.ok(raw.text.length > sent, `${raw.text.length} of ${sent} bytes came`);
  });
});

for (const when of ['before', 'after']) {
  test(`a connection whose idle time runs out in a blocked loop ${when} the call is not used`, async (t) => {
    const { client, sockets } = await scripted(t, sized(), { idleTimeout: 100 });
    await textOf(client);
    if (when === 'before') block(110);
    const second = textOf(client, { method: 'POST' });
    if (when === 'after') block(110);
    assert.deepEqual([await second, sockets.length], ['ok', 2]);
  });
}

test('a connection that the upstream closed while its answer lay unread in a blocked loop is not used', async (t) => {
  const closing = ({ socket, index }) => {
    socket.write(sized());
    if (index === 0) block(400, socket.destroy());
  };
  const { client } = await scripted(t, closing);
  assert.deepEqual([await textOf(client), await textOf(client, { method: 'POST' })], ['ok', 'ok']);
});
