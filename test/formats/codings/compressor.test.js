import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import { EntityStream, Response, WebApplicationError } from 'entity-stream';
import { compress, COMPRESSIONS } from '../../../dist/formats/codings/compressor.js';
import { eventually, noise, settled, withPool } from '../../support/data.js';
import { commitAll, pooledStream } from '../../support/streams.js';

const DECODERS = { gzip: zlib.createGunzip, br: zlib.createBrotliDecompress, zstd: zlib.createZstdDecompress };
const text = (size) => Buffer.from(noise(size).toString('hex').slice(0, size));

for (const coding of COMPRESSIONS) {
  const compressed = (stream) => EntityStream.over(compress(stream.channel, coding));
  /** Unlike Node's decoders, the package's own refuse every cut and every byte left over. */
  const decode = async (source) =>
    Buffer.from(await Response.from(source, { headers: { 'content-encoding': coding } }).bytes());

  describe(coding, () => {
    for (const size of [0, 1, 5000, 64 * 1024, 256 * 1024, 256 * 1024 + 1, 2 << 20]) {
      test(`${size} bytes that are all in memory come back, whether or not they shrink`, () =>
        withPool(async (pool) => {
          for (const bytes of [text(size), noise(size)]) {
            assert.ok(bytes.equals(await decode(compressed(pooledStream(bytes, pool)))));
          }
        }));
    }

    test('what has come is readable whenever the source pauses', () =>
      withPool(async (pool) => {
        const { stream, writer } = EntityStream.create({ pool });
        const decoder = DECODERS[coding]();
        const piped = compressed(stream).pipeTo(decoder);
        for (const event of ['data: 1\n\n', 'data: 2\n\n', 'x']) {
          writer.write(event);
          assert.equal(String(await once(decoder, 'data')), event);
        }
        writer.end();
        await piped;
      }));

    test('many small pieces share their flushes', async () => {
      async function* pieces() {
        for (let i = 0; i < 5000; i++) yield 'the same line\n';
      }
      const { length } = await compressed(EntityStream.from(pieces())).readAll();
      assert.ok(length < 5000, `${length} bytes`);
    });

    test('a reader that stalls holds the source back', () =>
      withPool(async (pool) => {
        let given = 0;
        async function* source() {
          while (given < 100) yield noise(64 * 1024, given++);
        }
        const output = compressed(EntityStream.from(source(), { pool }));
        await eventually(() => output.available() >= 128 * 1024);
        await settled(() => given);
        assert.ok(given < 16, `${given} pieces`);
        assert.equal((await decode(output)).length, 100 * 64 * 1024);
      }));

    for (const [how, cut] of [
      ['fails', (writer, _, error) => writer.fail(error)],
      ['is aborted', (_, stream, error) => stream.channel.abort(error)],
    ]) {
      test(`a source that ${how} keeps its error, and its data gets no end`, () =>
        withPool(async (pool) => {
          const error = how === 'fails' ? new WebApplicationError(403) : new Error('enough');
          const { stream, writer } = EntityStream.create({ pool });
          const output = compressed(stream);
          writer.write('a part');
          const part = await output.read();
          cut(writer, stream, error);
          await assert.rejects(output.readAll(), (thrown) => thrown === error);
          await assert.rejects(decode(part), { code: 'ERR_ENTITY_TRUNCATED' });
        }));
    }

    test('a source that ends short of its length is cut', async () => {
      const short = Response.from(text(2000), { headers: { 'content-length': 2001 } });
      await assert.rejects(compressed(short.stream()).readAll(), { code: 'ERR_ENTITY_TRUNCATED' });
    });

    test('a failure does not wait for a stalled reader', () =>
      withPool(async (pool) => {
        const { stream, writer } = EntityStream.create({ pool });
        commitAll(writer, noise(1 << 20));
        const output = compressed(stream);
        await eventually(() => output.available() >= 128 * 1024);
        writer.fail(new Error('gone'));
        assert.equal(output.state, 'failed');
      }));

    test('closing it in the middle of a batch closes the source, and gives every chunk back', () =>
      withPool((pool) => {
        const input = pooledStream(noise(1 << 20), pool);
        compressed(input).close();
        assert.deepEqual([input.state, pool.stats().inUse], ['closed', 0]);
      }));
  });
}
