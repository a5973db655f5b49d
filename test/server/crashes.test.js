// A throw is injected at each place where the event loop calls back. It must fail its own exchange, and no other.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { ChunkBuffer } from '../../dist/buffer/chunk-buffer.js';
import { Connection } from '../../dist/client/connection.js';
import { Exchange } from '../../dist/client/exchange.js';
import { Pipe } from '../../dist/stream/pipe.js';
import { ServerConnection } from '../../dist/server/serve/connection.js';
import { ServerConnections } from '../../dist/server/serve/connections.js';
import { Http2Connection } from '../../dist/server/serve/http2/connection.js';
import { StreamResponder } from '../../dist/server/serve/http2/responder.js';
import { SocketResponder } from '../../dist/server/serve/responder.js';
import { gateway, HOSTS } from '../support/gateway.js';

const UPSTREAMS = {
  '/': (res) => res.end('ok'),
  '/late': (res) => setTimeout(() => res.end('ok'), 300),
  '/pieces': (res) =>
    res.writeHead(200, { 'content-type': 'text/plain' }).write('o', () => setTimeout(() => res.end('k'), 20)),
  '/closing': (res) => res.socket.end('HTTP/1.1 200 OK\r\n\r\nok'),
};

/** The entry, the method that throws once, the path that reaches it, whether it compresses, and the hosts that have it. */
const ENTRIES = [
  ['a connection to the upstream', Connection, 'writeQueued', '/'],
  ['a read from the upstream', Exchange, 'answered', '/'],
  ['the end of the upstream', Connection, 'ended', '/closing'],
  ["the client's clock", Connection, 'tick', '/late'],
  ["a pipe's flush", Pipe, 'transfer', '/pieces', false, /^handler|http2/],
  ['an accept', ServerConnections, 'acceptPlain', '/', false, /^serve on http$/],
  ['a read from the client', ServerConnection, 'received', '/', false, /^serve.*https?$/],
  ["the server's clock", ServerConnection, 'tick', '/late', false, /^serve.*https?$/],
  ['a queued write', SocketResponder, 'writeQueued', '/', false, /^serve.*https?$/],
  ["a stream's clock", StreamResponder, 'tick', '/late', false, /^serve on http2/],
  ["a stream's head", StreamResponder, 'writeHead', '/', false, /^serve on http2/],
  ["a session's clock", Http2Connection, 'tick', '/late', false, /^serve on http2/],
  ['the output of zlib', ChunkBuffer, 'write', '/pieces', true],
];

for (const host of HOSTS) {
  describe(host.name, () => {
    for (const [entry, { prototype }, method, path, compress = false, only = /./] of ENTRIES) {
      if (!only.test(host.name)) continue;
      test(`a throw in ${entry} fails that exchange alone`, async (t) => {
        const upstream = (req, res) => UPSTREAMS[req.url](res);
        const { ask, open } = await gateway(t, { ...host, upstream, options: { compress } });
        t.mock.method(process, 'emitWarning', () => {});
        const { mock } = t.mock.method(prototype, method, () => assert.fail('injected'), { times: 1 });

        const { upload, answer } = open(path, { headers: { 'accept-encoding': 'gzip' } });
        upload.end();
        const outcome = await answer.then(async ({ status, body }) => (await buffer(body), status)).catch(() => 'cut');
        assert.equal(mock.callCount(), 1);
        assert.ok([500, 502, 'cut'].includes(outcome), `it ended with ${outcome}`);
        assert.equal((await ask('/')).text, 'ok');
      });
    }
  });
}
