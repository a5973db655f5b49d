import assert from 'node:assert/strict';
import { test } from 'node:test';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { arrayOf, NoContentError, Response, XmlElement } from 'entity-stream';
import { inPieces, withPool } from '../support/data.js';
import { answer, application, upload } from '../support/formats.js';

const FORM = 'application/x-www-form-urlencoded';
const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
const DECLARED = '<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>';
const comparable = (value) => (value instanceof URLSearchParams ? [...value] : value);

const READS = [
  [String, 'text/plain', 'é€\ufffd😀\r\n', 'é€\ufffd😀\r\n'],
  [String, undefined, 'é', 'é'],
  [String, 'rubbish', 'é', 'é'],
  [String, 'application/json', '"a"', '"a"'],
  [String, 'TEXT/Plain;;Charset="Windows-1252";x', latin1('\x80'), '€'],
  [String, ['text/plain; charset=latin1', 'text/plain'], latin1('é'), 'é'],
  [String, 'text/plain; charset=sjis', latin1('\x93\xfa\x96\x7b'), '日本'],
  [String, 'text/plain; charset=latin1', '\ufeffé', 'é'],
  [String, 'text/plain; charset=utf-8', utf16('é').swap16(), 'é'],
  [String, 'application/xml', latin1(DECLARED), DECLARED],
  [String, 'image/svg+xml', latin1(DECLARED), DECLARED],
  [String, 'text/xml; charset=utf-8', DECLARED, DECLARED],
  [String, 'text/plain', DECLARED, DECLARED],
  [Number, 'text/plain', ' -1.5E3\r\n', -1500],
  [Number, 'application/json', utf16('7'), 7],
  [Boolean, 'text/plain', 'False\n', false],
  [BigInt, undefined, '9007199254740993', 9007199254740993n],
  [Uint8Array, 'text/plain', latin1('\xff\0'), Uint8Array.of(255, 0)],
  [Buffer, undefined, '\ufeffa', Buffer.from('\ufeffa')],
  [Object, 'application/json', '\ufeff{"é":null}\r\n', { é: null }],
  [Object, 'application/vnd.api+json', utf16('["😀"]'), ['😀']],
  [Object, 'text/json; charset=latin1', latin1('"é"'), 'é'],
  [Object, undefined, 'null', null],
  [
    URLSearchParams,
    FORM,
    'a=1&a=%C3%A9+x&b',
    [
      ['a', '1'],
      ['a', 'é x'],
      ['b', ''],
    ],
  ],
  [URLSearchParams, `${FORM}; charset=ISO-8859-1`, 'a=%E9', [['a', 'é']]],
  // As the URL Standard has it, so that a gateway sees the value that its upstream will.
  [URLSearchParams, FORM, '\ufeffa=1 \n', [['a', '1 \n']]],
  [XmlElement, 'application/xml', latin1(DECLARED), new XmlElement('a', { text: 'é' })],
  [XmlElement, 'application/atom+xml', utf16('<a>\r\n</a>'), new XmlElement('a', { text: '\n' })],
];

for (const [type, contentType, body, expected] of READS) {
  test(`${type.name} is read from ${contentType}: whole, a byte at a time and compressed`, () =>
    withPool(async (pool) => {
      const bytes = Buffer.from(body);
      const sources = [[bytes], [inPieces(bytes, 1)], [brotliCompressSync(gzipSync(bytes)), 'X-GZIP, identity, br']];
      for (const [source, coding] of sources) {
        const response = answer(source, contentType, { pool, headers: { 'content-encoding': coding } });
        assert.deepEqual(comparable(await response.readEntity(type)), expected);
      }
    }));
}

test('an empty entity is an empty text, no bytes or an empty form', async () => {
  for (const [type, expected] of [
    [String, ''],
    [Uint8Array, new Uint8Array()],
    [Buffer, Buffer.alloc(0)],
    [URLSearchParams, []],
  ]) {
    for (const message of [
      upload(null),
      upload('', FORM),
      upload('', FORM, { headers: { 'content-encoding': 'gzip' } }),
    ]) {
      assert.deepEqual(comparable(await message.readEntity(type)), expected);
    }
  }
});

test('an empty entity is a NoContentError for every other type, and from a request the cause of a 400', async () => {
  for (const type of [Number, Boolean, BigInt, Object, arrayOf(String), XmlElement]) {
    const contentType = type === XmlElement ? 'text/xml' : 'application/json';
    for (const args of [[null], ['', contentType], ['\ufeff', contentType]]) {
      await assert.rejects(answer(...args).readEntity(type), NoContentError);
      await assert.rejects(
        upload(...args).readEntity(type),
        (error) => error.status === 400 && error.cause instanceof NoContentError,
      );
    }
  }
});

test('a broken entity names its fault, and from a request has a status', () =>
  withPool(async (pool) => {
    const cases = [
      [String, 'text/plain', latin1('é'), 'ERR_ENTITY_MALFORMED', 400, /not valid utf-8/],
      [String, 'text/plain; charset=klingon', 'a', 'ERR_UNSUPPORTED_CHARSET', 415, /klingon/],
      [Number, 'text/plain', '1,5', 'ERR_ENTITY_MALFORMED', 400, /decimal number/],
      [Boolean, 'text/plain', 'maybe', 'ERR_ENTITY_MALFORMED', 400, /not a boolean/],
      [Object, 'application/json', '{"a":', 'ERR_ENTITY_MALFORMED', 400, /not valid JSON/],
      [
        Object,
        'application/json',
        '[\r\nNaN\n]',
        'ERR_ENTITY_MALFORMED',
        400,
        /^The entity is not valid JSON: .*NaN.*$/,
      ],
      [URLSearchParams, FORM, utf16('a=b'), 'ERR_UNSUPPORTED_CHARSET', 415, /Use UTF-8/],
      [Object, 'text/html', '{}', 'ERR_NO_READER', 415, /text\/html.*application\/json/],
      [URLSearchParams, FORM, 'a=%E9', 'ERR_ENTITY_MALFORMED', 400, /not valid utf-8/],
      [XmlElement, 'text/xml', '<a>\n</b>', 'ERR_ENTITY_MALFORMED', 400, /line 2, column \d/],
      [Date, 'application/json', '1', 'ERR_NO_READER', 415, /Date.*fromJSON/],
    ];
    for (const [type, contentType, body, code, status, message] of cases) {
      const [response, request] = [answer, upload].map((make) => make(body, contentType, { pool }));
      await assert.rejects(response.readEntity(type), { name: 'ProcessingError', code, message });
      await assert.rejects(request.readEntity(type), { name: 'WebApplicationError', code, status, message });
      response.close();
      request.close();
    }
  }));

test("onMalformed: 'replace' reaches every reader of text", async () => {
  const read = (body, contentType, type) =>
    answer(latin1(body), contentType, { onMalformed: 'replace' }).readEntity(type);
  assert.equal(await read('é', 'text/plain', String), '\ufffd');
  assert.equal(await read('"é"', 'application/json', Object), '\ufffd');
  assert.equal((await read('a=%E9', FORM, URLSearchParams)).get('a'), '\ufffd');
  assert.equal((await read('<a>é</a>', 'text/xml', XmlElement)).text, '\ufffd');
});

test('each value is written with its media type and length', async (t) => {
  const cases = [
    ['é', undefined, 'text/plain; charset=utf-8', 'é'],
    ['', undefined, 'text/plain; charset=utf-8', ''],
    [0, undefined, 'text/plain; charset=utf-8', '0'],
    [false, undefined, 'text/plain; charset=utf-8', 'false'],
    [NaN, undefined, 'text/plain; charset=utf-8', 'NaN'],
    [2n ** 64n, 'application/json', 'application/json', '18446744073709551616'],
    [Buffer.from('abc').subarray(1), undefined, 'application/octet-stream', 'bc'],
    [Uint8Array.of(97).buffer, undefined, 'application/octet-stream', 'a'],
    [new DataView(Uint8Array.of(97, 98).buffer, 1), 'application/json', 'application/json', 'b'],
    [{ a: 'é' }, undefined, 'application/json', '{"a":"é"}'],
    [Object.create(null), 'application/ld+json', 'application/ld+json', '{}'],
    [[], undefined, 'application/json', '[]'],
    [new Date(0), undefined, 'application/json', '"1970-01-01T00:00:00.000Z"'],
    ['{"a":1}', 'application/json', 'application/json', '{"a":1}'],
    [new URLSearchParams('a=é b'), undefined, FORM, 'a=%C3%A9+b'],
    [new URLSearchParams('a=é'), `${FORM}; charset=latin1`, `${FORM}; charset=latin1`, 'a=%E9'],
    [new XmlElement('a', { text: '<é' }), undefined, 'application/xml', '<a>&lt;é</a>'],
    [
      new XmlElement('a', { text: 'é' }),
      'text/xml; charset=iso-8859-1',
      'text/xml; charset=iso-8859-1',
      latin1(DECLARED.replace('ISO', 'iso')),
    ],
    ['a', 'text/html', 'text/html', 'a'],
    ['é', 'text/html', 'text/html; charset=utf-8', 'é'],
    ['é', 'text/plain; charset=latin1', 'text/plain; charset=latin1', latin1('é')],
    [['é'], 'application/json; charset=utf-16', 'application/json; charset=utf-16', utf16('["é"]')],
    [DECLARED, 'application/xml', 'application/xml; charset=utf-8', DECLARED],
    [
      '<?xml version="1.0" encoding="UTF-8"?><é/>',
      'application/xml',
      'application/xml',
      '<?xml version="1.0" encoding="UTF-8"?><é/>',
    ],
  ];
  const app = await application(t, ({ url }) => Response.ok(...cases[url.slice(1)].slice(0, 2)).build());
  for (const [i, [, , contentType, expected]] of cases.entries()) {
    const { headers, body } = await app.get({}, `/${i}`);
    assert.deepEqual(
      [headers['content-type'], body, +headers['content-length']],
      [contentType, Buffer.from(expected), body.length],
    );
  }
});

test('a value that cannot be written truthfully is a 500', async (t) => {
  const circular = {};
  circular.self = circular;
  const cases = [
    [new Map([[1, 2]]), undefined, /No writer takes this Map/],
    [new Error('secret'), undefined, /No writer takes this Error/],
    [() => {}, undefined, /No writer/],
    [NaN, 'application/json', /No writer.*application\/json/],
    [{}, 'text/html', /No writer.*text\/html/],
    [circular, undefined, /circular/],
    ['€', 'text/plain; charset=iso-8859-1', /U\+20AC/],
    ['a', 'text/plain; charset=klingon', /klingon/],
    [new URLSearchParams('a=b'), `${FORM}; charset=sjis`, /sjis/],
    [new XmlElement('a', { text: '\0' }), undefined, /U\+0000/],
  ];
  const app = await application(t, ({ url }) => Response.ok(...cases[url.slice(1)].slice(0, 2)).build());
  for (const [i, [, , message]] of cases.entries()) {
    assert.equal((await app.get({}, `/${i}`)).status, 500, String(message));
    assert.match(app.errors[i].message, message);
  }
});
