// node:http gives up a connection at any request that offers an upgrade. A WebSocket handshake is then served by the
// code of serve(), and every other request is handed back to the server without its offer.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { http } from '../../base/node-http.ts';
import type { Socket } from 'node:net';
import { Duplex, Readable } from 'node:stream';
import { currentContext } from '../../base/context.ts';
import { sameName } from '../../headers/header-map.ts';
import { isHandshake } from '../../http1/request-head.ts';
import { KEEP_ALIVE_PROBE_MS, plainSocketOf, reset } from '../../http1/socket.ts';
import type { Application } from '../../server/options.ts';
import { Peer } from '../../server/peer.ts';
import { publishRefusal } from '../../server/refusals.ts';
import { ServerConnections } from '../../server/serve/connections.ts';
import { configOf } from '../../server/serve/options.ts';
import { formatRefusal } from '../../server/serve/response-head.ts';
import { peerOf } from './closing.ts';
import { headerCountRefusal } from './refusals.ts';
import { uploadLength } from './request-body.ts';

/** A listener for the `'upgrade'` event of `node:http`. */
type UpgradeListener = (req: IncomingMessage, socket: Duplex, head: Buffer) => void;

type NodeServer = EventEmitter & { readonly listening: boolean };
type ServerSocket = Socket & { server: NodeServer; _httpMessage?: ServerResponse | null };

/** What a server does with a new connection. Emitting `'connection'` would tell the program's own listeners again. */
const readRequests = (http as unknown as { _connectionListener: (socket: Duplex) => void })._connectionListener;

/** From Node 26 on, the body of such a request comes through `req`. Before, it is left on the socket. */
const PARSES_BODY = Number(process.versions.node.split('.')[0]) >= 26;
/** The server has already held the head to its own limit. */
const CONFIG = configOf({ maxHeadSize: Number.MAX_SAFE_INTEGER });

export function upgradeListener(application: Application): UpgradeListener {
  const byServer = new WeakMap<NodeServer, ServerConnections>();

  function connectionsOf(server: NodeServer): ServerConnections {
    let connections = byServer.get(server);
    if (connections === undefined) {
      // A server's close() tells nobody, and would wait for the tunnels for ever.
      const wasListening = server.listening;
      connections = new ServerConnections(application, CONFIG, () => wasListening && !server.listening);
      byServer.set(server, connections);
    }
    return connections;
  }

  return function upgrade(req, stream, head) {
    const socket = req.socket as ServerSocket;
    stream.on('error', ignore);
    const context = currentContext();
    afterEarlierAnswers(socket, () => {
      socket.setTimeout(0);
      const refusal = headerCountRefusal(req);
      if (refusal !== undefined) {
        publishRefusal(refusal, peerOf(req));
        return void stream.end(formatRefusal(refusal, false), 'latin1', () => stream.destroy());
      }
      const { connection, upgrade } = req.headers;
      const offer = { connection, upgrade };
      if (!isHandshake(req.method!, req.httpVersion === '1.0', uploadLength(req), offer)) {
        return serveAsUsual(req, stream, head);
      }
      socket.setKeepAlive(true, KEEP_ALIVE_PROBE_MS);
      connectionsOf(socket.server).adopt(socket, Buffer.concat([headOf(req, true), head]), context);
    });
  };
}

function ignore(): void {}

/** The event does not wait for the answers to pipelined requests, which would be mixed with what is written next. */
function afterEarlierAnswers(socket: ServerSocket, next: () => void): void {
  if (socket.destroyed) return;
  const earlier = socket._httpMessage;
  if (!earlier) return next();
  // The server no longer tells that response when the socket has drained, or when the client has ended its side.
  const drained = (): unknown => earlier.emit('drain');
  const ended = (): unknown => socket.destroy();
  socket.on('drain', drained).on('end', ended).read(0);
  earlier.once('close', () => afterEarlierAnswers(socket.off('drain', drained).off('end', ended), next));
}

/** The head of `req` as bytes again. Without its offer it is the connection's last, which is handed back only once. */
function headOf({ method, url, httpVersion, rawHeaders }: IncomingMessage, keepsOffer: boolean): Buffer {
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let i = 0; i < rawHeaders.length; i += 2) {
    if (keepsOffer || !sameName(rawHeaders[i]!, 'upgrade')) text += `${rawHeaders[i]}: ${rawHeaders[i + 1]}\r\n`;
  }
  return Buffer.from(`${text}${keepsOffer ? '' : 'Connection: close\r\n'}\r\n`, 'latin1');
}

/** Has the server read the request again, so that it passes every middleware as others do. */
function serveAsUsual(req: IncomingMessage, stream: Duplex, rest: Buffer): void {
  const socket = req.socket as ServerSocket;
  const head = headOf(req, false);
  if (!PARSES_BODY || uploadLength(req) === 0) {
    socket.unshift(Buffer.concat([head, rest]));
    return readRequests.call(socket.server, socket);
  }
  const readable = Readable.from(replay(head, req, stream), { objectMode: false });
  readRequests.call(socket.server, Object.assign(Duplex.from({ readable, writable: stream }), standInFor(socket)));
}

/** What makes a stream pass for `socket`, to the application and to {@link reset}. */
function standInFor(socket: Socket): object {
  const { remoteAddress, remotePort, localAddress, localPort } = socket;
  const { tls } = new Peer(socket);
  const secure = tls && {
    ...tls,
    encrypted: true,
    getPeerX509Certificate: () => tls.certificate,
    _parent: plainSocketOf(socket),
  };
  return { remoteAddress, remotePort, localAddress, localPort, ...secure, resetAndDestroy: () => reset(socket) };
}

/** The bytes of a connection from the head of `req` on, with the body that Node has parsed framed again. */
async function* replay(head: Buffer, req: IncomingMessage, stream: Duplex): AsyncIterable<unknown> {
  const isChunked = uploadLength(req) < 0;
  // The server does not tell this request that its client has left.
  req.socket.once('end', () => req.complete || req.destroy()).once('close', () => req.complete || req.destroy());
  yield head;
  for await (const piece of req as AsyncIterable<Buffer>) {
    yield* isChunked ? [`${piece.length.toString(16)}\r\n`, piece, '\r\n'] : [piece];
  }
  if (isChunked) yield '0\r\n\r\n';
  // Only so that the client's end is noticed.
  yield* stream.iterator({ destroyOnReturn: false });
}
