// What an application first wants, or still has, after the head of its answer.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import { EntityStream, Response, WebApplicationError } from 'entity-stream';
import { COMPRESSIONS } from '../../dist/formats/codings/compressor.js';
import { eventually } from '../support/data.js';
import { gateway, HOSTS } from '../support/gateway.js';
import { deferred } from '../support/looking.js';

const DECODERS = {
  identity: () => undefined,
  gzip: zlib.createGunzip,
  br: zlib.createBrotliDecompress,
  zstd: zlib.createZstdDecompress,
};

for (const host of HOSTS) {
  describe(host.name, () => {
    test('a client that sent Expect is invited before the head of an answer that may still read', async (t) => {
      const headSeen = deferred();
      async function* echo(request) {
        yield '<';
        await headSeen.promise;
        yield `${await request.text()}>`;
      }
      const { open } = await gateway(t, { ...host, event: 'checkContinue', respond: echo });
      const { upload, answer } = open('/', { method: 'POST', headers: { expect: '100-continue' } });
      await once(upload, 'continue');
      const { body } = await answer;
      headSeen.resolve(upload.end('hi'));
      let text = '';
      for await (const piece of body) text += piece;
      assert.equal(text, '<hi>');
    });

    for (const coding of ['identity', ...COMPRESSIONS]) {
      test(`what came just before a cut reaches the client in ${coding}`, async (t) => {
        const upstream = ({ socket }) =>
          socket.end('HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nwhy\r\n');
        const { open } = await gateway(t, { ...host, upstream, options: { compress: true } });
        const { upload, answer } = open('/', { headers: { 'accept-encoding': coding } });
        upload.end();
        const { body } = await answer;
        const pieces = [];
        await assert.rejects(async () => {
          for await (const piece of body) pieces.push(piece);
        });
        const decoder = DECODERS[coding]();
        decoder?.write(Buffer.concat(pieces));
        assert.equal(String(decoder ? await once(decoder, 'data') : Buffer.concat(pieces)), 'why');
      });
    }

    test('the last words of a source that fails with them reach a client that has its head', async (t) => {
      const { stream, writer } = EntityStream.create();
      const { open } = await gateway(t, { ...host, respond: () => stream });
      const { upload, answer } = open();
      upload.end();
      const { body } = await answer;
      writer.write('why');
      writer.fail(new Error('gone'));
      let text = '';
      await assert.rejects(async () => {
        for await (const piece of body) text += piece;
      });
      assert.equal(text, 'why');
    });

    test("a mistake in the application's generator is a 500, and any other failure of a source a 502", async (t) => {
      const failing = async function* (error) {
        yield await Promise.reject(error);
      };
      const sources = {
        '/type': () => failing(new TypeError('a bug')),
        '/range': () => failing(new RangeError('a bug')),
        '/reference': () => failing(new ReferenceError('a bug')),
        '/cause': () => failing(new TypeError('terminated', { cause: new Error('closed') })),
        '/plain': () => failing(new Error('no data')),
        '/file': () => createReadStream('no such file'),
      };
      const respond = (request, client) => {
        const entity = sources[request.url]();
        return request.method === 'GET' ? entity : client.forward(request, { entity });
      };
      const { ask, errors } = await gateway(t, { ...host, respond, upstream: (req) => req.resume() });
      for (const method of ['GET', 'DELETE']) {
        const statuses = [];
        for (const path of Object.keys(sources)) statuses.push((await ask(path, { method })).status);
        assert.deepEqual(statuses, [500, 500, 500, 502, 502, 502]);
      }
      assert.deepEqual(new Set(errors.map(({ code }) => code)), new Set(['ERR_ENTITY_TRUNCATED']));
    });

    const refusing = () => Promise.resolve().then(() => Promise.reject(new WebApplicationError(403)));
    const late = (message) => message.guard(() => new Promise(setImmediate).then(refusing));
    const GIVEN = {
      'its stream': () => late(Response.from('secret')).stream(),
      'its stream, by way of a third': () => Response.from(late(Response.from('secret')).stream()).stream(),
      'its decoded stream': () =>
        late(Response.from(zlib.gzipSync('secret'), { headers: { 'content-encoding': 'gzip' } })).readEntity(
          EntityStream,
        ),
      'a replay': async () => {
        const buffered = Response.from('secret');
        await buffered.bufferEntity();
        kept.push(buffered);
        return late(buffered).stream();
      },
    };
    const kept = [];
    for (const [what, give] of Object.entries(GIVEN)) {
      test(`a guard holds the head of a message that is given ${what}`, async (t) => {
        let heads = 0;
        const respond = async ({ url }, client) => {
          const entity = await give();
          return url === '/' ? Response.ok(entity) : client.request({ method: 'PUT', entity });
        };
        const { ask, origin } = await gateway(t, {
          ...host,
          respond,
          upstream: (req, res) => res.end(String(++heads)),
        });
        const answers = [await ask('/'), await ask('/', { method: 'HEAD' }), await ask('/request')];
        assert.deepEqual([answers.map(({ status }) => status), heads, origin.sockets.length], [[403, 403, 403], 0, 0]);
        for (const message of kept.splice(0)) message.close();
      });
    }

    const BOMB = Buffer.concat(Array(3000).fill(zlib.gzipSync(zlib.gzipSync(Buffer.alloc(1 << 20)))));
    const CODED = { 'content-encoding': 'gzip, gzip' };
    for (const [look, side, isWhole] of [
      ['guard', 'request', true],
      ['guard', 'answer', true],
      ['guard', 'request', false],
      ['tap', 'request', false],
    ]) {
      test(`a ${look} stops decoding the ${isWhole ? 'whole' : 'cut'} ${side} of a client that has left`, async (t) => {
        let seen = 0;
        const over = deferred();
        const decode = async (copy) => {
          const stream = await copy.readEntity(EntityStream);
          await stream.forEachChunk((view) => void (seen += view.length)).finally(over.resolve);
        };
        const respond = async (request, client) => {
          if (side === 'answer') return (await client.forward(request)).guard(decode);
          return request[look](decode, { onError() {} })
            .stream()
            .skip(Infinity);
        };
        const { open } = await gateway(t, {
          ...host,
          respond,
          upstream: (req, res) => res.writeHead(200, CODED).end(BOMB),
        });
        const { upload, leave } = open('/', side === 'answer' ? {} : { method: 'PUT', headers: CODED });
        upload[isWhole ? 'end' : 'write'](side === 'answer' ? undefined : BOMB);
        await eventually(() => seen > 4 << 20);
        leave();
        await over.promise;
        assert.ok(seen < 1000 << 20, `${seen} bytes were decoded`);
      });
    }
  });
}
