import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { EntityStream, Providers, readText, WebApplicationError, XmlElement } from 'entity-stream';
import { inPieces, withPool } from '../support/data.js';
import { answer, upload } from '../support/formats.js';

class Foo {}

const GZIP = { 'content-encoding': 'gzip' };
const reading = (readFrom) => Providers.builtIn.with({ isReadable: ({ type }) => type === Foo, readFrom });

test('a reader gets the decoded entity, its context, and headers that it cannot change', async () => {
  const providers = reading(async (stream, context) => ({ ...context, text: await readText(stream, context) }));
  const response = answer(gzipSync(Buffer.of(0xe9)), 'a/b; charset=latin1', { providers, headers: GZIP });
  const { text, type, mediaType, annotations, headers } = await response.readEntity(Foo, { annotations: ['x'] });
  assert.deepEqual([text, type, mediaType.essence, annotations], ['é', Foo, 'a/b', ['x']]);
  assert.equal(headers.get('content-encoding'), 'gzip');
  for (const method of ['set', 'append', 'delete']) assert.throws(() => headers[method]('a', 'b'), TypeError);
  assert.ok(response.headers.set('a', 'b').has('a'));
});

test('with no Content-Type a reader sees the default, and JSON is still read', async () => {
  const providers = reading((_, { mediaType }) => String(mediaType));
  assert.equal(await answer('x', undefined, { providers }).readEntity(Foo), 'application/octet-stream');
  const options = { providers, defaultMediaType: 'text/xml' };
  assert.equal(await answer('x', undefined, options).readEntity(Foo), 'text/xml');
  assert.equal((await answer('<a/>', undefined, options).readEntity(XmlElement)).name, 'a');
  assert.deepEqual(await answer('[]', undefined, options).readEntity(Object), []);
  await assert.rejects(answer('[]', 'application/octet-stream').readEntity(Object), { code: 'ERR_NO_READER' });
});

test('json() reads JSON under any media type, in its charset', async () => {
  assert.equal(await answer(Buffer.from('"é"', 'latin1'), 'text/html; charset=latin1').json(), 'é');
});

test('a read that is refused before it starts touches nothing', async () => {
  const response = answer('x', 'text/plain', { headers: { 'content-encoding': 'compress' } });
  await assert.rejects(response.readEntity(Foo), { code: 'ERR_NO_READER' });
  await assert.rejects(response.readEntity('json'), TypeError);
  await assert.rejects(response.text(), { code: 'ERR_UNSUPPORTED_ENCODING' });
  await assert.rejects(upload('x', 'a/b', { headers: { 'content-encoding': 'compress' } }).text(), { status: 415 });
  assert.equal(response.stream().state, 'fresh');
});

test('the entity is drained after a reader that stops early, and a cut in the rest undoes the value', () =>
  withPool(async (pool) => {
    const providers = reading((stream) => stream.readLine());
    const body = Buffer.from('first\nsecond\n');
    const whole = answer(inPieces(body, 3), 'a/b', { providers, pool });
    const stream = whole.stream();
    assert.equal(await whole.readEntity(Foo), 'first');
    assert.equal(stream.state, 'consumed');
    const cut = answer(inPieces(body, 3), 'a/b', { providers, pool, headers: { 'content-length': 99 } });
    await assert.rejects(cut.readEntity(Foo), { code: 'ERR_ENTITY_TRUNCATED' });
  }));

test('maxEntitySize holds for any reader, even one that swallows the error', () =>
  withPool(async (pool) => {
    const body = Buffer.alloc(5000);
    const skip = (stream) => stream.skip(Infinity);
    for (const readFrom of [skip, (stream) => skip(stream).catch(() => 0), () => 0]) {
      for (const [source, headers] of [[body], [inPieces(body, 100)], [gzipSync(body), GZIP]]) {
        const request = upload(source, 'a/b', { providers: reading(readFrom), pool, headers, maxEntitySize: 4999 });
        await assert.rejects(request.readEntity(Foo), { status: 413, message: /maxEntitySize/ });
      }
    }
  }));

test('what a reader throws is a malformed entity, unless it has a status, and the stream is closed', () =>
  withPool(async (pool) => {
    const cause = new SyntaxError('no good');
    const own = new WebApplicationError(422);
    const throwing = (error) => () => {
      throw error;
    };
    for (const fail of [throwing, (error) => () => Promise.reject(error)]) {
      for (const [error, expected] of [
        [cause, { status: 400, message: /no good.*reader of Foo/, cause }],
        [own, own],
      ]) {
        const { stream, writer } = EntityStream.create({ pool });
        writer.write('never ends');
        await assert.rejects(upload(stream, 'a/b', { providers: reading(fail(error)) }).readEntity(Foo), expected);
        assert.equal(stream.state, 'closed');
      }
    }
  }));
