import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Client, HeaderMap, Request } from 'entity-stream';
import { Mount } from '../../dist/client/mount.js';
import { gateway, HOSTS } from '../support/gateway.js';

const ORIGIN = new URL('http://inside.test');

function rewritten(mount, name, value) {
  const headers = new HeaderMap([[name, value]]);
  new Mount(mount, ORIGIN).rewrite(headers);
  return headers.get(name);
}

for (const [mount, target, expected] of [
  ['/shop', '/shop', '/'],
  ['/shop/', '/shop/', '/'],
  ['/shop', '/shop?to=/../x', '/?to=/../x'],
  ['/shop', '/shop/shop/a%2Fb/.well-known/.../a..', '/shop/a%2Fb/.well-known/.../a..'],
  ['/v1/shop', '/v1/shop/cart', '/cart'],
  ['/', '/cart', '/cart'],
  ['/', '*', '*'],
  ...['/', '/shopping', '/Shop', '/shop;a', '/shop%2Fcart', '//shop', '*'].map((path) => ['/shop', path, 404]),
  ...[
    '/.',
    '/..',
    '/../a',
    '/./a',
    '/.%2E/a',
    '/..?a',
    '/..#a',
    '/..;/a',
    '/..%2fa',
    '/a%5c..%5Cb',
    '/a\\..\\b',
  ].flatMap((path) => [
    ['/shop', `/shop${path}`, 400],
    ['/', path, 400],
  ]),
]) {
  test(`under ${mount}, the target ${target} is ${expected}`, () => {
    const map = () => new Mount(mount, ORIGIN).targetFor(target);
    if (typeof expected === 'string') assert.equal(map(), expected);
    else assert.throws(map, { status: expected });
  });
}

for (const [mount, location, expected = location] of [
  ['/shop', '/', '/shop/'],
  ['/shop', '/caf\xc3\xa9?a=/../b#c', '/shop/caf\xc3\xa9?a=/../b#c'],
  ['/shop', 'HTTP://Inside.Test:80/cart', '/shop/cart'],
  ['/shop', 'http://inside.test?a', '/shop/?a'],
  ['/shop', '//inside.test/cart', '/shop/cart'],
  ['/shop', 'http:\\\\inside.test\\cart', '/shop/cart'],
  ['/shop', 'http:///user@inside.test/cart', '/shop/cart'],
  ['/shop', '/a/../../%2e%2e/admin', '/shop/admin'],
  ['/shop', 'http://inside.test//far.test', '/shop//far.test'],
  ['/', 'http://inside.test/cart', '/cart'],
  ['/', 'http://inside.test//far.test', '/.//far.test'],
  ['/', 'http://inside.test/\\far.test', '/./\\far.test'],
  ['/', 'http://inside.test/\t/far.test', '/./\t/far.test'],
  ['/', '/a/..//far.test', '/.//far.test'],
  ['/shop', 'https://inside.test/cart'],
  ['/shop', 'http://inside.test:81/cart'],
  ['/shop', 'http://inside.test.far.test/'],
  ['/shop', 'http://inside.test@far.test/'],
  ['/shop', 'http://[/'],
  ['/shop', '//far.test/'],
  ['/shop', '../cart'],
  ['/shop', ''],
]) {
  test(`under ${mount}, the location ${JSON.stringify(location)} is ${JSON.stringify(expected)}`, () => {
    for (const name of ['Location', 'content-location']) assert.equal(rewritten(mount, name, location), expected);
  });
}

test('a host outside ASCII is passed on, however often it is met', () => {
  // The URL.canParse of Node 20 and 22 accepts so short a one once it is optimised, and new URL never does.
  const headers = new HeaderMap(Array(1000).fill(['Location', 'http://\xc3\x96.fr/']));
  const mount = new Mount('/shop', ORIGIN);
  for (let round = 0; round < 20; round++) mount.rewrite(headers);
  assert.deepEqual(new Set(headers.getAll('location')), new Set(['http://\xc3\x96.fr/']));
});

for (const [name, value, expected = value, mount = '/shop'] of [
  ['Refresh', '5; url=http://inside.test/a?b;c', '5; url=/shop/a?b;c'],
  ['Refresh', '0;URL = "HTTP://Inside.Test:80" x', '0;URL = "/shop/" x'],
  ['refresh', ".5, ' //inside.test/a", ".5, '/shop/a"],
  ['Refresh', '1 http://inside.test/../a', '1 /shop/a'],
  ['Refresh', "1; url='http://inside.test/a'", "1; url=/joe's/a", "/joe's"],
  ['Refresh', '1; url=http://inside.test//far.test', '1; url=/.//far.test', '/'],
  ['Refresh', '1; url=/shop/a'],
  ['Refresh', '1; url=http://far.test/?url=http://inside.test/'],
  ['Refresh', '30'],
  ['Link', '<http://inside.test/a,b>;rel=next,< //inside.test >', '</shop/a,b>;rel=next,< /shop/ >'],
  ['link', '<a>; Anchor = "http://inside.test/#b"; rel=up', '<a>; Anchor = "/shop/#b"; rel=up'],
  ['Link', '<>; anchor=//inside.test/a, <//inside.test/b>', '<>; anchor=/shop/a, </shop/b>'],
  ['Link', '<a>; imagesrcset="//inside.test/1 1x,//inside.test/2 2x"', '<a>; imagesrcset="/shop/1 1x,/shop/2 2x"'],
  ['Link', '<a>; title="\\"<http://inside.test/>; anchor=//inside.test"; rel="http://inside.test/rel"'],
  ['Link', '</shop/a.css>; rel=preload, <https://inside.test/>, <http://[/>, <//far.test/>'],
]) {
  test(`under ${mount}, ${name}: ${value} is ${expected}`, () => assert.equal(rewritten(mount, name, value), expected));
}

for (const [mount, cookie, expected = cookie] of [
  ['/shop', 'a=1;PATH = / ;Odd', 'a=1;PATH = /shop ;Odd'],
  ['/$&', 'a=1; Path=/cart/', 'a=1; Path=/$&/cart/'],
  ['/shop', 'a=1; Path=/x; Path=/y', 'a=1; Path=/shop/x; Path=/shop/y'],
  ['/shop', 'a=1; domain=.Inside.Test; Secure', 'a=1; Secure'],
  ['/', 'a=1; Path=/; Domain=inside.test', 'a=1; Path=/'],
  ['/shop', '__Secure-a=1; Path=/', '__Secure-a=1; Path=/shop'],
  ['/shop', '__Host-a=1; Path=/; Secure'],
  ['/shop', 'path=/; XPath=/; Path=cart; Domain=test'],
  ['/shop', 'domain=inside.test'],
]) {
  test(`under ${mount}, the cookie ${cookie} is ${expected}`, () => {
    assert.equal(rewritten(mount, 'Set-Cookie', cookie), expected);
  });
}

test('a mount that is no plain path is a TypeError, and the request stays fresh', async () => {
  const request = Request.from(Buffer.from('order'), { method: 'POST', url: '/shop' });
  const paths = [
    '',
    'shop',
    '//',
    '/a//b',
    '/a?b',
    '/a#b',
    '/a;b',
    '/a b',
    '/a\\b',
    '/é',
    '/%',
    '/..',
    '/a/%2e/',
    '/a\n',
  ];
  for (const mount of [...paths, null, true, ['/shop']]) {
    await assert.rejects(new Client(ORIGIN).forward(request, { mount }), { name: 'TypeError', message: /^mount must/ });
  }
  assert.equal(await request.text(), 'order');
});

function redirect(req, res) {
  const fields = ['Set-Cookie', 'a=1; Path=/', 'LOCATION', `http://${req.headers.host}/login`, 'set-cookie', 'b=2'];
  req.pipe(res.writeHead(303, [...fields, 'X-Target', req.url]));
}

for (const host of HOSTS) {
  test(`${host.name} serves an application under a prefix, and sends nothing else to it`, async (t) => {
    const respond = (request, client) => client.forward(request, { mount: '/shop' });
    const { ask, origin } = await gateway(t, { ...host, upstream: redirect, respond });
    const refused = await ask('/other', { body: 'order' });
    assert.deepEqual([refused.status, JSON.parse(refused.text).detail], [404, 'Nothing is served at this path.']);
    assert.equal((await ask('/shop/..%2fadmin')).status, 400);
    assert.equal(origin.sockets.length, 0);

    const { headers, text } = await ask('/shop/cart?id=1', { body: 'order' });
    assert.deepEqual(
      [headers['x-target'], headers.location, headers['set-cookie'], text],
      ['/cart?id=1', '/shop/login', ['a=1; Path=/shop', 'b=2'], 'order'],
    );
  });
}

test('a mount goes with path, entity and an absolute target, and keeps the order and spelling of fields', async (t) => {
  const { client } = await gateway(t, { upstream: redirect });
  for (const [options, target, body] of [
    [{}, '/cart', ''],
    [{ path: '/shop/v2', entity: 'new' }, '/shop/v2', 'new'],
  ]) {
    const request = Request.from(null, { method: 'POST', url: 'http://gateway.test/shop/cart' });
    const answer = await client.forward(request, { mount: '/shop', ...options });
    assert.deepEqual([...answer.headers].slice(0, 4), [
      ['Set-Cookie', 'a=1; Path=/shop'],
      ['LOCATION', '/shop/login'],
      ['set-cookie', 'b=2'],
      ['X-Target', target],
    ]);
    assert.equal(await answer.text(), body);
  }
});

test('a redirect to a Host that was sent in place of the origin stays under the prefix', async (t) => {
  const upstream = (req, res) =>
    res.writeHead(302, { location: `${req.url.slice(1)}://${req.headers.host}/login` }).end();
  const respond = (request, client) => client.forward(request, { mount: '/shop', headers: { host: 'shop.test' } });
  const { ask } = await gateway(t, { upstream, respond });
  assert.equal((await ask('/shop/http')).headers.location, '/shop/login');
  assert.equal((await ask('/shop/https')).headers.location, 'https://shop.test/login');
});
