import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ChunkPool, EACH, EntityStream, JsonDocument, jsonDocumentProvider, XmlElement } from 'entity-stream';
import { answer } from '../support/formats.js';
import { CLOSE, collect, field, latin1, MULTIPART } from '../support/sequences.js';
import { commitAll } from '../support/streams.js';

const SIZE = 640 * 1024;
const FORM = 'application/x-www-form-urlencoded';
const fill = (item, size = SIZE) => item.repeat(size / Buffer.byteLength(item));

/** How often the loop turns during `work`, under a clock by which every step spends a turn's budget. */
async function turnsDuring(work) {
  let [turns, now, isOver] = [0, 0, false];
  const count = () => isOver || (turns++, setImmediate(count));
  await nextTurn();
  performance.now = () => (now += 2);
  setImmediate(count);
  try {
    await work();
    return turns;
  } finally {
    delete performance.now;
    isOver = true;
  }
}

const as = (type, look) => async (message) => look(await message.readEntity(type));
const asDocument = as(JsonDocument, (document) => document.get('a'));
const asValues = async (message) => (await collect(message.jsonValues('a')))[0];
const asXml = as(XmlElement, (root) => root.attributes.b ?? root.text);
const asText = (message) => message.text();
const fieldOf = (type) => as(type, (form) => form.get('a'));
const asFile = as(FormData, (form) => form.get('a').text());
const names = Array.from({ length: SIZE / 10 }, (_, i) => `"${i}":0`).join();

const JSON_BODIES = {
  records: `{"b":[${fill('{"id":1},')}0],"a":1}`,
  'one string': `{"b":"${fill('é\\"')}","a":1}`,
  'one number': `{"b":${fill('1')},"a":1}`,
  names: `{${names},"a":1}`,
  blanks: `${fill(' ')}{"a":${fill('\n')}1${fill('\t')}}${fill(' ')}`,
  'a byte-order mark': `\ufeff{"b":"${fill('€')}","a":1}`,
  'UTF-16': Buffer.from(`\ufeff{"b":"${fill('😀')}","a":1}`, 'utf16le'),
};

for (const [what, body, type, read, expected] of [
  ...Object.entries(JSON_BODIES).flatMap(([content, text]) => [
    [`a document with ${content}`, text, undefined, asDocument, 1],
    [`jsonValues of ${content}`, text, undefined, asValues, 1],
  ]),
  ['XML with one text', `<a>${fill('é')}</a>`, 'text/xml', asXml, fill('é')],
  ['XML with references', `<a>${fill('&lt;')}</a>`, 'text/xml', asXml, fill('<', SIZE / 4)],
  ['XML with one attribute', `<a b="${fill('x\t')}"/>`, 'text/xml', asXml, fill('x ')],
  ['XML with CDATA', `<a><![CDATA[${fill(']\r')}]]></a>`, 'text/xml', asXml, fill(']\n')],
  ['XML with comments', `${fill('<!---->')}<a>b</a>`, 'text/xml', asXml, 'b'],
  ['XML with blanks in a tag', `<a${fill(' ')}>b</a>`, 'text/xml', asXml, 'b'],
  [
    'a form with one value',
    `a=${fill('%C3%A9+')}`,
    FORM,
    fieldOf(URLSearchParams),
    fill('%C3%A9+').replaceAll('%C3%A9+', 'é '),
  ],
  ['a form of separators', `${fill('&')}a=1`, FORM, fieldOf(FormData), '1'],
  ['a multipart field', field('a', fill('€')) + CLOSE, MULTIPART['content-type'], fieldOf(FormData), fill('€')],
  ['a file', field('a"; filename="b', fill('abc')) + CLOSE, MULTIPART['content-type'], asFile, fill('abc')],
  ['text of megabytes', fill('a😀é', 3 << 20), undefined, asText, fill('a😀é', 3 << 20)],
  ['text outside ASCII', `\ufeff${fill('a😀é')}`, undefined, asText, fill('a😀é')],
  [
    'text in Shift_JIS',
    Buffer.alloc(3 << 17, latin1('a\x93\x8c')),
    'text/plain; charset=sjis',
    asText,
    'a東'.repeat(1 << 17),
  ],
]) {
  test(`the loop turns during ${what}`, async () => {
    const message = answer(body, type);
    const turns = await turnsDuring(async () => assert.ok((await read(message)) === expected));
    assert.ok(turns >= 6, `${turns} turns`);
  });
}

test('the loop turns while the line of a fault is counted', async () => {
  for (const [type, open, close] of [
    [JsonDocument, '[', ']'],
    [XmlElement, '<a>', '</a>'],
  ]) {
    const read = (last) => answer(open + fill('\n') + last, 'text/xml').readEntity(type);
    const turns = await turnsDuring(() =>
      assert.rejects(read('&'), { message: new RegExp(`line ${SIZE + 1}, column 1`) }),
    );
    assert.ok(turns > 10 + (await turnsDuring(() => read(close))));
  }
});

test('a small body waits for no turn', async () => {
  const items = fill('"a",', 65_000);
  const turns = await turnsDuring(async () => {
    await answer([`[${items}`, '0]']).readEntity(JsonDocument);
    await collect(answer(`[${items}0]`).jsonValues(EACH));
    await answer([`<a>${items}`, '</a>'], 'text/xml').readEntity(XmlElement);
    await answer(items, FORM).readEntity(FormData);
  });
  assert.equal(turns, 0);
});

test('a large body that is invalid and then cut or too long is refused as that', async () => {
  function* cut() {
    yield `x${fill(' ')}`;
    throw new Error('reset');
  }
  await assert.rejects(answer(cut()).readEntity(JsonDocument), { code: 'ERR_ENTITY_TRUNCATED' });
  const long = answer([latin1(`\xe9${fill(' ')}`), fill(' ')], undefined, { maxEntitySize: SIZE + 9 });
  await assert.rejects(long.readEntity(JsonDocument), { code: 'ERR_ENTITY_TOO_LARGE' });
  const both = answer(latin1(`x${fill(' ')}\xe9`));
  await assert.rejects(both.readEntity(JsonDocument), { message: /not valid utf-8/ });
});

for (const type of [JsonDocument, XmlElement, String]) {
  test(`all that is read as ${type.name} counts against maxHeldBytes, until it ends in any way`, async () => {
    const pool = new ChunkPool({ debug: true, maxHeldBytes: SIZE });
    const start = (size) => {
      const { stream, writer } = EntityStream.create({ pool });
      const message = answer(stream, 'text/xml', { pool });
      const result = message.readEntity(type).catch(({ code }) => code);
      commitAll(writer, Buffer.alloc(size, ' '));
      return { message, writer, result };
    };
    for (const end of [
      ({ writer }) => writer.end(),
      ({ writer }) => writer.fail(new Error('reset')),
      ({ message }) => message.close(),
    ]) {
      const first = start(SIZE - 1000);
      for (let turn = 0; turn < 40; turn++) await nextTurn();
      assert.equal(await start(2000).result, 'ERR_POOL_EXHAUSTED');
      end(first);
      await first.result;
      assert.deepEqual([pool.stats().heldBytes, pool.stats().inUse], [0, 0]);
    }
  });
}

test('closing a message ends the work on a body that has all come', async () => {
  const message = answer(`<a>${fill('<b/>')}</a>`, 'text/xml');
  await turnsDuring(async () => {
    const reading = message.readEntity(XmlElement);
    await nextTurn();
    message.close();
    await assert.rejects(reading, { code: 'ERR_ENTITY_CLOSED' });
  });
});

test('a large document is written at once, from its own memory', async () => {
  const text = `{"a":1,"b":"${fill('x', 2 << 20)}"}`;
  const document = await answer(text).readEntity(JsonDocument);
  document.set('a', 2);
  const written = () => {
    const pieces = [];
    const context = { mediaType: answer('', 'application/json').mediaType, headers: new Map() };
    assert.equal(jsonDocumentProvider.writeTo(document, { write: (piece) => pieces.push(piece) }, context), undefined);
    return pieces;
  };
  assert.ok(Buffer.concat(written()).toString() === text.replace('1', '2'));
  assert.equal(written().at(-3).buffer, written().at(-3).buffer);
});
