import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap } from 'entity-stream';
import { endToEndFields } from '../../dist/headers/hop-by-hop.js';

test('framing and hop-by-hop headers stop, and the rest keep their order, spelling and repeats', () => {
  const stopped =
    'Content-Length Transfer-Encoding TRAILER Expect Connection Keep-Alive Proxy-Authenticate Proxy-Authorization Proxy-Connection TE Upgrade HTTP2-Settings';
  const long = 'Strict-Transport-Security';
  const headers = new HeaderMap([
    ['Set-Cookie', 'a'],
    ...stopped.split(' ').map((name) => [name, 'keep-alive']),
    [long, 'te'],
    ['set-cookie', 'b'],
  ]);
  assert.deepEqual(endToEndFields(headers), ['Set-Cookie', 'a', long, 'te', 'set-cookie', 'b']);
});

test('what Connection names stops, wherever it stands', () => {
  const headers = new HeaderMap({ 'X-A': '1', Connection: ['close,,\tx-a ', 'X-B'], 'x-b': ['1', '2'], 'X-C': 'x-a' });
  assert.deepEqual(endToEndFields(headers), ['X-C', 'x-a']);
});

test('a peer cannot have a header dropped that this program has set, in a copy either', () => {
  const headers = new HeaderMap({ Connection: 'X-User', 'X-User': 'forged' }).set('x-user', 'checked');
  assert.deepEqual(endToEndFields(new HeaderMap(headers)), ['x-user', 'checked']);
});

test('this program can set a hop-by-hop header, but not the framing', () => {
  const headers = new HeaderMap()
    .set('Connection', 'close')
    .set('Content-Length', 1)
    .set('Transfer-Encoding', 'chunked');
  assert.deepEqual(endToEndFields(headers), ['Connection', 'close']);
});
