// What preview, tap and guard have in common.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Writable } from 'node:stream';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { EntityStream, Part, Request, Response } from 'entity-stream';
import { inPieces, noise, withPool } from '../../support/data.js';
import { arriving, deferred, digest, digestOf } from '../../support/looking.js';
import { commitAll } from '../../support/streams.js';

for (const way of ['preview', 'tap', 'guard']) {
  /** Starts to look at `message`, and gives what `read` comes to. */
  const look = (message, read) => {
    const { promise, resolve, reject } = deferred();
    const result = message[way](async (copy) => {
      const reading = (async () => read(copy))();
      reading.then(resolve, reject);
      await reading.catch(() => {});
    });
    if (way !== 'preview') assert.equal(result, message);
    return way === 'preview' ? result.then(() => promise) : promise;
  };

  describe(way, () => {
    test('the copy has the class, head and options of its message, and headers of its own', async () => {
      const headers = { 'x-id': '7' };
      const request = Request.from('abc', { method: 'PUT', url: '/a?b', headers, maxEntitySize: 2 });
      await look(request, async (copy) => {
        assert.ok(copy instanceof Request && copy !== request);
        assert.deepEqual([copy.method, copy.url, copy.headers.get('x-id')], ['PUT', '/a?b', '7']);
        copy.headers.set('x-id', '8');
        await assert.rejects(copy.text(), { code: 'ERR_ENTITY_TOO_LARGE', status: 413 });
      });
      assert.equal(request.headers.get('x-id'), '7');
      const response = Response.status(201, 'Made').entity(EntityStream.from('abc')).build();
      assert.deepEqual(await look(response, (copy) => [copy.status, copy.reason]), [201, 'Made']);
    });

    test('the copy of a part is a part', async () => {
      const body = '--b\r\nContent-Disposition: form-data; name="f"; filename="a.txt"\r\n\r\nhello\r\n--b--';
      const headers = { 'content-type': 'multipart/form-data; boundary=b' };
      const seen = [];
      for await (const part of Request.from(inPieces(Buffer.from(body), 4), { headers }).parts()) {
        const looking = look(part, async (copy) => [copy instanceof Part, copy.name, copy.filename, await copy.text()]);
        seen.push(await part.text(), await looking);
      }
      assert.deepEqual(seen, ['hello', [true, 'f', 'a.txt', 'hello']]);
    });

    test('the copy is decoded, and the message keeps its coded bytes', () =>
      withPool(async (pool) => {
        const zipped = gzipSync('data: 1\n\ndata: 2\n\n');
        const headers = { 'content-encoding': 'gzip', 'content-length': zipped.length };
        const message = Response.from(inPieces(zipped, 5), { pool, headers });
        const looking = look(message, async (copy) => {
          const all = [];
          for await (const event of copy.events()) all.push(event.data);
          return all;
        });
        if (way === 'preview') await looking;
        assert.deepEqual(await message.stream().readAll(), zipped);
        assert.deepEqual(await looking, ['1', '2']);
      }));

    test('the copy reads the very memory that the message does', () =>
      withPool(async (pool) => {
        const { message, writer } = arriving({ pool });
        const memoryOf = async (reader) => {
          const memory = [];
          await reader.stream().forEachChunk((view) => memory.push(view.buffer));
          return new Set(memory);
        };
        const looking = look(message, memoryOf);
        commitAll(writer, noise(3 * 128 * 1024));
        writer.end();
        const seen = await looking;
        const read = await memoryOf(message);
        assert.deepEqual([seen.size, new Set([...seen, ...read]).size, pool.stats().misses], [3, 3, 3]);
      }));

    describe('the callback of forEachChunk on bytes that come later', () => {
      const body = noise(300_000);
      /** Has `visit` called for three pieces, while the message is read too. It gives what both come to. */
      const play = async (pool, visit, around = (run) => run()) => {
        const { message, writer } = arriving({ pool });
        const visitAll = (copy) => copy.stream().forEachChunk((view) => visit(view, copy, message));
        const visiting = look(message, (copy) => around(() => visitAll(copy))).catch((error) => error);
        const mayRead = way === 'preview' ? visiting : Promise.resolve();
        const reading = mayRead.then(() => digestOf(message)).catch((error) => error);
        for (let at = 0; at < body.length; at += 100_000) {
          await nextTurn();
          commitAll(writer, body.subarray(at, at + 100_000));
        }
        writer.end();
        return { visited: await visiting, read: await reading };
      };

      test('runs in the context in which it was given', () =>
        withPool(async (pool) => {
          const storage = new AsyncLocalStorage();
          const stores = new Set();
          const note = () => void stores.add(storage.getStore());
          await play(pool, note, (run) => storage.run('inner', run));
          assert.deepEqual([...stores], ['inner']);
        }));

      test('keeps its view until its promise has settled', () =>
        withPool(async (pool) => {
          const seen = [];
          const keepLater = (view) => nextTurn().then(() => nextTurn(seen.push(Buffer.from(view))));
          const { read } = await play(pool, keepLater);
          assert.deepEqual([digest(Buffer.concat(seen)), read], [digest(body), digest(body)]);
        }));

      test('may throw, which reaches neither the source nor the message', () =>
        withPool(async (pool) => {
          const error = new Error('No.');
          const refuse = () => {
            throw error;
          };
          assert.deepEqual(await play(pool, refuse), { visited: error, read: digest(body) });
        }));

      test('may close the copy', () =>
        withPool(async (pool) => {
          const { visited, read } = await play(pool, (view, copy) => copy.close());
          assert.deepEqual([visited.code, read], ['ERR_ENTITY_CLOSED', digest(body)]);
        }));

      test('may close the message, and its view stays whole', () =>
        withPool(async (pool) => {
          const seen = [];
          const { visited, read } = await play(pool, (view, copy, message) => {
            message.close();
            seen.push(Buffer.from(view));
          });
          assert.deepEqual(seen, [body.subarray(0, 100_000)]);
          assert.equal(visited.code, way === 'preview' ? 'ERR_ENTITY_CLOSED' : 'ERR_ENTITY_TRUNCATED');
          assert.equal(read.code, 'ERR_ENTITY_CLOSED');
        }));
    });

    test('the copy is closed when the function is done', async () => {
      let kept;
      await Response.from('abc')[way]((copy) => void (kept = copy));
      assert.equal(kept.isClosed(), true);
    });

    test('the function runs where there is no entity', async () => {
      for (const message of [Request.from(null), Response.from('x', { status: 304 }), Response.noContent().build()]) {
        assert.deepEqual(await look(message, async (copy) => [copy.getEntity(), await copy.text()]), [null, '']);
        assert.equal(message.getEntity(), null);
      }
    });

    test('a buffered entity is shown whole, counted once, and stays buffered', () => {
      const body = noise(3_000_000);
      const work = async (pool) => {
        const message = Response.from(inPieces(body, 50_000), { pool });
        await message.bufferEntity();
        await message.bytes();
        assert.equal(await look(message, async (copy) => digest(await copy.bytes())), digest(body));
        assert.deepEqual([await digestOf(message), await digestOf(message)], [digest(body), digest(body)]);
        message.close();
      };
      return withPool(work, { maxHeldBytes: body.length });
    });

    test('a whole read of the copy counts against maxHeldBytes, once', async () => {
      const body = noise(900_000);
      const play = (maxHeldBytes, check) =>
        withPool(
          async (pool) => {
            const message = Response.from(inPieces(body, 30_000), { pool });
            const looking = look(message, async (copy) => digest(await copy.bytes())).catch((error) => error.code);
            if (way === 'preview') await looking;
            const read = await digestOf(message).catch((error) => error.code);
            check(await looking, read);
            message.close();
          },
          { maxHeldBytes },
        );
      await play(body.length, (seen, read) => assert.deepEqual([seen, read], [digest(body), digest(body)]));
      await play(body.length / 2, (seen, read) => {
        assert.deepEqual([seen, read], ['ERR_POOL_EXHAUSTED', way === 'guard' ? seen : digest(body)]);
      });
    });

    test('a source that fails is never a shorter copy', async () => {
      const { message, writer } = arriving({}, Request);
      const looking = look(message, digestOf);
      writer.write('abc');
      writer.fail(new Error('reset'));
      await assert.rejects(looking, { code: 'ERR_ENTITY_TRUNCATED', status: 400, message: /reset/ });
      await assert.rejects(message.text(), { code: 'ERR_ENTITY_TRUNCATED', status: 400 });
    });

    test('a read of the message that meets maxEntitySize says so', async () => {
      for (const headers of [{}, { 'content-length': 1000 }]) {
        const request = Request.from(inPieces(noise(1000), 30), { headers, maxEntitySize: 100 });
        await request[way](() => Promise.resolve());
        await assert.rejects(request.bytes(), { code: 'ERR_ENTITY_TOO_LARGE', status: 413 });
      }
    });

    test('whatever the function starts runs in the context of the call', async () => {
      const storage = new AsyncLocalStorage();
      const { message, writer } = arriving();
      const contexts = new Set();
      const note = (...args) => {
        contexts.add(storage.getStore());
        args.at(-1)();
      };
      const sink = new Writable({ write: note, final: note });
      const looking = storage.run('call', () => look(message, (copy) => copy.stream().pipeTo(sink)));
      storage.run('source', () => {
        writer.write(noise(100_000));
        writer.end();
      });
      await looking;
      assert.deepEqual([...contexts], ['call']);
    });

    const UNFIT = {
      'was read': ['ERR_ENTITY_CONSUMED', (message) => message.text()],
      'was taken from': ['ERR_ENTITY_CONSUMED', (message) => message.stream().read(1)],
      'was handed over': ['ERR_ENTITY_CONSUMED', (message) => message.readEntity(EntityStream)],
      'was moved': ['ERR_ENTITY_CONSUMED', (message) => Response.fromResponse(message).build()],
      'was closed': ['ERR_ENTITY_CLOSED', (message) => message.close()],
    };
    for (const [what, [code, spoil]] of Object.entries(UNFIT)) {
      test(`an entity that ${what} is ${code}, in every mode`, async () => {
        for (const detectConsumed of [true, false]) {
          const message = Response.from('abc', { detectConsumed });
          await spoil(message);
          await assert.rejects(async () => message[way](assert.fail), { code });
        }
      });
    }

    test('a built value, a waiting read and a wrong argument are refused', async () => {
      await assert.rejects(async () => Response.ok({}).build()[way](assert.fail), { code: 'ERR_ENTITY_NOT_STREAM' });
      const { message, writer } = arriving();
      const peeking = message.peek(1);
      await assert.rejects(async () => message[way](assert.fail), { code: 'ERR_ENTITY_BUSY' });
      await assert.rejects(async () => message[way]('x'), { name: 'TypeError', message: new RegExp(way) });
      writer.write('a');
      assert.equal(String(await peeking), 'a');
    });
  });
}
