import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { Client, EntityStream, Message, NoContentError, Part, Request, Response } from 'entity-stream';
import { z } from 'zod';
import { hasWaiters, isTurnOver } from '../../dist/base/turn.js';
import { inPieces, noise, withPool } from '../support/data.js';
import { application } from '../support/formats.js';
import { CLOSE, collect, field, latin1, MULTIPART } from '../support/sequences.js';
import { commitAll, isPending, keeper, pooledStream } from '../support/streams.js';

const formOf = (source, options) => Request.from(source, { headers: MULTIPART, ...options });
const withFile = (bytes) => latin1(field('file', bytes.toString('latin1')) + field('after') + CLOSE);
const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A form that is still arriving, and its first part. */
async function arriving(pool) {
  const { stream, writer } = EntityStream.create({ pool });
  const request = formOf(stream, { pool });
  const parts = request.parts();
  commitAll(writer, Buffer.from('--b\r\n\r\nstart'));
  return { request, writer, parts, part: (await parts.next()).value };
}

test('a part is a message, which is read by its own headers', async () => {
  const body =
    field('json', '{"id":7}') +
    field('text', '\xe9', 'Content-Type: text/plain; charset=iso-8859-1') +
    field('coded', gzipSync('a').toString('latin1'), 'Content-Encoding: gzip') +
    CLOSE;
  const values = await collect(formOf(latin1(body)).parts(), (part) => {
    assert.ok(part instanceof Part && part instanceof Message);
    return part.readEntity(part.name === 'json' ? z.object({ id: z.number() }) : String);
  });
  assert.deepEqual(values, [{ id: 7 }, 'é', 'a']);
});

test('a part is read once, and a log gets its head', () =>
  collect(formOf(field('a') + CLOSE).parts(), async (part) => {
    assert.equal(JSON.stringify(part), '{"name":"a","headers":{"content-disposition":"form-data; name=\\"a\\""}}');
    assert.deepEqual([await part.hasEntity(), await part.text(), part.getEntity()], [true, 'v', 'v']);
    await assert.rejects(part.text(), { code: 'ERR_ENTITY_CONSUMED' });
  }));

test('a part that cannot be read is named, and the loop goes on', async () => {
  const body = field('a', '{') + field('b', '') + field('c', `"${'x'.repeat(20)}"`) + field('d', '1') + CLOSE;
  const read = (side) =>
    collect(side.from(inPieces(Buffer.from(body), 5), { headers: MULTIPART, maxEntitySize: 10 }).parts(), (part) =>
      part.json().catch((error) => error),
    );
  const [malformed, empty, large, last] = await read(Request);
  assert.deepEqual([malformed.status, empty.status, large.status, last], [400, 400, 413, 1]);
  assert.match(malformed.message, /^The content of part 1 is refused\. The entity is not valid JSON/);
  assert.ok((await read(Response))[1] instanceof NoContentError);
});

test('a part may have parts, under a boundary that starts with the outer one', async () => {
  const inner = '--bb\r\n\r\none\r\n--bb\r\n\r\ntwo\r\n--bb--';
  const body = Buffer.from(field('a', inner, 'Content-Type: multipart/mixed; boundary=bb') + CLOSE);
  const texts = await collect(formOf(inPieces(body, 3)).parts(), (part) => collect(part.parts(), (one) => one.text()));
  assert.deepEqual(texts, [['one', 'two']]);
});

test('moving on closes a part, and a read that is under way fails', () =>
  withPool(async (pool) => {
    const { writer, parts, part } = await arriving(pool);
    const reading = part.text();
    const next = parts.next();
    await assert.rejects(reading, { code: 'ERR_ENTITY_CLOSED' });
    writer.write(`rest\r\n${field('c')}${CLOSE}`);
    writer.end();
    assert.deepEqual([part.isClosed(), await (await next).value.text(), (await parts.next()).done], [true, 'v', true]);
  }));

test('a buffered part outlives the loop, and is closed with its message', () =>
  withPool(async (pool) => {
    const bytes = noise(300_000);
    const request = formOf(pooledStream(withFile(bytes), pool), { pool });
    const [file, after] = await collect(request.parts(), async (part) => (await part.bufferEntity()) && part);
    assert.deepEqual([await file.readEntity(Buffer), await after.text(), await after.text()], [bytes, 'v', 'v']);
    request.close();
    assert.ok(file.isClosed() && after.isClosed());
  }));

test('closing the message closes the present part, with no further step of the loop', () =>
  withPool(async (pool) => {
    const { request, writer, part } = await arriving(pool);
    commitAll(writer, noise(100_000));
    await part.peek(50_000);
    request.close();
    assert.ok(part.isClosed());
  }));

test('a part shares the chunks of its message', () =>
  withPool(async (pool) => {
    const request = formOf(pooledStream(withFile(noise(1 << 20)), pool), { pool, maxEntitySize: 2 << 20 });
    const { hits, misses } = pool.stats();
    for await (const part of request.parts()) await part.bufferEntity();
    assert.deepEqual([pool.stats().hits, pool.stats().misses], [hits, misses]);
    request.close();
  }));

test('a slow reader of a part holds the source back, and hears of its failure at once', () =>
  withPool(async (pool) => {
    const { writer, parts, part } = await arriving(pool);
    const piping = part.stream().pipeTo(keeper(() => {}));
    for (let written = 0; writer.write(noise(20_000)) || !(await isPending(writer.drained())); written++) {
      assert.ok(written < 50);
    }
    writer.fail(new Error('reset'));
    for (const promise of [piping, parts.next()]) await assert.rejects(promise, { code: 'ERR_ENTITY_TRUNCATED' });
  }));

test('a part that waits for its turn hears of a failure at once too', () =>
  withPool(async (pool) => {
    const { writer, parts, part } = await arriving(pool);
    const skipping = part.stream().skip(Infinity);
    while (!isTurnOver());
    for (let i = 0; i < 8; i++) writer.write(noise(20_000));
    assert.ok(hasWaiters());
    writer.fail(new Error('reset'));
    for (const promise of [skipping, parts.next()]) await assert.rejects(promise, { code: 'ERR_ENTITY_TRUNCATED' });
  }));

test("a guard's own error reaches the reader of a part as it is", async () => {
  const refusal = new Error('no');
  const { stream, writer } = EntityStream.create();
  writer.write('--b\r\n\r\nstart');
  let refuse;
  const request = formOf(stream).guard(() => new Promise((_, reject) => (refuse = reject)));
  const reading = collect(request.parts(), (part) => part.text());
  assert.ok(await isPending(reading));
  refuse(refusal);
  await assert.rejects(reading, (error) => error === refusal);
});

test('a part can be previewed, tapped and guarded', () =>
  withPool(async (pool) => {
    const bytes = noise(400_000);
    for await (const part of formOf(inPieces(withFile(bytes), 30_000), { pool }).parts()) {
      assert.deepEqual(await part.preview(async (copy) => [copy.name, await copy.peek(4)]), [
        'file',
        bytes.subarray(0, 4),
      ]);
      const seen = [];
      const look = (copy) => seen[seen.push(copy.readEntity(Buffer)) - 1];
      assert.deepEqual(await part.tap(look).guard(look).readEntity(Buffer), bytes);
      assert.deepEqual(await Promise.all(seen), [bytes, bytes]);
      break;
    }
  }));

test('a part of any size is sent on while it arrives, and a cut one never looks whole', (t) =>
  withPool(async (pool) => {
    const stored = [];
    const store = await application(t, async (request) => stored.push(digestOf(await request.stream().readAll())));
    const client = new Client(store.url, { pool });
    t.after(() => client.destroy());
    const save = async (part) => (await client.request({ method: 'PUT', entity: part.stream() })).text();
    const { post } = await application(t, (request) => collect(request.parts(), save), { pool });

    const bytes = noise(5 << 20);
    assert.equal((await post(withFile(bytes), MULTIPART)).status, 200);
    const cut = await post(withFile(bytes).subarray(0, 3 << 20), MULTIPART);
    assert.deepEqual([cut.status, JSON.parse(cut.text).code], [400, 'ERR_ENTITY_TRUNCATED']);
    assert.deepEqual(stored, [digestOf(bytes), digestOf('v')]);
  }));
