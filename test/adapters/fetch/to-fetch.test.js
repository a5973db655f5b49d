import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { EntityStream, Providers, Response, toFetch } from 'entity-stream';
import { inPieces, noise, withPool } from '../../support/data.js';
import { arriving, deferred } from '../../support/looking.js';
import { isPending } from '../../support/streams.js';

const writing = (writeTo) => Providers.builtIn.with({ produces: ['text/csv'], isWriteable: () => true, writeTo });
const csv = () => Response.ok({}, 'text/csv').build();

test('status, bytes and end-to-end headers pass, and the end of the body closes the response', () =>
  withPool(async (pool) => {
    const body = noise(300_000);
    const hops = { connection: 'x-hop', 'x-hop': '1', 'keep-alive': 'timeout=5', 'transfer-encoding': 'chunked' };
    const headers = { ...hops, 'content-length': 1, 'set-cookie': ['a=1', 'b=2'], 'x-name': '\xe9' };
    const response = Response.from(inPieces(body, 999), { status: 206, headers, pool });
    const converted = toFetch(response);
    assert.equal(converted.status, 206);
    assert.deepEqual([...converted.headers].flat(), ['set-cookie', 'a=1', 'set-cookie', 'b=2', 'x-name', '\xe9']);
    assert.equal(response.isClosed(), false);
    assert.ok(body.equals(Buffer.from(await converted.arrayBuffer())));
    assert.equal(response.isClosed(), true);
  }));

test('a buffered entity goes as its bytes, whatever is cached', () =>
  withPool(async (pool) => {
    const response = Response.from('[ 1 ]', { pool });
    await response.bufferEntity();
    await response.json();
    assert.equal(await toFetch(response).text(), '[ 1 ]');
  }));

const claim = { 'content-length': 7 };
for (const [what, response, length, text] of [
  ['a value', Response.ok('é').header('content-length', 7).build(), '2', 'é'],
  ['no value', Response.ok().header('content-length', 7).build(), '0', null],
  ['an answer to HEAD', Response.from(null, { headers: claim }), '7', null],
  ['a 204', Response.noContent().entity('a').build(), null, null],
  ['a 205', Response.from(null, { status: 205, headers: claim }), '0', null],
  ['a 304', Response.notModified().header('content-length', 7).build(), '7', null],
]) {
  test(`the length of ${what} is ${length}`, async () => {
    const converted = toFetch(response);
    assert.equal(converted.headers.get('content-length'), length);
    assert.equal(converted.body && (await converted.text()), text);
    assert.equal(response.isClosed(), true);
  });
}

test('a value is negotiated and written', async () => {
  const providers = writing((_, out) => void out.write('a,b'));
  for (const [options, type, text] of [
    [{ accept: null }, 'application/json', '{}'],
    [{ accept: 'text/*' }, 'text/csv', 'a,b'],
    [{ produces: ['text/csv'] }, 'text/csv', 'a,b'],
  ]) {
    const converted = toFetch(Response.ok({}).build(), { providers, ...options });
    assert.deepEqual([converted.headers.get('content-type'), await converted.text()], [type, text]);
  }
  const refused = Response.ok({}).build();
  assert.throws(() => toFetch(refused, { accept: 'image/png' }), { status: 406 });
  assert.equal(refused.isClosed(), true);
});

test('a writer that waits has its headers fixed on return', () =>
  withPool(async (pool) => {
    const providers = writing(async (_, out, { headers }) => {
      headers.set('x-early', '1');
      await new Promise(setImmediate);
      assert.throws(() => headers.set('x-late', '1'), /before the first await/);
      out.write('a,b');
    });
    const converted = toFetch(csv(), { providers, pool });
    assert.deepEqual([...converted.headers.keys()], ['content-type', 'x-early']);
    assert.equal(await converted.text(), 'a,b');
  }));

test('a writer that fails before its first byte fails the body, and nothing else', async () => {
  const cause = new Error('no rows');
  const converted = toFetch(csv(), { providers: writing(() => Promise.reject(cause)) });
  await new Promise(setImmediate);
  await assert.rejects(converted.text(), { code: 'ERR_PROVIDER_FAILED', cause });
});

test('cancelling closes the response and stops its source or writer, even while a read waits', () =>
  withPool(async (pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    let out;
    const providers = writing((_, given) => ((out = given), once(new EventTarget(), 'never')));
    for (const response of [Response.from(stream), csv()]) {
      const reader = toFetch(response, { providers, pool }).body.getReader();
      const reading = reader.read();
      await new Promise(setImmediate);
      await reader.cancel();
      assert.deepEqual([(await reading).done, response.isClosed()], [true, true]);
    }
    assert.deepEqual([writer.write('a'), out.write('a')], [false, false]);
  }));

test('a body that is cut never looks whole', () =>
  withPool(async (pool) => {
    const response = Response.from(inPieces(noise(5), 1), { headers: claim, pool });
    await assert.rejects(toFetch(response).text(), { code: 'ERR_ENTITY_TRUNCATED' });
    assert.equal(response.isClosed(), true);
  }));

test('a misuse throws at the call, and leaves the response as it was', async () => {
  const response = Response.from('abc');
  await response.stream().read(1);
  assert.throws(() => toFetch(response), { code: 'ERR_ENTITY_CONSUMED' });
  assert.throws(() => toFetch(response, { accept: 1 }), TypeError);
  assert.throws(() => toFetch(Response.ok()), /build\(\)/);
  assert.equal(String(await response.stream().readAll()), 'bc');
});

test('the last declared bytes wait for a guard that knew no length', async () => {
  for (const refusal of [undefined, new Error('No.')]) {
    const { message, writer } = arriving();
    const verdict = deferred();
    message.guard(() => verdict.promise).tap(() => {});
    const reader = toFetch(Response.ok(message.stream()).header('Content-Length', 6).build()).body.getReader();
    const next = async () => String(Buffer.from((await reader.read()).value));
    writer.write('abc');
    assert.equal(await next(), 'abc');
    writer.write('def');
    writer.end();
    const last = next();
    assert.equal(await isPending(last), true);
    if (refusal) {
      verdict.reject(refusal);
      await assert.rejects(last, (error) => error === refusal);
    } else {
      verdict.resolve();
      assert.equal(await last, 'def');
      assert.equal((await reader.read()).done, true);
    }
  }
});
