import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Response } from 'entity-stream';
import { application } from '../support/formats.js';

const DATE = 'Sun, 06 Nov 1994 08:49:37 GMT';

test('each factory sets its status and what it was given', () => {
  const cases = [
    [Response.ok('a', 'text/csv'), 200, [['Content-Type', 'text/csv']], 'a'],
    [Response.created('/é 1'), 201, [['Location', '/%C3%A9%201']]],
    [Response.accepted(0), 202, [], 0],
    [Response.noContent(), 204, []],
    [Response.seeOther(new URL('https://example.com/a')), 303, [['Location', 'https://example.com/a']]],
    [Response.notModified('v1'), 304, [['ETag', '"v1"']]],
    [Response.temporaryRedirect('/b'), 307, [['Location', '/b']]],
    [Response.notAcceptable(), 406, []],
    [Response.serverError(), 500, []],
  ];
  for (const [builder, status, headers, entity = null] of cases) {
    const response = builder.build();
    assert.deepEqual([response.status, [...response.headers], response.getEntity()], [status, headers, entity]);
  }
});

test('a status has a family and a reason', () => {
  const cases = [
    [[100], 'informational', 'Continue'],
    [[200, 'Fine'], 'successful', 'Fine'],
    [[399], 'redirection', ''],
    [[404], 'clientError', 'Not Found'],
    [[599], 'serverError', ''],
    [[600], 'other', ''],
  ];
  for (const [args, ...expected] of cases) {
    const { statusFamily, reason } = Response.status(...args).build();
    assert.deepEqual([statusFamily, reason], expected);
  }
  for (const status of [99, 1000, 200.5, NaN]) assert.throws(() => Response.from(null, { status }), RangeError);
});

test('the typed properties follow their headers, after close() too', () => {
  const response = Response.from('abc', {
    headers: {
      'content-type': 'Text/HTML; Charset=UTF-8',
      'content-length': 3,
      'content-language': 'de-CH, en',
      allow: ['get, HEAD', 'PUT'],
      'set-cookie': ['a=1', `b=2; Expires=${DATE}; HttpOnly`, 'a=3'],
      etag: 'W/"v1"',
      date: DATE,
      expires: 'Sunday, 06-Nov-94 08:49:37 GMT',
      'last-modified': 'Sun Nov  6 08:49:37 1994',
      location: ['/a,b', '/c'],
      link: ['</1>; rel=prev, </3,4>; rel="Next last"', '</x>'],
    },
  });
  response.close();
  assert.deepEqual([response.mediaType.essence, response.mediaType.charset], ['text/html', 'utf-8']);
  assert.deepEqual([response.length, response.language, response.location], [3, 'de-CH', '/a,b']);
  assert.deepEqual([...response.allowedMethods], ['GET', 'HEAD', 'PUT']);
  assert.deepEqual([response.cookies.get('a').value, response.cookies.get('b').expires], ['3', new Date(DATE)]);
  assert.deepEqual({ ...response.entityTag }, { value: 'v1', weak: true });
  assert.deepEqual([response.date, response.expires, response.lastModified], Array(3).fill(new Date(DATE)));
  assert.deepEqual([response.links.length, response.link('NEXT').uri, response.link('up')], [3, '/3,4', undefined]);
  response.headers.set('Content-Language', 'fr');
  assert.equal(response.language, 'fr');
});

test('a header that is absent or cannot be parsed gives nothing, and is still sent', async (t) => {
  const headers = { 'content-type': 'html', date: 'soon', expires: 'never', 'last-modified': '', link: 'x', etag: '' };
  for (const response of [
    Response.from(null),
    Response.from(null, { headers: { ...headers, 'content-length': '-1' } }),
  ]) {
    const { mediaType, length, language, date, expires, lastModified, entityTag, location } = response;
    assert.deepEqual(
      [mediaType, length, language, date, expires, lastModified, entityTag, location],
      Array(8).fill(undefined),
    );
    assert.deepEqual([response.links, response.cookies.size, response.allowedMethods.size], [[], 0, 0]);
  }
  const sent = await (await application(t, () => Response.from('a', { headers }))).get();
  assert.deepEqual(sent.headers, { ...sent.headers, ...headers });
});
