import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { buffer } from 'node:stream/consumers';
import { EntityStream, Request } from 'entity-stream';
import { eventually, inPieces, noise } from '../support/data.js';
import { KERNEL_BUFFERS } from '../support/sockets.js';
import { inBothVersions, sized, textOf, TRANSPORTS } from '../support/upstreams.js';

const LARGE = noise(2 << 20);
const HUGE = Buffer.alloc(KERNEL_BUFFERS);
const POST = { method: 'POST' };

function* endless() {
  for (;;) yield HUGE.subarray(0, 65_536);
}

async function* slowly(pieces) {
  yield* pieces;
}

inBothVersions(({ isHttp2, inHttp1, scripted, served }) => {
  for (const [name, entityOf, headers, framing] of [
    ['bytes', () => LARGE, {}, 'content-length'],
    ['a stream', () => inPieces(LARGE, 900), {}, isHttp2 ? ':path' : 'transfer-encoding'],
    ['a stream with a length', () => inPieces(LARGE, 50_000), { 'content-length': LARGE.length }, 'content-length'],
  ]) {
    test(`an upload of ${name} arrives whole, again and again on one connection`, async (t) => {
      const { client, sockets } = await served(
        t,
        async (req, res) => {
          res.end(`${(await buffer(req)).equals(LARGE)} ${framing in req.headers}`);
        },
        { maxConnections: 1 },
      );
      const texts = await Promise.all([1, 2, 3].map(() => textOf(client, { ...POST, headers, entity: entityOf() })));
      assert.deepEqual([texts, sockets.length], [Array(3).fill('true true'), 1]);
    });
  }

  test('an upstream may echo an upload while it runs', async (t) => {
    const { client } = await served(t, (req, res) => req.pipe(res));
    const response = await client.request({ ...POST, entity: inPieces(LARGE, 30_000) });
    assert.ok(LARGE.equals(await response.bytes()));
  });

  for (const [name, pieces, code] of [
    ['longer', ['12345', '6'], 'ERR_ENTITY_MALFORMED'],
    ['shorter', ['1234'], 'ERR_ENTITY_TRUNCATED'],
  ]) {
    test(`a body ${name} than declared is an error, and never looks whole`, async (t) => {
      const { client, pool, peers } = await scripted(t, () => {});
      const { stream, writer } = EntityStream.create({ pool });
      const asking = client.request({ ...POST, headers: { 'content-length': 5 }, entity: stream });
      writer.write(pieces[0]);
      await eventually(() => peers.length === 1);
      if (pieces[1]) writer.write(pieces[1]);
      writer.end();
      await assert.rejects(asking, { code });
      await eventually(() => peers[0].socket.destroyed);
      assert.ok(peers[0].body().length < 5);
    });
  }

  test('a forwarded body that fails keeps its status, and its last chunk is never sent', async (t) => {
    const { client, pool, peers } = await scripted(t, () => {});
    const { stream, writer } = EntityStream.create({ pool });
    const asking = client.forward(Request.from(stream, POST));
    writer.write('hello');
    await eventually(() => peers[0]?.body().length > 0);
    writer.fail(new Error('gone'));
    await assert.rejects(asking, { status: 400, code: 'ERR_ENTITY_TRUNCATED' });
    await eventually(() => peers[0].socket.destroyed);
    assert.equal(String(peers[0].body()), isHttp2 ? 'hello' : '5\r\nhello\r\n');
  });

  test('a body that someone starts to read before it can be sent is ERR_ENTITY_BUSY', async (t) => {
    const { client, pool } = await scripted(t, sized());
    const { stream } = EntityStream.create({ pool });
    const asking = client.request({ ...POST, entity: stream });
    const reading = assert.rejects(stream.read(), { code: 'ERR_ENTITY_CLOSED' });
    await assert.rejects(asking, { code: 'ERR_ENTITY_BUSY' });
    await reading;
  });

  for (const [transport, over] of TRANSPORTS) {
    describe(`an answer before the end of an upload over ${transport}`, () => {
      const REFUSAL = sized('no', '', '413 Too Large');

      for (const [name, then] of [
        ['stops reading', () => {}],
        ['closes', ({ socket }) => socket.end()],
        // node:http2 does not tell when its frames have left.
        ...(isHttp2 ? [] : [['resets', ({ reset }) => reset()]]),
      ]) {
        test(`is delivered if the upstream ${name}, and the source is closed`, async (t) => {
          const script = async (peer) => {
            peer.socket.pause();
            await peer.send(REFUSAL);
            then(peer);
          };
          const { client, pool } = await scripted(t, script, over);
          const entity = EntityStream.from(slowly(endless()), { pool });
          const response = await client.request({ ...POST, entity });
          assert.deepEqual([response.status, await response.text()], [413, 'no']);
          assert.deepEqual([entity.state, client.stats()[isHttp2 ? 'active' : 'connections']], ['closed', 0]);
        });
      }

      inHttp1('is delivered if a write meets the reset first', async (t) => {
        const { client, pool, peers } = await scripted(t, () => {}, over);
        const { stream, writer } = EntityStream.create({ pool });
        const asking = textOf(client, { ...POST, entity: stream });
        await eventually(() => peers.length === 1);
        peers[0].send(REFUSAL);
        peers[0].reset();
        writer.write(LARGE);
        assert.equal(await asking, 'no');
      });

      inHttp1('may end with the connection, though the upstream reads no more', async (t) => {
        const script = ({ socket }) => socket.pause().end('HTTP/1.1 413 Too Large\r\n\r\nno');
        const { client } = await scripted(t, script, over);
        assert.equal(await textOf(client, { ...POST, entity: HUGE }), 'no');
      });

      test('lets the upload go on if it accepts it, and the connection is then used again', async (t) => {
        const { client, pool, peers, sockets } = await scripted(t, sized(), over);
        const { stream, writer } = EntityStream.create({ pool });
        assert.equal(await textOf(client, { ...POST, entity: stream }), 'ok');
        assert.equal(client.stats().active, 1);
        writer.write('late');
        writer.end();
        const rest = isHttp2 ? 'late' : '4\r\nlate\r\n0\r\n\r\n';
        await eventually(() => client.stats().idle === 1 && String(peers[0].body()) === rest);
        assert.deepEqual([await textOf(client), sockets.length], ['ok', 1]);
      });

      test('does not let close() cut the last bytes of an accepted upload', async (t) => {
        const { client, pool, peers } = await scripted(t, sized(), over);
        const { stream, writer } = EntityStream.create({ pool });
        await textOf(client, { ...POST, headers: { 'content-length': LARGE.length }, entity: stream });
        const closing = client.close();
        writer.write(LARGE);
        writer.end();
        await closing;
        await eventually(() => peers[0].socket.destroyed);
        assert.ok(peers[0].body().equals(LARGE));
      });

      test('ends an accepted upload when the upstream goes away', async (t) => {
        const { client, pool, peers } = await scripted(t, sized(), over);
        const { stream, writer } = EntityStream.create({ pool });
        await textOf(client, { ...POST, entity: stream });
        peers[0].reset();
        writer.write(LARGE);
        await eventually(() => client.stats().connections === 0);
        assert.equal(stream.state, 'closed');
      });
    });
  }
});
