import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fromFetch, fromNodeRequest, fromNodeResponse, problemOf, send } from 'entity-stream';
import { answering } from '../../support/answers.js';
import { eventually } from '../../support/data.js';
import { STYLES } from '../../support/gateway.js';
import { listen } from '../../support/sockets.js';
import { scripted, sized } from '../../support/upstreams.js';

const MANY = 'a: b\r\n'.repeat(1100);

/** A client's socket to a node:http server with `options`, and all that comes back on it. */
async function dial(t, options, listener) {
  const { port } = await listen(t, http.createServer(options, listener));
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  t.after(() => socket.destroy());
  const line = { socket, heard: '' };
  socket.on('data', (bytes) => (line.heard += bytes));
  return line;
}

for (const [style, listenerOf] of Object.entries(STYLES)) {
  test(`an upload that was accepted early may pause for longer than keepAliveTimeout, with ${style}`, async (t) => {
    const { client, peers } = await scripted(t, sized('', '', '202 Accepted'));
    const listener = listenerOf((request) => client.forward(request), { onError: assert.fail });
    const line = await dial(t, { keepAliveTimeout: 1 }, listener);
    line.socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\nhello');
    await eventually(() => line.heard.includes(' 202 '));
    // Node adds a second to the time that it was given.
    await sleep(1200);
    line.socket.write('world');
    await eventually(() => String(peers[0].body()) === 'helloworld');
    await once(line.socket, 'close');
  });
}

const BRIEF = { requestTimeout: 300, headersTimeout: 300, connectionsCheckingInterval: 20 };
for (const [name, answer, respond] of [
  ['forwarded', () => {}, (request, client) => client.forward(request)],
  ['accepted early', sized('', '', '202 Accepted'), (request, client) => client.forward(request)],
  ['read', () => {}, (request) => request.text()],
]) {
  test(`onError hears once that requestTimeout has ended an upload that was ${name}`, async (t) => {
    const { client } = await scripted(t, answer);
    const errors = [];
    const listener = STYLES.handler((request) => respond(request, client), { onError: (error) => errors.push(error) });
    const line = await dial(t, BRIEF, listener);
    line.socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\nhello');
    await eventually(() => line.socket.destroyed && errors.length > 0);
    assert.deepEqual(
      errors.map(({ status, code }) => [status, code]),
      [[408, 'ERR_REQUEST_TIMEOUT']],
    );
    assert.match(errors[0].message, /requestTimeout/);
  });
}

for (const [status, lines] of [
  [400, 'Host: b\r\n'],
  [431, MANY],
]) {
  test(`what handler answers with ${status} is not forwarded from a framework either`, async (t) => {
    const { client, sockets } = await scripted(t, sized());
    const listener = async (req, res) => send(await client.forward(fromNodeRequest(req)).catch(problemOf), res);
    const line = await dial(t, {}, listener);
    line.socket.write(`PUT / HTTP/1.1\r\nHost: a\r\n${lines}Content-Length: 5\r\n\r\nhello`);
    await once(line.socket, 'close');
    assert.deepEqual([Number(line.heard.slice(9, 12)), sockets.length], [status, 0]);
  });
}

test('a fetch Request with two hosts is not forwarded', async (t) => {
  const { client } = await scripted(t, sized());
  const request = new Request('http://a.test/', {
    headers: [
      ['host', 'a.test'],
      ['host', 'b.test'],
    ],
  });
  await assert.rejects(client.forward(fromFetch(request)), { status: 400 });
});

test('an answer that has lost headers in node:http is not read without them', async (t) => {
  const { url } = await answering(t, sized('coded', `${MANY}Content-Encoding: gzip\r\n`));
  const read = async () => fromNodeResponse((await once(http.get(url), 'response'))[0]).text();
  // Later versions of Node refuse it themselves.
  await assert.rejects(read, { code: /ERR_UPSTREAM_PROTOCOL|HPE_HEADER_OVERFLOW/ });
});
