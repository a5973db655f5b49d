import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { ChunkPool, Client, fromNodeRequest, handler, send, serve as serveRequests } from 'entity-stream';
import { PUBLIC_ONLY } from '../../dist/server/serve/accept.js';
import { allReturned, eventually, settled } from './data.js';
import { listen, serve, withBody } from './sockets.js';

export const PROTOCOLS = ['http', 'https', 'http2'];

const hostsOf = (style, protocols) =>
  protocols.map((protocol) => ({ style, protocol, name: `${style} on ${protocol}` }));

/** `serve`, also with the fallback that it takes where Node does not let an accepted socket read into the pool. */
export const SERVE_HOSTS = [...hostsOf('serve', ['http', 'https']), ...hostsOf('serve-fallback', ['http'])];
/** Every way to run an application's function. Each is a part of the setup of {@link gateway}. */
export const HOSTS = [...hostsOf('handler', PROTOCOLS), ...SERVE_HOSTS, ...hostsOf('serve', ['http2'])];
export const HTTP1_HOSTS = HOSTS.filter(({ protocol }) => protocol !== 'http2');
/** Those, and `send` in a framework. */
export const HOSTS_AND_SEND = [...HOSTS, ...hostsOf('send', PROTOCOLS)];

// A shared key gives real TLS with no certificate.
const psk = Buffer.alloc(32, 7);
const TLS = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2' };
export const TLS_SERVER = { ...TLS, pskCallback: () => psk };
export const TLS_CLIENT = {
  ...TLS,
  pskCallback: () => ({ psk, identity: 'test' }),
  checkServerIdentity: () => undefined,
};

const SERVERS = {
  http: () => http.createServer(),
  https: () => https.createServer(TLS_SERVER),
  http2: () => http2.createServer(),
};

/** The two ways to serve under Node's servers. The second never closes its request, as most routes of a framework would not. */
export const STYLES = {
  handler,
  send: (respond, options) => async (req, res) => {
    try {
      await send(await respond(fromNodeRequest(req, options)), res, options);
    } catch (error) {
      options.onError(error);
      res.destroy();
    }
  },
};

/**
 * A gateway for the test `t`, on a debug pool that must be whole when the test ends. By default it forwards to a
 * node:http server with the listener `upstream`. `respond` gets the request and the client of that server.
 */
export async function gateway(t, setup) {
  const { protocol = 'http', style = 'handler', upstream, respond } = setup;
  const pool = new ChunkPool({ debug: true, ...setup.pool });
  t.after(() => allReturned(pool));
  const origin = upstream && (await serve(t, upstream));
  const client = origin && new Client(origin.url, { pool, ...setup.clientOptions });
  t.after(() => client?.destroy());

  const errors = [];
  const route = (request) => (respond ? respond(request, client) : client.forward(request));
  const options = { pool, onError: (error) => errors.push(error), ...setup.options };
  const start = style.startsWith('serve') ? startServe : startNode;
  const { url, port, sockets, server } = await start(t, { ...setup, protocol, style }, route, options);

  let session;
  t.after(() => session?.destroy());
  const open = (path = '/', request = {}) => {
    if (protocol !== 'http2') return openHttp1(url + path, request);
    if (session?.destroyed !== false) session = http2.connect(url).on('error', () => {});
    return openHttp2(session, path, request);
  };
  const ask = async (path, { body, ...request } = {}) => {
    const { upload, answer } = open(path, { method: body ? 'POST' : 'GET', ...request });
    upload.end(body);
    const head = await answer;
    const bytes = await buffer(head.body);
    return withBody(head, bytes);
  };
  const connect = (more) => rawClient(t, protocol, { port, host: '127.0.0.1', ...more });
  return { pool, client, origin, errors, server, sockets, url, port, open, ask, connect };
}

async function startNode(t, { protocol, style, event, listener }, route, options) {
  const serving = listener ?? STYLES[style](route, options);
  const server = SERVERS[protocol]().on('request', serving);
  if (event) server.on(event, event === 'upgrade' ? serving.upgrade : serving);
  return listen(t, server, { scheme: protocol === 'https' ? 'https' : 'http' });
}

async function startServe(t, { protocol, style }, route, options) {
  const server = await serveRequests(route, {
    ...(protocol === 'https' && { tls: TLS_SERVER }),
    http2: protocol === 'http2',
    ...(style === 'serve-fallback' && { [PUBLIC_ONLY]: true }),
    ...options,
  });
  t.after(() => server.destroy());
  return { server, url: server.url, port: Number(new URL(server.url).port) };
}

function openHttp1(url, options) {
  const upload = (url.startsWith('https') ? https : http).request(url, { agent: false, ...TLS_CLIENT, ...options });
  const answer = once(upload, 'response').then(([res]) => ({
    status: res.statusCode,
    headers: res.headers,
    rawHeaders: res.rawHeaders,
    body: res.on('error', () => {}),
  }));
  answer.catch(() => {});
  return { upload: upload.on('error', () => {}), answer, leave: () => upload.destroy() };
}

function openHttp2(session, path, { method = 'GET', headers }) {
  const aborter = new AbortController();
  const upload = session.request({ ':path': path, ':method': method, ...headers }, { signal: aborter.signal });
  const answer = once(upload, 'response').then(([head, , rawHeaders]) => ({
    status: head[':status'],
    headers: head,
    rawHeaders,
    body: upload.iterator({ destroyOnReturn: false }),
  }));
  answer.catch(() => {});
  return { upload: upload.on('error', () => {}), answer, leave: () => aborter.abort() };
}

/** A socket that collects what it receives as Latin-1 in `text`. `closed` resolves to the code of its error, if any. */
function rawClient(t, protocol, options) {
  const tcp = net.connect(options);
  const socket = protocol === 'https' ? tls.connect({ socket: tcp, ...TLS_CLIENT }) : tcp;
  t.after(() => socket.destroy());
  let code;
  const raw = {
    socket,
    text: '',
    reset: () => tcp.resetAndDestroy(),
    closed: new Promise((resolve) => socket.on('close', () => resolve(code))),
    write: (data) => new Promise((resolve) => socket.write(data, 'latin1', resolve)),
    until: (pattern) => eventually(() => pattern.test(raw.text), `the client receives ${pattern}`),
  };
  socket.on('data', (piece) => (raw.text += piece.toString('latin1'))).on('error', (error) => (code = error.code));
  return raw;
}

/** The values of the header `name`, one for each field. */
export function fieldsOf({ rawHeaders }, name) {
  return rawHeaders.filter((_, i) => i % 2 === 1 && rawHeaders[i - 1].toLowerCase() === name);
}

/**
 * Writes `total` bytes to `sink` as fast as it takes them. `stalled()` gives the count once that stops rising, and
 * `finish(more)` makes the flood end `more` bytes from now, and gives its new total.
 */
export function flood(sink, total) {
  const piece = Buffer.alloc(64 * 1024, 'x');
  let written = 0;
  const pump = () => {
    while (written < total) {
      written += piece.length;
      if (!sink.write(piece)) return void sink.once('drain', pump);
    }
    sink.end();
  };
  pump();
  return { stalled: () => settled(() => written), finish: (more) => (total = written + more) };
}

/** The count of bytes in `source`. */
export async function sizeOf(source) {
  let size = 0;
  for await (const piece of source) size += piece.length;
  return size;
}
