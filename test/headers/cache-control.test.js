import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatCacheControl } from '../../dist/headers/cache-control.js';

test('directives are written in the order given, without those that are off', () => {
  for (const [value, expected] of [
    [{ maxAge: 0, public: true, immutable: true }, 'max-age=0, public, immutable'],
    [{ private: true, noCache: true, noStore: true, noTransform: true }, 'private, no-cache, no-store, no-transform'],
    [{ mustRevalidate: true, proxyRevalidate: true }, 'must-revalidate, proxy-revalidate'],
    [{ mustUnderstand: true, noStore: false, maxAge: undefined }, 'must-understand'],
    [
      { sMaxAge: 1, staleWhileRevalidate: 2, staleIfError: 3 },
      's-maxage=1, stale-while-revalidate=2, stale-if-error=3',
    ],
    [{ private: ['Set-Cookie', 'X-User'], noCache: [] }, 'private="Set-Cookie, X-User", no-cache'],
    [{}, ''],
  ]) {
    assert.equal(formatCacheControl(value), expected);
  }
});

test('a string stands', () => {
  assert.equal(formatCacheControl('max-age=5, x-tier="edge"'), 'max-age=5, x-tier="edge"');
});

test('what cannot be written is refused by name', () => {
  for (const [value, message] of [
    ['no-store\r\nx: y', /one line/],
    [null, /object of directives/],
    [{ nostore: true }, /noStore.*not "nostore"/],
    [{ constructor: true }, /not "constructor"/],
    [{ public: true, private: true }, /both public and private/],
    [{ noStore: 'yes' }, /noStore must be a boolean/],
    [{ private: ['a", public'] }, /names of headers/],
    [{ noCache: 'a' }, /names of headers/],
    ...[-1, 0.5, NaN, 1e21, '1, public', true].map((maxAge) => [{ maxAge }, /maxAge must be a whole number/]),
  ]) {
    assert.throws(() => formatCacheControl(value), { name: 'TypeError', message });
  }
});
