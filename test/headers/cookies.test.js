import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatSetCookie, parseCookies, parseSetCookie } from '../../dist/headers/cookies.js';
import { MAX_LIST_ENTRIES } from '../../dist/headers/list.js';

const plain = { name: 'a', value: '1' };
const expires = new Date('2031-02-03T04:05:06Z');

test('every attribute is written and read', () => {
  const scope = { domain: 'shop.test', path: '/cart', expires, maxAge: 60 };
  const cookie = { ...plain, ...scope, secure: true, httpOnly: true, sameSite: 'None', partitioned: true };
  const text =
    'a=1; Domain=shop.test; Path=/cart; Expires=Mon, 03 Feb 2031 04:05:06 GMT; Max-Age=60; Secure; HttpOnly; ' +
    'SameSite=None; Partitioned';
  assert.equal(formatSetCookie(cookie), text);
  assert.deepEqual(parseSetCookie(text), cookie);
});

for (const [rule, text, expected] of [
  ['blanks and stray separators are passed over', ' a = 1 ;; SECURE=no ;', { secure: true }],
  ['a value keeps its quotes, escapes and equals signs', 'a="%20=="', { value: '"%20=="' }],
  ['a value may be empty', 'a=', { value: '' }],
  ['a semicolon ends a value even between quotes', 'a="1; HttpOnly; "', { value: '"1', httpOnly: true }],
  ['a domain loses its dot and its case', 'a=1; domain=.Shop.TEST; Domain=', { domain: 'shop.test' }],
  ['the last attribute counts', 'a=1; Path=/a; Path=/b; SameSite=None; samesite=LAX', { path: '/b', sameSite: 'Lax' }],
  ['a bad path or sameSite means the default', 'a=1; Path=/a; Path=b; SameSite=Lax; SameSite=x', {}],
  ['a bad lifetime is passed over', 'a=1; Max-Age=5; Max-Age=1e3; Expires=0', { maxAge: 5 }],
  ['a negative lifetime is over', 'a=1; Max-Age=-1', { maxAge: 0 }],
  ['a huge lifetime stays an integer', `a=1; Max-Age=${'9'.repeat(400)}`, { maxAge: Number.MAX_SAFE_INTEGER }],
  ['unknown attributes are left out', 'a=1; Priority=High; __proto__=x; name=b', {}],
]) {
  test(rule, () => assert.deepEqual(parseSetCookie(text), { ...plain, ...expected }));
}

test('a header with no name or with a control is no cookie', () => {
  for (const text of ['', 'a', '=1', '; a=1', 'a; Path=/', 'a=1\0']) assert.equal(parseSetCookie(text), undefined);
});

test('Expires is read as browsers read it', () => {
  for (const [text, date] of [
    ['Mon, 03-Feb-2031 04:05:06 GMT', expires],
    ['Monday, 03-Feb-31 04:05:06 GMT', expires],
    ['Mon Feb 03 2031 04:05:06 GMT+0000 (UTC)', expires],
    ['4:5:6 3rd February 2031', expires],
    ['Thu, 01-Jan-70 00:00:00 GMT', new Date(0)],
    ['Mon, 30 Feb 2031 04:05:06 GMT', undefined],
    ['Mon, 03 Feb 1600 04:05:06 GMT', undefined],
    ['Mon, 03 Feb 2031', undefined],
  ]) {
    assert.deepEqual(parseSetCookie(`a=1; Expires=${text}`).expires, date, text);
  }
});

test("the first of a request's cookies with one name counts, and names are plain data", () => {
  const cookies = parseCookies('a=1;A="2"; a=3;; flag; =4; __proto__=x=y, z; e=');
  assert.deepEqual([...cookies.keys()], ['a', 'A', '__proto__', 'e']);
  assert.deepEqual([...cookies.values()], ['1', '"2"', 'x=y, z', '']);
});

test('cookies past the limit are ignored', () => {
  const header = Array.from({ length: MAX_LIST_ENTRIES + 1 }, (_, i) => `c${i}=1`).join('; ');
  assert.equal(parseCookies(header).size, MAX_LIST_ENTRIES);
});

test('attributes that are off are not written, and a lifetime of 0 is', () => {
  assert.equal(formatSetCookie({ ...plain, secure: false, path: undefined, maxAge: 0 }), 'a=1; Max-Age=0');
});

for (const [field, values] of Object.entries({
  name: ['', 'a b', 'a=b', 'a;b', undefined],
  value: ['a; Secure', 'a\r\nb', 'a b', 'a,b', '"', '"a', 'a\\', 'é', 1, 'x'.repeat(4096)],
  domain: ['', '.', 'a.test; Secure', 'é.test', 'a.test:80', 'a'.repeat(1025), 1],
  path: ['', 'a', '/; Secure', '/\n', '/é', '/a ', '/'.repeat(1025)],
  expires: [new Date(NaN), new Date('1600-01-01'), 0],
  maxAge: [-1, 1.5, NaN, Infinity, '1'],
  sameSite: ['lax', 'Lax; Secure', true],
})) {
  test(`a cookie is refused if it cannot carry its ${field}`, () => {
    for (const value of values) assert.throws(() => formatSetCookie({ ...plain, [field]: value }), TypeError);
  });
}

test('a refused value is not shown', () => {
  assert.throws(
    () => formatSetCookie({ name: 'a', value: 'hunter 2' }),
    ({ message }) => !message.includes('hunter'),
  );
});

test('a cookie that browsers would drop is refused', () => {
  for (const fields of [{ sameSite: 'None' }, { partitioned: true }, { name: '__Secure-a' }, { name: '__host-a' }]) {
    assert.throws(() => formatSetCookie({ ...plain, ...fields }), /secure: true/);
  }
  const host = { name: '__Host-a', value: '1', secure: true, path: '/' };
  assert.equal(formatSetCookie(host), '__Host-a=1; Path=/; Secure');
  assert.throws(() => formatSetCookie({ ...host, path: '/a' }), /no domain/);
  assert.throws(() => formatSetCookie({ ...host, domain: 'a.test' }), /no domain/);
});
