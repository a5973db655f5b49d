import net from 'node:net';
import tls from 'node:tls';
import { ChunkPool, Client } from 'entity-stream';
import { certificate } from './certificates.js';
import { allReturned } from './data.js';
import { listen } from './sockets.js';

export const authority = certificate('Test authority');
export const identity = certificate('Test server', { issuer: authority, hosts: ['localhost', '127.0.0.1', '::1'] });

/** An answer with `body` and its length. */
export function sized(body = 'ok', headers = '', status = '200 OK') {
  return `HTTP/1.1 ${status}\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;
}

export const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';

/** A client for the test `t`, on a debug pool of its own that must be whole when the test ends. */
export function connect(t, url, { pool = new ChunkPool({ debug: true }), ...options } = {}) {
  const client = new Client(url, { pool, ...options });
  t.after(() => {
    client.destroy();
    return allReturned(pool);
  });
  return { client, pool };
}

/**
 * An upstream that calls `script(peer)` at the end of each request head, and a client for it. `script` may also be
 * the text of every answer. `peers` has one entry for each request, whose `body()` is all that has followed its head.
 * With `secure` it speaks TLS.
 */
export async function scripted(t, script, { secure = false, ...options } = {}) {
  const peers = [];
  const accept = (socket) => {
    const tcp = server.sockets.find(({ remotePort }) => remotePort === socket.remotePort).setNoDelay(true);
    const send = (text) => new Promise((resolve) => socket.write(text, 'latin1', resolve));
    let pending = '';
    let pieces;
    socket.on('error', () => {});
    socket.on('data', (bytes) => {
      if (pending === '' && pieces && !/^[A-Z]+ [/*]/.test(bytes.toString('latin1', 0, 12))) return pieces.push(bytes);
      pending += bytes.toString('latin1');
      const end = pending.indexOf('\r\n\r\n') + 4;
      if (end < 4) return;
      const own = (pieces = [Buffer.from(pending.slice(end), 'latin1')]);
      const head = pending.slice(0, end);
      const peer = { head, path: head.split(' ')[1], index: peers.length, socket, send };
      peers.push(Object.assign(peer, { body: () => Buffer.concat(own), reset: () => tcp.resetAndDestroy() }));
      pending = '';
      return typeof script === 'string' ? send(script) : script(peer);
    });
  };
  const server = secure
    ? await listen(t, tls.createServer(identity, accept), { scheme: 'https' })
    : await listen(
        t,
        net.createServer((socket) => process.nextTick(accept, socket)),
      );
  return {
    ...server,
    peers,
    ...connect(t, server.url, secure ? { tls: { ca: authority.cert }, ...options } : options),
  };
}

/** The origin of a loopback port that `server` has just stopped listening on. */
export async function stopped({ server, url }) {
  await new Promise((resolve) => server.close(resolve));
  return url;
}

/** The body of the answer to one request. */
export async function textOf(client, request) {
  return (await client.request(request)).text();
}

export const TRANSPORTS = [
  ['TCP', { secure: false }],
  ['TLS', { secure: true }],
];
