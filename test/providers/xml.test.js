import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Providers, WebApplicationError, XmlElement, XmlElementProvider } from 'entity-stream';
import { answer, application } from '../support/formats.js';

const XML = { 'content-type': 'application/xml', accept: 'application/xml' };

class Tag {
  constructor(name) {
    this.name = name;
  }
}
class TagXml extends XmlElementProvider {
  async unmarshal(element) {
    return new Tag(element.text);
  }
  async marshal(tag) {
    return new XmlElement('tag', { text: tag.name });
  }
}

function echo(t, overrides) {
  const providers = Providers.builtIn.with(Object.assign(new TagXml(Tag), overrides));
  return application(t, (request) => request.readEntity(Tag), { providers, limits: { xmlDepth: 2 } });
}

test('a subclass gets parsing, charsets, limits and negotiation', async (t) => {
  const app = await echo(t);
  const body = Buffer.from('<?xml version="1.0" encoding="latin1"?><!DOCTYPE a SYSTEM "a.dtd"><a>é&amp;</a>', 'latin1');
  assert.equal((await app.post(body, XML)).text, '<tag>é&amp;</tag>');
  assert.equal((await app.post(body, { 'content-type': 'application/soap+xml' })).text, '{"name":"é&"}');
  assert.match(JSON.parse((await app.post('<a><a><a/></a></a>', XML)).text).detail, /more than 2 /);
  assert.equal((await app.post('{}', { 'content-type': 'application/json' })).status, 415);
});

test('bad input is a 400 that says why', async (t) => {
  const app = await echo(t);
  for (const [body, detail] of [
    ['', /empty/],
    ['<a>', /line 1/],
    ['<!DOCTYPE a [<!ENTITY b "c">]><a/>', /internal subset/],
  ]) {
    const { status, text } = await app.post(body, XML);
    assert.equal(status, 400);
    assert.match(JSON.parse(text).detail, detail);
  }
});

for (const hook of ['unmarshal', 'marshal']) {
  test(`a failure in ${hook} is a 500, unless it has a status`, async (t) => {
    const cause = new TypeError('secret');
    const app = await echo(t, { [hook]: () => Promise.reject(cause) });
    const { status, text } = await app.post('<a/>', XML);
    assert.deepEqual([status, text.includes('secret'), app.errors[0].cause], [500, false, cause]);
    const refusing = await echo(t, { [hook]: () => Promise.reject(new WebApplicationError(422)) });
    assert.equal((await refusing.post('<a/>', XML)).status, 422);
  });
}

test('a marshal that gives no element is a 500', async (t) => {
  for (const result of ['<tag/>', undefined, { name: 'tag' }]) {
    assert.equal((await (await echo(t, { marshal: () => result })).post('<a/>', XML)).status, 500);
  }
});

test('a charset that marshal sets is the one that is declared and written', async (t) => {
  const marshal = (_, { headers }) => (headers.set('Content-Type', 'text/xml; charset=latin1'), new XmlElement('é'));
  const { body } = await (await echo(t, { marshal })).post('<a/>', XML);
  assert.equal(body.toString('latin1'), '<?xml version="1.0" encoding="latin1"?><é/>');
});

test('the two hooks are enough, and never give another class than was asked for', async (t) => {
  const providers = Providers.builtIn.with(new TagXml());
  const app = await application(t, (request) => request.readEntity(Tag), { providers });
  assert.equal((await app.post('<a>b</a>', XML)).text, '<tag>b</tag>');
  const read = (type) => answer('<a>b</a>', 'text/xml', { providers }).readEntity(type);
  assert.equal(await read(String), '<a>b</a>');
  assert.equal((await read(XmlElement)).name, 'a');
  assert.deepEqual(await read(Object), new Tag('b'));
  await assert.rejects(read(class Other {}), { status: 500, message: /made no Other/ });
  await assert.rejects(read(Object.assign(() => {}, { '~standard': {} })), { code: 'ERR_NO_READER' });
  for (const value of ['a', Buffer.of(1), new XmlElement('a')]) assert.equal(new TagXml().isWriteable(value), false);
  assert.throws(() => new TagXml({ type: Tag }), TypeError);
});

test('with no class, a subclass that chooses takes only what it says', async () => {
  const provider = Object.assign(new TagXml(), { isReadable: ({ type }) => type === Date });
  const read = (type) =>
    answer('<a>b</a>', 'text/xml', { providers: Providers.builtIn.with(provider) }).readEntity(type);
  await assert.rejects(read(Tag), { code: 'ERR_NO_READER' });
  assert.deepEqual(await read(Date), new Tag('b'));
  assert.equal(provider.isWriteable(new Tag('b')), false);
});
