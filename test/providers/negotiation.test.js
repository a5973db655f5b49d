import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { jsonProvider, Providers, Response, XmlElement } from 'entity-stream';
import { application } from '../support/formats.js';

const JSON_TYPE = 'application/json';
const XML = 'application/xml';
const CSV = 'text/csv';
const CHROME =
  'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7';
const FIREFOX = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
const JAVA = 'text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2';
const AXIOS = 'application/json, text/plain, */*';

const writerOf = (...produces) => ({
  produces: produces.length > 0 ? produces : undefined,
  isWriteable: (value) => value.constructor === Object,
  writeTo: (_, out, { mediaType }) => void out.write(mediaType.essence),
});
const providers = Providers.builtIn.with(writerOf(CSV), writerOf(XML));

/** The media type of the answer to `accept`, or its status if that is not 200. */
async function chosen(app, accept) {
  const { status, headers } = await app.get(accept === undefined ? {} : { accept });
  return status === 200 ? headers['content-type'] : status;
}

test('an object goes as JSON unless Accept prefers another type that can be written', async (t) => {
  const app = await application(t, () => ({}), { providers });
  const cases = [
    [undefined, JSON_TYPE],
    ['', JSON_TYPE],
    ['*/*', JSON_TYPE],
    ['rubbish;;,=', JSON_TYPE],
    [AXIOS, JSON_TYPE],
    [JAVA, JSON_TYPE],
    [CHROME, XML],
    [FIREFOX, XML],
    ['Application/JSON; charset=ISO-8859-1', JSON_TYPE],
    [['image/png', 'text/csv'], CSV],
    ['text/*', CSV],
    ['*/*, text/csv', CSV],
    ['text/csv, application/json', JSON_TYPE],
    ['text/csv;q=0.5, application/*;q=0.6', JSON_TYPE],
    ['application/json;q=0.1, application/*', XML],
    ['application/json;q=0, */*', CSV],
    ['*/*;q=0', 406],
    ['text/html', 406],
    ['application/evil+json', 406],
  ];
  for (const [accept, expected] of cases) assert.equal(await chosen(app, accept), expected, String(accept));
});

test('a browser gets JSON from the built-in providers', async (t) => {
  const app = await application(t, () => ({}));
  for (const accept of [CHROME, FIREFOX]) assert.equal(await chosen(app, accept), JSON_TYPE);
});

test('produces narrows and orders the choice, and qs breaks ties without being sent', async (t) => {
  const cases = [
    [[XML, JSON_TYPE], undefined, XML],
    [[`${XML}, ${JSON_TYPE}`], JSON_TYPE, JSON_TYPE],
    [[XML, JSON_TYPE], CSV, 406],
    [[`${XML};qs=0.5`, `${JSON_TYPE};qs=0.9`], '*/*', JSON_TYPE],
    [[`${XML};qs=0.5`, JSON_TYPE], `${XML}, ${JSON_TYPE};q=0.9`, XML],
    [['text/*'], undefined, CSV],
    [['*/*'], 'text/html', 406],
    [['text/html', JSON_TYPE], FIREFOX, JSON_TYPE],
    [['application/hal+json'], undefined, 'application/hal+json'],
    [[`${CSV};header=absent`, `${CSV};header=present`], `${CSV};header=PRESENT`, `${CSV}; header=present`],
    [['text/html'], undefined, 500],
  ];
  for (const [produces, accept, expected] of cases) {
    const app = await application(t, () => ({}), { providers, produces });
    assert.equal(await chosen(app, accept), expected, `${produces} for ${accept}`);
  }
});

test('a client cannot turn text, bytes or a stream into HTML', async (t) => {
  const cases = [
    [() => '<script>', 'text/plain; charset=utf-8'],
    [() => Buffer.from('<script>'), 'application/octet-stream'],
    [() => Readable.from(['<script>']), 'application/octet-stream'],
  ];
  for (const [respond, contentType] of cases) {
    const { headers, text } = await (await application(t, respond)).get({ accept: 'text/html' });
    assert.deepEqual([headers['content-type'], headers.vary, text], [contentType, undefined, '<script>']);
    assert.equal(await chosen(await application(t, respond, { produces: ['*/*'] }), 'text/html'), 406);
    assert.equal(await chosen(await application(t, respond, { produces: [CSV, 'text/html'] }), CHROME), 'text/html');
  }
});

test('a writer that names no concrete type never takes one from Accept', async (t) => {
  for (const writer of [writerOf(), writerOf('text/*', '*/*')]) {
    const app = await application(t, () => ({}), { providers: Providers.builtIn.without(jsonProvider).with(writer) });
    assert.equal(await chosen(app, 'text/html'), 'application/octet-stream');
  }
});

test('numbers and elements have types of their own to choose from', async (t) => {
  const number = await application(t, () => 7);
  assert.equal(await chosen(number), 'text/plain; charset=utf-8');
  assert.equal(await chosen(number, JSON_TYPE), JSON_TYPE);
  const element = await application(t, () => new XmlElement('a'));
  assert.equal(await chosen(element, 'text/xml'), 'text/xml');
  assert.equal(await chosen(element, JSON_TYPE), 406);
});

test('without the JSON provider an object is not serialised', async (t) => {
  const app = await application(t, () => ({}), { providers: Providers.builtIn.without(jsonProvider) });
  assert.equal(await chosen(app, JSON_TYPE), 500);
  assert.equal(app.errors[0].code, 'ERR_NO_WRITER');
});

test('a type that was set stands, and a received or bodiless response gains none', async (t) => {
  const cases = [
    [() => Response.ok({}, JSON_TYPE).build(), JSON_TYPE],
    [() => Response.ok('a').header('content-type', 'rubbish').build(), 'rubbish'],
    [() => Response.from('a'), undefined],
    [() => Response.fromResponse(Response.from('a')).build(), undefined],
    [() => Response.ok().build(), undefined],
  ];
  for (const [respond, contentType] of cases) {
    const { status, headers } = await (await application(t, respond, { produces: [CSV] })).get({ accept: 'image/png' });
    assert.deepEqual([status, headers['content-type'], headers.vary], [200, contentType, undefined]);
  }
});

test('a choice adds Accept to Vary, once', async (t) => {
  for (const [names, vary] of [
    [[], 'Accept'],
    [['Origin', 'Accept-Encoding'], 'Origin, Accept-Encoding, Accept'],
    [['accept'], 'accept'],
    [['*'], '*'],
  ]) {
    const app = await application(t, () =>
      Response.ok({})
        .vary(...names)
        .build(),
    );
    assert.equal((await app.get()).headers.vary, vary);
  }
});

test('a 406 varies by Accept and lists what there is', async (t) => {
  const { headers, text } = await (await application(t, () => ({}), { providers })).get({ accept: 'image/png' });
  assert.equal(headers.vary, 'Accept');
  assert.equal(JSON.parse(text).code, 'ERR_NOT_ACCEPTABLE');
  assert.match(JSON.parse(text).detail, /application\/json, text\/csv, application\/xml/);
});

test('consumes refuses an entity of another type before the application sees it', async (t) => {
  const respond = t.mock.fn((request) => request.text());
  const app = await application(t, respond, { consumes: [JSON_TYPE, 'text/*'] });
  for (const headers of [{ 'content-type': XML }, { 'content-type': '*/*' }, {}]) {
    const refused = await app.post('a', headers);
    assert.deepEqual([refused.status, refused.headers.accept], [415, 'application/json, text/*']);
  }
  assert.equal(respond.mock.callCount(), 0);
  assert.equal((await app.post('a', { 'content-type': 'TEXT/csv;charset=utf-8' })).text, 'a');
  assert.equal((await app.get({ 'content-type': XML })).status, 200);
});
