import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { eventually, noise, withPool } from './data.js';
import { listen, serve } from './sockets.js';

/** A server that answers a request with `text`, one character a byte, and then calls `after` with the socket. */
export function answering(t, text, after = (socket) => socket.end()) {
  const reply = (socket) => socket.once('data', () => socket.write(text, 'latin1', () => after(socket)));
  return listen(t, net.createServer(reply));
}

/**
 * What holds for every adapter of another client's answers.
 *
 * @param get - `(t, url, method, options)`, which resolves to a Response.
 */
export function answerContract(name, get) {
  const rule = (title, check) =>
    test(`${name}: ${title}`, (t) =>
      withPool((pool) => check(t, ({ url }, method = 'GET', more) => get(t, url, method, { pool, ...more }))));

  rule('status, repeated headers and bytes outside ASCII arrive unchanged', async (t, ask) => {
    const disposition = 'attachment; filename="caf\xc3\xa9 \xe9.txt"';
    const fields = `Content-Length: 2\r\nSet-Cookie: a=1\r\nContent-Disposition: ${disposition}\r\nSet-Cookie: b=2`;
    const response = await ask(await answering(t, `HTTP/1.1 201 Made\r\n${fields}\r\n\r\nok`));
    assert.deepEqual([response.status, response.reason, response.length], [201, 'Made', 2]);
    assert.deepEqual(response.headers.getAll('set-cookie'), ['a=1', 'b=2']);
    assert.equal(response.headers.get('content-disposition'), disposition);
    assert.equal(await response.text(), 'ok');
  });

  rule('a large body passes byte for byte, and is not fetched ahead of its reader', async (t, ask) => {
    const body = noise(4 << 20);
    const stream = (await ask(await serve(t, (_, res) => res.end(body)))).stream();
    const pieces = [];
    for await (const piece of stream) {
      pieces.push(piece);
      await new Promise(setImmediate);
      assert.ok(stream.available() <= 256 * 1024);
    }
    assert.ok(Buffer.concat(pieces).equals(body));
  });

  rule('a coded body is decoded once', async (t, ask) => {
    const server = await serve(t, (_, res) => res.setHeader('content-encoding', 'gzip').end(gzipSync('[1]')));
    assert.deepEqual(await (await ask(server)).json(), [1]);
  });

  rule('the options reach the response', async (t, ask) => {
    const response = await ask(await serve(t, (_, res) => res.end('12345')), 'GET', { maxEntitySize: 4 });
    await assert.rejects(response.text(), { code: 'ERR_ENTITY_TOO_LARGE' });
  });

  for (const [method, status, length] of [
    ['HEAD', 200, 5],
    ['GET', 204, undefined],
    ['GET', 304, undefined],
    ['GET', 200, 0],
  ]) {
    rule(`a ${status} to ${method} with length ${length} has no entity`, async (t, ask) => {
      const headers = length === undefined ? {} : { 'content-length': length };
      const response = await ask(await serve(t, (_, res) => res.writeHead(status, headers).end()), method);
      assert.deepEqual([response.getEntity(), response.length], [null, length]);
    });
  }

  for (const [how, rest, cut] of [
    ['short of its length', 'Content-Length: 9\r\n\r\nabc', 'end'],
    ['short of its last chunk', 'Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n', 'end'],
    ['by a reset', 'Content-Length: 9\r\n\r\nabc', 'resetAndDestroy'],
  ]) {
    rule(`a body cut ${how} is truncated`, async (t, ask) => {
      const server = await answering(t, `HTTP/1.1 200 OK\r\n${rest}`, () => {});
      const response = await ask(server);
      server.sockets[0][cut]();
      await assert.rejects(response.text(), { name: 'ProcessingError', code: 'ERR_ENTITY_TRUNCATED' });
    });
  }

  rule('closing rejects a waiting read and ends the request', async (t, ask) => {
    const server = await serve(t, (_, res) => res.write('abc'));
    const response = await ask(server);
    await eventually(() => response.stream().available() === 3);
    const closed = once(server.sockets[0], 'close');
    const reading = response.text();
    response.close();
    await assert.rejects(reading, { code: 'ERR_ENTITY_CLOSED' });
    await closed;
  });
}
