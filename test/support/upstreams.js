import http2 from 'node:http2';
import net from 'node:net';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { ChunkPool, Client } from 'entity-stream';
import { splitLines } from '../../dist/headers/raw-lines.js';
import { ResponseParser } from '../../dist/http1/response-parser.js';
import { headOfFields } from '../../dist/http2/heads.js';
import { certificate } from './certificates.js';
import { allReturned } from './data.js';
import { listen, serve } from './sockets.js';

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
      if (pending === '' && pieces && !/^[A-Z]+ ([/*]|http:)/.test(bytes.toString('latin1', 0, 16)))
        return pieces.push(bytes);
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

/** An upstream of node:http2 that calls `onStream(stream, head)`, and a client for it. `limits` are the server's options. */
export async function streamed(t, onStream, { secure = false, limits, ...options } = {}) {
  const own = { maxSessionMemory: 1000, maxSendHeaderBlockLength: 1 << 20, ...limits };
  const made = secure ? http2.createSecureServer({ ...identity, ...own }) : http2.createServer(own);
  const sessions = [];
  made.on('session', (session) => sessions.push(session));
  made.on('stream', (stream, head, _, raw) =>
    onStream(
      stream.on('error', () => {}),
      head,
      raw,
    ),
  );
  const server = await listen(t, made, { scheme: secure ? 'https' : 'http' });
  const tls = secure ? { ca: authority.cert } : undefined;
  return { ...server, sessions, ...connect(t, server.url, { http2: true, tls, ...options }) };
}

/**
 * {@link scripted} in HTTP/2. A peer's `head` is put into HTTP/1.1, and the answer that it sends is put into frames. Its
 * `socket` stands for the stream, but ends or destroys the connection.
 */
async function scriptedInHttp2(t, script, options) {
  const peers = [];
  const accept = (stream, { ':method': method, ':path': path, ':authority': host }, raw) => {
    const tcp = upstream.sockets.find(({ remotePort }) => remotePort === stream.session.socket.remotePort);
    const lines = raw.map((name, i) => (i % 2 || name[0] === ':' ? '' : `${name}: ${raw[i + 1]}\r\n`));
    const head = `${method} ${path} HTTP/1.1\r\nHost: ${host}\r\n${lines.join('')}\r\n`;
    const pieces = [];
    stream.on('data', (bytes) => pieces.push(bytes));
    const send = framing(stream);
    const socket = {
      pause: () => (stream.pause(), socket),
      write: send,
      destroy: () => tcp.destroy(),
      end: (text = '') => send(text).then(() => setTimeout(() => tcp.destroy(), 5)),
      get destroyed() {
        return stream.closed && (stream.rstCode !== 0 || tcp.destroyed);
      },
    };
    const peer = { head, path, index: peers.length, socket, send };
    peers.push(Object.assign(peer, { body: () => Buffer.concat(pieces), reset: () => tcp.resetAndDestroy() }));
    return typeof script === 'string' ? send(script) : script(peer);
  };
  const upstream = await streamed(t, accept, options);
  return { ...upstream, peers };
}

/** A function that takes the text of an HTTP/1.1 answer in pieces, and sends it on `stream`. Broken text resets that. */
function framing(stream) {
  const parser = new ResponseParser(1 << 20);
  parser.begin(false);
  return async (text) => {
    if (stream.destroyed) return;
    const bytes = Buffer.from(text, 'latin1');
    let fault;
    try {
      parser.feed(bytes, bytes.length);
    } catch (error) {
      fault = error;
    }
    const { head } = parser;
    if (head !== undefined && !stream.headersSent) {
      const { 'transfer-encoding': isChunked, ...fields } = headOfFields(splitLines(head.lines));
      stream.respond(
        { ...fields, ':status': head.status },
        { endStream: !parser.hasBody, waitForTrailers: !!isChunked },
      );
      stream.on('wantTrailers', () => stream.sendTrailers(headOfFields(parser.takeTrailers())));
    }
    const piece = bytes.subarray(parser.bodyStart, parser.bodyEnd);
    if (parser.done) return void (parser.hasBody && stream.end(piece));
    if (piece.length > 0) await new Promise((resolve) => stream.write(piece, resolve));
    if (fault === undefined) return;
    if (head === undefined) stream.close(http2.constants.NGHTTP2_PROTOCOL_ERROR);
    else stream.destroy(fault);
  };
}

/**
 * Defines `suite` for each version that a client speaks. It gets that version's `scripted`, and `served`, which makes
 * an upstream of a listener, and `inHttp1` for a test that HTTP/2 has no case for. In HTTP/2, `maxConnections` also
 * allows one stream for each connection.
 */
export function inBothVersions(suite) {
  const served = async (t, listener, options) => {
    const server = await serve(t, listener);
    return { ...server, ...connect(t, server.url, options) };
  };
  const limited = (options) => ({
    limits: options?.maxConnections && { settings: { maxConcurrentStreams: 1 } },
    ...options,
  });
  describe('in HTTP/1.1', () => suite({ isHttp2: false, inHttp1: test, scripted, served }));
  describe('in HTTP/2', () =>
    suite({
      isHttp2: true,
      inHttp1() {},
      scripted: (t, script, options) => scriptedInHttp2(t, script, limited(options)),
      served: async (t, listener, options) => {
        const upstream = await streamed(t, () => {}, limited(options));
        upstream.server.on('request', listener);
        return upstream;
      },
    }));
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
