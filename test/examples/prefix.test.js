import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { WebSocket } from 'ws';
import { ask } from '../support/sockets.js';
import { runExample } from './program.js';

test('a visitor is led through the login to the page, and never leaves the prefix', async (t) => {
  const { url } = await runExample(t, 'prefix');
  const visited = [];
  const headers = {};
  let answer;
  for (let path = '/chat'; path !== undefined && visited.length < 10; path = answer.headers.location) {
    answer = await ask(url + path, { headers });
    const [cookie] = answer.headers['set-cookie'] ?? [];
    if (cookie) headers.cookie = cookie.split(';')[0];
    visited.push([path, answer.status, cookie]);
  }
  assert.deepEqual(visited, [
    ['/chat', 307, undefined],
    ['/chat/', 302, undefined],
    ['/chat/login', 303, 'user=guest; Path=/chat; HttpOnly'],
    ['/chat/', 200, undefined],
  ]);
  assert.match(answer.text, /<title>Chat/);
  assert.equal((await ask(`${url}/login`)).status, 404);
});

test("the origin's address is replaced in pages and styles, whatever a browser asks for, and nowhere else", async (t) => {
  const { url } = await runExample(t, 'prefix');
  const get = async (path, more) => {
    const headers = { cookie: 'user=guest', 'accept-encoding': 'gzip, deflate, br, zstd;q=0.1', ...more };
    const answer = await fetch(`${url}/chat${path}`, { headers });
    return `${answer.status} ${await answer.text()}`;
  };
  for (const more of [{}, { range: 'bytes=0-40' }]) {
    assert.match(await get('/', more), /^200 .*href="\/chat\/style.css"/s);
    assert.match(await get('/style.css', more), /^200 .*url\(\/chat\/logo.svg\)/);
  }
  assert.match(await get('/logo.svg'), /^200 .*<!-- http:\/\/127/);
  assert.equal(await get('/logo.svg', { range: 'bytes=0-3' }), '206 <svg');
});

test('the WebSocket passes with its cookie, and is refused without it', async (t) => {
  const { url } = await runExample(t, 'prefix');
  const socket = new WebSocket(`${url}/chat/socket`, { headers: { cookie: 'user=guest' } });
  await once(socket, 'open');
  socket.send('hello');
  assert.equal(String((await once(socket, 'message'))[0]), 'guest: hello');
  socket.close(1000);
  assert.equal((await once(socket, 'close'))[0], 1000);
  await assert.rejects(once(new WebSocket(`${url}/chat/socket`), 'open'), /401/);
});
