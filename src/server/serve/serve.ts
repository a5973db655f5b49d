import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { checkType } from '../../base/arguments.ts';
import { contain } from '../../base/contain.ts';
import { KEEP_ALIVE_PROBE_MS } from '../../http1/socket.ts';
import type { Request } from '../../message/request.ts';
import { applicationOf } from '../options.ts';
import { handDownOptions } from './accept.ts';
import { ServerConnections, type ServerStats } from './connections.ts';
import { configOf, type ServeOptions } from './options.ts';
import { changedTls } from './secure-context.ts';

/** A server that {@link serve} has started. */
export interface Server extends AsyncDisposable {
  /** Where it listens, such as `http://127.0.0.1:8080`. On a `socketPath` the host is `localhost`. */
  readonly url: string;
  /** The connections at this moment. */
  stats(): ServerStats;
  /**
   * Gives new connections another key and certificate. Options that are not given stay. One that is bad, or that cannot be
   * applied, throws and changes nothing.
   */
  setSecureContext(options: tls.SecureContextOptions): void;
  /** Takes nothing new, and resolves when the running requests have finished. */
  close(): Promise<void>;
  /** Takes nothing new, and cuts the running requests. */
  destroy(): void;
}

/** The longest that a timer of Node can wait. The server's own clock times a handshake. */
const NEVER = 2 ** 31 - 1;

/**
 * Starts an HTTP server whose sockets read into the pool, and resolves when it listens. `respond` returns a
 * `Response`, a value (200) or nothing (204), and what it throws is answered too, all as under {@link handler}.
 *
 * @example
 * ```ts
 * const server = await serve((request) => upstream.forward(request), { port: 8080 });
 * process.on('SIGTERM', () => server.close());
 * ```
 */
export async function serve(respond: (request: Request) => unknown, options: ServeOptions = {}): Promise<Server> {
  const application = applicationOf(checkType('The first argument of serve()', respond, 'function'), options);
  const config = configOf(options);
  const connections = new ServerConnections(application, config);
  const listener = config.tls ? secureListener(connections, config.tls) : plainListener(connections);
  await once(listener.listen(config.address), 'listening');
  if (!(config.usesInternals && handDownOptions(listener))) listener.prependListener('connection', setOptions);
  surviveAcceptErrors(listener);

  const stopListening = listener.close.bind(listener);
  let closing: Promise<void> | undefined;
  function close(): Promise<void> {
    if (closing === undefined) stopListening();
    return (closing ??= connections.close());
  }
  // A cluster's worker closes its listeners when it is disconnected, and a listener would wait for idle connections.
  listener.close = (done) => {
    void close().then(() => done?.());
    return listener;
  };
  function destroy(): void {
    void close();
    connections.destroy();
  }
  let secure = config.tls && { ...config.tls };
  function setSecureContext(changes: tls.SecureContextOptions): void {
    if (secure === undefined) throw new TypeError('setSecureContext() needs a server that was started with tls.');
    const changed = changedTls(secure, changes);
    (listener as tls.Server).setSecureContext(changed);
    secure = changed;
  }
  const url = urlOf(config.tls ? 'https' : 'http', listener.address()!);
  return { url, stats: () => connections.stats(), setSecureContext, close, destroy, [Symbol.asyncDispose]: close };
}

function plainListener(connections: ServerConnections): net.Server {
  const accept = accepting((socket) => connections.acceptPlain(socket));
  return net.createServer({ pauseOnConnect: true }, accept);
}

function setOptions(socket: net.Socket): void {
  socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_PROBE_MS);
}

/** What `accept` throws costs that one socket. */
function accepting(accept: (socket: net.Socket) => void): (socket: net.Socket) => void {
  return (socket) => {
    try {
      accept(socket);
    } catch (error) {
      contain(error, { crash: () => socket.destroy() });
    }
  };
}

function secureListener(connections: ServerConnections, given: tls.TlsOptions): net.Server {
  // Node refuses a list of protocols beside a callback that chooses one.
  const ALPNProtocols = connections.config.http2 ? ['h2', 'http/1.1'] : ['http/1.1'];
  const protocols = given.ALPNCallback === undefined ? { ALPNProtocols } : {};
  const begin = accepting((socket) => connections.acceptHandshake(socket));
  const accept = accepting((socket) => connections.acceptSecure(socket));
  return tls
    .createServer({ handshakeTimeout: NEVER, ...given, ...protocols, allowHalfOpen: false }, accept)
    .on('connection', begin)
    .on('tlsClientError', (_, socket) => socket.destroy());
}

/** A failure to accept, as when file descriptors run out, costs that one connection. Each kind is told once. */
function surviveAcceptErrors(listener: net.Server): void {
  const told = new Set<string | undefined>();
  listener.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    if (told.has(code)) return;
    told.add(code);
    process.emitWarning(`serve() could not accept a connection: ${message}`, { code: 'ENTITY_STREAM_ACCEPT' });
  });
}

function urlOf(scheme: string, address: net.AddressInfo | string): string {
  if (typeof address === 'string') return `${scheme}://localhost`;
  const host = net.isIPv6(address.address) ? `[${address.address}]` : address.address;
  return `${scheme}://${host}:${address.port}`;
}
