import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  ChunkPool,
  EntityStream,
  JsonDocument,
  jsonDocumentProvider,
  MediaType,
  Providers,
  Response,
  XmlElementProvider,
} from 'entity-stream';
import { answer, application, upload } from '../support/formats.js';
import { documentOf } from '../support/json.js';

const TEXT = '{ "id": 9007199254740993, "to": "Zoë" }';

test('a document is read from any media type, and written back under it', async (t) => {
  const app = await application(t, async (request) =>
    Response.ok(await request.readEntity(JsonDocument), request.mediaType).build(),
  );
  for (const [type, label = type] of [
    ['application/json'],
    ['application/vnd.api+json; charset=UTF-8'],
    ['application/x-www-form-urlencoded'],
    ['text/plain', 'text/plain; charset=utf-8'],
  ]) {
    const { text, headers } = await app.post(TEXT, { 'content-type': type });
    assert.deepEqual([text, headers['content-type'], headers['content-length']], [TEXT, label, '40']);
  }
});

test('a document in another charset, or with a mark, is written and labelled as plain UTF-8', async (t) => {
  const app = await application(t, async (request) =>
    Response.ok(await request.readEntity(JsonDocument), request.mediaType).build(),
  );
  for (const [body, charset] of [
    [Buffer.from(TEXT, 'latin1'), 'iso-8859-1'],
    [Buffer.from(TEXT, 'utf16le'), 'utf-16le'],
    [Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16(), 'utf-16'],
    [Buffer.from(`\ufeff${TEXT}`), 'utf-8'],
  ]) {
    const { text, headers } = await app.post(body, { 'content-type': `application/json; charset=${charset}` });
    assert.deepEqual([text, headers['content-type']], [TEXT, 'application/json; charset=utf-8']);
  }
});

test("a handler's document is JSON, alone or inside a value", async (t) => {
  const document = await documentOf(TEXT);
  const app = await application(t, ({ url }) =>
    url === '/' ? document : { total: 2n ** 53n + 1n, items: [document] },
  );
  const { text, headers } = await app.get();
  assert.deepEqual([text, headers['content-type']], [TEXT, 'application/json']);
  assert.equal((await app.get({}, '/inside')).text, `{"total":9007199254740993,"items":[${TEXT}]}`);
});

test('a provider that maps every class to XML leaves a document alone', async (t) => {
  const providers = Providers.builtIn.with(new (class extends XmlElementProvider {})());
  const app = await application(t, (request) => request.readEntity(JsonDocument), { providers });
  const { text } = await app.post(TEXT, { 'content-type': 'text/xml', accept: 'text/xml, */*;q=0.1' });
  assert.equal(text, TEXT);
});

test("a fault is the client's in a request, buffered or not, and the upstream's in a response", async (t) => {
  const app = await application(t, async (request) => {
    if (request.url === '/buffered') await request.bufferEntity();
    const message = request.url === '/answer' ? answer(await request.text()) : request;
    return (await message.readEntity(JsonDocument)).get('a');
  });
  for (const body of ['{"a":1,"a":2}', '{"a":']) {
    const statusAt = async (path) => (await fetch(app.url + path, { method: 'POST', body })).status;
    assert.deepEqual([await statusAt('/'), await statusAt('/buffered'), await statusAt('/answer')], [400, 400, 502]);
  }
  const { status, text } = await app.post('['.repeat(2000));
  assert.equal(status, 413);
  assert.doesNotMatch(text, /limits/);
});

test('maxEntitySize holds', () =>
  assert.rejects(documentOf(TEXT, { maxEntitySize: 10 }), { code: 'ERR_ENTITY_TOO_LARGE', status: 413 }));

test('a document outlives its message, the pool and the next document', async () => {
  const pool = new ChunkPool({ debug: true });
  for (const size of [10, 100_000, 3 << 20]) {
    const text = JSON.stringify({ fill: 'é'.repeat(size / 2), last: 1 });
    const { stream, writer } = EntityStream.create({ pool });
    for (let rest = Buffer.from(text); rest.length > 0;) {
      const count = rest.copy(writer.reserve());
      writer.commit(count);
      rest = rest.subarray(count);
    }
    writer.end();
    const request = upload(stream, undefined, { pool, maxEntitySize: Infinity });
    const document = await request.readEntity(JsonDocument);
    request.close();
    await documentOf(JSON.stringify('x'.repeat(200_000)));
    assert.equal(pool.stats().inUse, 0);
    assert.deepEqual([document.get('last'), String(document) === text], [1, true]);
  }
});

test('a context whose limits have no jsonDepth is held to the default', () => {
  const context = { mediaType: MediaType.from('application/json'), onMalformed: 'error', limits: { codings: 5 } };
  const read = (depth) =>
    jsonDocumentProvider.readFrom(EntityStream.from('['.repeat(depth) + ']'.repeat(depth)), context);
  assert.deepEqual(read(1024).keys([]), [0]);
  assert.throws(() => read(1025), { code: 'ERR_ENTITY_TOO_LARGE' });
});
