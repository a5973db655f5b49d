import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { NoContentError, problemOf, ProcessingError, Providers, WebApplicationError, XmlElement } from 'entity-stream';
import { gateway } from '../support/gateway.js';

const FOR_THE_PROGRAMMER = /\(\)|maxEntitySize|onMalformed|limits\.|raise|BigInt|fromJSON|reader|Order|stream it/i;

class Order {}
const failingReader = Providers.builtIn.with({
  consumes: ['text/csv'],
  isReadable: ({ type }) => type === Order,
  readFrom() {
    throw new Error('row 3 has no price');
  },
});

const as = (type) => (request) => request.readEntity(type);
const json = (request) => request.json();
const typed = (type) => ({ 'content-type': type });

for (const [fault, { body, headers, read = json, options }, cause, advice] of [
  ['an empty entity', { body: '' }, /^The entity is empty\.$/, /hasEntity\(\)/],
  ['a large entity', { body: 'x'.repeat(99), options: { maxEntitySize: 50 } }, /50 bytes/, /maxEntitySize/],
  [
    'an entity that is large once decoded',
    { body: gzipSync('1'.repeat(999)), headers: { 'content-encoding': 'gzip' }, options: { maxEntitySize: 50 } },
    /50 bytes/,
    /maxEntitySize/,
  ],
  ['too much for readAll', { body: 'abcdef', read: (it) => it.stream().readAll(4) }, /4 bytes/, /readAll\(\)/],
  ['a long line', { body: 'abcdef\n', read: (it) => it.stream().readLine(4) }, /4 bytes/, /readLine\(\)/],
  ['a line of other text', { body: Buffer.of(0xe9, 10), read: (it) => it.stream().readLine() }, /UTF-8/, /skipped/],
  ['a wrong charset', { body: Buffer.of(0x22, 0xe9, 0x22) }, /not valid utf-8.*Content-Type/, /onMalformed/],
  [
    'many codings',
    { body: 'x', headers: { 'content-encoding': 'gzip, gzip' }, options: { limits: { codings: 1 } } },
    /more than 1 content codings/,
    /limits\.codings/,
  ],
  [
    'many fields',
    {
      body: 'a&b&c',
      headers: typed('application/x-www-form-urlencoded'),
      read: as(URLSearchParams),
      options: { limits: { formFields: 2 } },
    },
    /more than 2 fields/,
    /limits\.formFields/,
  ],
  [
    'deep XML',
    { body: '<a><a/></a>', headers: typed('text/xml'), read: as(XmlElement), options: { limits: { xmlDepth: 1 } } },
    /line 1.*more than 1 /,
    /limits\.xmlDepth/,
  ],
  ['a huge number', { body: '1e999', headers: typed('text/plain'), read: as(Number) }, /too large/, /BigInt/],
  ['a long integer', { body: '9'.repeat(10_001), headers: typed('text/plain'), read: as(BigInt) }, /10000/, /String/],
  ['a class with no reader', { body: 'x', headers: typed('text/csv'), read: as(Order) }, /text\/csv/, /fromJSON/],
  [
    'another media type',
    { body: 'x', headers: typed('text/html'), read: as(Order), options: { providers: failingReader } },
    /text\/html is not supported here\. Use text\/csv\.$/,
    /No reader makes Order/,
  ],
  [
    'what a reader refuses',
    { body: 'x', headers: typed('text/csv'), read: as(Order), options: { providers: failingReader } },
    /row 3 has no price$/,
    /Order/,
  ],
]) {
  test(`the client hears the cause of ${fault}, and the programmer the advice too`, async (t) => {
    const { ask, errors } = await gateway(t, { respond: read, options });
    const { detail } = JSON.parse((await ask('/', { method: 'POST', body, headers })).text);
    assert.match(detail, cause);
    assert.doesNotMatch(detail, FOR_THE_PROGRAMMER);
    assert.ok(errors[0].message.startsWith(detail));
    assert.match(errors[0].message, advice);
  });
}

test("an application's own error may carry advice, and its message may be changed", async () => {
  const detail = async (error) => (await problemOf(error).json()).detail;
  const error = new WebApplicationError(403, 'This key has expired.', { advice: 'Check the clock.' });
  assert.equal(error.message, 'This key has expired. Check the clock.');
  assert.equal(await detail(error), 'This key has expired.');
  error.message = `Tenant 7: ${error.message}`;
  assert.equal(await detail(error), 'Tenant 7: This key has expired.');
  assert.equal(new NoContentError('Nothing came.').message, 'Nothing came.');
});

test('requestSent is what the options say, and otherwise undefined', () => {
  assert.equal(new ProcessingError('ERR_UPSTREAM_CONNECT', 'No.', { requestSent: false }).requestSent, false);
  assert.equal(new ProcessingError('ERR_ENTITY_MALFORMED', 'No.').requestSent, undefined);
});
