import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { EntityStream, Request, Response } from 'entity-stream';
import { inPieces, withPool } from '../support/data.js';
import { application } from '../support/formats.js';

const EPOCH = 'Thu, 01 Jan 1970 00:00:00 GMT';
const headersOf = (builder) => [...builder.build().headers];

test('a setter replaces its header, and removes it when given undefined', () => {
  const cases = [
    ['type', 'Text/CSV;header=present', 'Content-Type', 'text/csv; header=present'],
    ['language', 'de-CH', 'Content-Language', 'de-CH'],
    ['encoding', 'gzip', 'Content-Encoding', 'gzip'],
    ['cacheControl', { maxAge: 0 }, 'Cache-Control', 'max-age=0'],
    ['expires', new Date(0), 'Expires', EPOCH],
    ['lastModified', new Date(0), 'Last-Modified', EPOCH],
    ['tag', { value: 'v1', weak: true }, 'ETag', 'W/"v1"'],
    ['location', '/a\r\nb', 'Location', '/a%0D%0Ab'],
    ['contentLocation', '/é', 'Content-Location', '/%C3%A9'],
  ];
  for (const [method, value, ...field] of cases) {
    const builder = Response.ok().header(field[0], 'old')[method](value);
    assert.deepEqual(headersOf(builder), [field]);
    assert.deepEqual(headersOf(builder[method](undefined)), []);
  }
});

test('the other header methods add, in order', () => {
  const builder = Response.ok()
    .header('X-A', 1)
    .header('X-Gone', '1')
    .header('x-a', ['2', '3'])
    .header('x-gone', null)
    .allow('GET', 'PUT', 'GET')
    .vary('Origin')
    .vary()
    .cookie({ name: 'a', value: '1' }, { name: 'b', value: '2', secure: true })
    .link('/2', 'next');
  assert.deepEqual(
    headersOf(builder).map((field) => field.join(': ')),
    [
      'X-A: 1',
      'x-a: 2',
      'x-a: 3',
      'Allow: GET, PUT',
      'Vary: Origin',
      'Set-Cookie: a=1',
      'Set-Cookie: b=2; Secure',
      'Link: </2>; rel="next"',
    ],
  );
  assert.deepEqual(headersOf(builder.replaceAll({ b: '1' })), [['b', '1']]);
});

test('a wrong argument is a TypeError at the call', () => {
  const calls = [
    ['status', '200'],
    ['status', 200, 'OK\r\nX: y'],
    ['header', 'a b', '1'],
    ['header', 'a', '1\r\nX: y'],
    ['type', 'json'],
    ['type', 'text/*'],
    ['language', 'en, de'],
    ['allow', 'GET POST'],
    ['vary', ['Origin, Accept']],
    ['cookie', { name: 'a', value: '1; Domain=example.com' }],
    ['entity', Response.from('a')],
    ['entity', Request.from(null, { headers: { authorization: 'secret' } })],
    ['entity', Response.ok()],
  ];
  for (const [method, ...args] of calls) assert.throws(() => Response.ok()[method](...args), TypeError, method);
  assert.throws(() => Response.fromResponse(new globalThis.Response()), /fromFetch/);
});

test('a builder, its clone and what they build change on their own', () => {
  const builder = Response.status(200, 'Fine').entity('a').header('a', '1');
  const [first, clone] = [builder.build(), builder.clone()];
  builder.header('b', '2').status(201).entity('b');
  first.headers.append('c', '3');
  const second = clone.header('d', '4').build();
  assert.deepEqual(
    [first.headers, builder.build().headers, second.headers].map((headers) => [...headers].join()),
    ['a,1,c,3', 'a,1,b,2', 'a,1,d,4'],
  );
  assert.deepEqual([second.reason, second.getEntity(), builder.build().reason], ['Fine', 'a', 'Created']);
});

const PACKED = gzipSync(Buffer.from('"é"', 'latin1'));
const OLD = {
  'Content-Type': 'application/json; v=1; charset=latin1',
  'Content-Length': String(PACKED.length),
  'Content-Encoding': 'gzip',
  ETag: '"old"',
  'Content-Digest': 'sha-256=:AA==:',
  'X-Kept': '1',
};
const KEPT = { 'Content-Type': 'application/json; v=1', 'X-Kept': '1' };
const received = (pool) => Response.from(inPieces(PACKED, 5), { status: 203, headers: OLD, pool });

test('fromResponse takes the entity over at build(), and only once', () =>
  withPool(async (pool) => {
    const old = received(pool);
    const builder = Response.fromResponse(old).header('X-New', '1');
    assert.equal(await old.bufferEntity(), true);
    const response = builder.build();
    assert.throws(() => old.getEntity(), { name: 'IllegalStateError', message: /fromResponse/ });
    assert.throws(() => builder.build(), { name: 'IllegalStateError' });
    old.close();
    assert.deepEqual([response.status, Object.fromEntries(response.headers)], [203, { ...OLD, 'X-New': '1' }]);
    assert.deepEqual([await response.json(), old.headers.has('x-new')], ['é', false]);
    response.close();
  }));

test('another entity drops what described the old bytes, and releases them', () =>
  withPool(async (pool) => {
    for (const value of [['é'], null]) {
      const old = received(pool);
      await old.bufferEntity();
      assert.deepEqual(Object.fromEntries(headersOf(Response.fromResponse(old).entity(value))), KEPT);
      assert.ok(old.isClosed());
    }
  }));

test('what was set for the new entity stays, before or after it', () => {
  const cases = [
    [(builder) => builder.encoding('gzip'), { ...KEPT, 'Content-Encoding': 'gzip' }],
    [(builder) => builder.header('content-encoding', 'gzip'), { ...KEPT, 'content-encoding': 'gzip' }],
    [(builder) => builder.header('etag', '"new"').clone(), { ...KEPT, etag: '"new"' }],
    [(builder) => builder.type(OLD['Content-Type']).clone(), { ...KEPT, 'Content-Type': OLD['Content-Type'] }],
    [(builder) => builder.replaceAll({ ETag: '"new"' }), { ETag: '"new"' }],
  ];
  const built = () =>
    Object.entries(OLD)
      .reduce((builder, field) => builder.header(...field), Response.ok(PACKED))
      .build();
  for (const [change, expected] of cases) {
    for (const origin of [received, built]) {
      const start = () => Response.fromResponse(origin());
      for (const builder of [change(start()).entity('a').entity('b'), change(start().entity('a'))]) {
        assert.deepEqual(Object.fromEntries(headersOf(builder)), expected, String(change));
      }
    }
  }
});

test("the wire's own stream keeps its headers, and any other loses them and may draw on the old one", (t) =>
  withPool(async (pool) => {
    async function* shout(old) {
      yield (await old.text()).toUpperCase();
    }
    const cases = [
      [(old) => old.stream(), PACKED, 'gzip'],
      [(old) => old.bufferEntity().then(() => old.stream()), PACKED, 'gzip'],
      [shout, Buffer.from('"É"'), undefined],
    ];
    for (const [entityOf, ...expected] of cases) {
      const old = received(pool);
      const app = await application(t, async () =>
        Response.fromResponse(old)
          .entity(await entityOf(old))
          .build(),
      );
      const { body, headers } = await app.get();
      assert.deepEqual([body, headers['content-encoding']], expected);
    }
  }));

test("the old entity's decoded stream loses its coding, and keeps its charset", (t) =>
  withPool(async (pool) => {
    for (const buffered of [false, true]) {
      const old = received(pool);
      if (buffered) await old.bufferEntity();
      const app = await application(t, async () =>
        Response.fromResponse(old)
          .entity(await old.readEntity(EntityStream))
          .build(),
      );
      const { body, headers } = await app.get();
      assert.deepEqual(
        [body.toString('latin1'), headers['content-type'], headers['content-encoding'], headers.etag],
        ['"é"', OLD['Content-Type'], undefined, undefined],
      );
    }
  }));

test('allow and vary take collections, such as the allowedMethods of an answer', () => {
  const { allowedMethods } = Response.ok().allow(['GET'], 'PUT').build();
  assert.deepEqual(headersOf(Response.ok().allow(allowedMethods).vary([]).vary(['a', 'b'])), [
    ['Allow', 'GET, PUT'],
    ['Vary', 'a, b'],
  ]);
  assert.deepEqual(headersOf(Response.ok().allow('GET').allow(undefined)), []);
});

test('an argument of the wrong shape is refused by name', () => {
  assert.throws(() => Response.ok().cookie('a=b'), /must be an object/);
  assert.throws(() => Response.ok().encoding({}), /must be a string/);
  for (const Message of [Request, Response]) assert.throws(() => Message.from('', null), /options must be an object/);
});
