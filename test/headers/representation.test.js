import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap } from 'entity-stream';
import { forgetBytes, forgetCharset, forgetCoding } from '../../dist/headers/representation.js';

const received = (etag = '"1"') =>
  new HeaderMap({
    'Content-Type': 'text/html; charset=latin1',
    'Content-Length': 5,
    'Content-Encoding': 'gzip',
    'Content-Digest': 'sha-256=:AA==:',
    ETag: etag,
  });

test('a replaced entity leaves only its media type behind', () => {
  const headers = received();
  forgetBytes(headers);
  forgetCharset(headers);
  assert.deepEqual([...headers], [['Content-Type', 'text/html']]);
});

test('what was added for the new entity stays', () => {
  const headers = received().append('Content-Encoding', 'br').set('ETag', '"2"');
  forgetBytes(headers, received(), new Set(['content-length']));
  const kept = ['content-encoding', 'etag', 'content-length', 'content-digest'].map((name) => headers.get(name));
  assert.deepEqual(kept, ['br', '"2"', '5', undefined]);
});

test('another coding leaves no strong tag', () => {
  for (const [tag, expected] of [['"1"', 'W/"1"'], ['W/"1"', 'W/"1"'], ['bare']]) {
    const headers = received(tag);
    forgetCoding(headers);
    assert.equal(headers.get('etag'), expected);
    headers.delete('etag');
    assert.deepEqual([...headers], [['Content-Type', 'text/html; charset=latin1']]);
  }
});
