import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { EntityStream, Request, Response } from 'entity-stream';
import { eventually, withPool } from '../support/data.js';
import { arriving, counted, digestOf, tapped } from '../support/looking.js';

const TOO_LARGE = { code: 'ERR_ENTITY_TOO_LARGE', message: /larger than 5 bytes.*limit\(\)/ };

test('a stream gives the bytes within its limit, and fails at the next', () =>
  withPool(async (pool) => {
    const { message, writer } = arriving({ pool }, Request);
    const stream = message.limit(9).limit(5).stream();
    writer.write('abc');
    assert.equal(String(await stream.read()), 'abc');
    writer.write('def');
    assert.equal(String(await stream.read()), 'de');
    await assert.rejects(stream.read(), { ...TOO_LARGE, status: 413 });
  }));

test('the source of an entity that is too large is cancelled', async () => {
  const source = counted(Infinity);
  await assert.rejects(digestOf(Response.from(source).limit(5)), TOO_LARGE);
  await eventually(() => source.isClosed);
});

test('a length that is known to be larger throws at the call, and fails the message', async () => {
  const source = counted(1);
  const buffered = Response.from('abcdef');
  await buffered.bufferEntity();
  for (const message of [
    Response.from(source, { headers: { 'content-length': 6 } }),
    Response.from('abcdef'),
    buffered,
  ]) {
    assert.throws(() => message.limit(5), TOO_LARGE);
    await assert.rejects(message.text(), TOO_LARGE);
  }
  assert.equal(source.given, 0);
});

test('no entity is within any limit, and the headers stay', async () => {
  const head = Response.from(null, { headers: { 'content-length': 6, 'content-encoding': 'gzip' } }).limit(0);
  assert.deepEqual([head.length, head.headers.get('content-encoding'), await head.text()], [6, 'gzip', '']);
  assert.throws(() => head.limit('5'), /limit\(\) must be a number/);
});

test('it counts again wherever the entity is decoded, and does not raise maxEntitySize', async () => {
  const coded = (options) =>
    Response.from(gzipSync('\n'.repeat(9000)), { headers: { 'content-encoding': 'gzip' }, ...options }).limit(100);
  const skip = async (message) => (await message.readEntity(EntityStream)).skip(Infinity);
  const refused = { code: 'ERR_ENTITY_TOO_LARGE', message: /100 bytes/ };
  for (const read of [
    skip,
    (message) => message.text(),
    (message) => message.events().next(),
    (message) => message.preview(skip),
  ]) {
    await assert.rejects(read(coded()), refused);
  }
  assert.equal((await tapped(coded(), skip)).code, refused.code);
  await assert.rejects(coded({ maxEntitySize: 99 }).text(), /99 bytes.*maxEntitySize/);
  assert.ok((await coded().stream().readAll()).length < 100);
});

test('maxEntitySize is one message’s own, and its copies and parts inherit it', async () => {
  const options = { headers: { 'content-type': 'multipart/mixed; boundary=b' } };
  const form = Request.from('--b\r\n\r\na\r\n--b--', options);
  form.maxEntitySize = 77;
  const sizes = [await form.preview((copy) => copy.maxEntitySize), (await form.parts().next()).value.maxEntitySize];
  assert.deepEqual([...sizes, Request.from('', options).maxEntitySize], [77, 77, 1 << 20]);
  assert.throws(() => (form.maxEntitySize = -1), /maxEntitySize/);
});
