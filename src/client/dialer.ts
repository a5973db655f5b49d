import net, { type OnReadOpts, type Socket } from 'node:net';
import tls from 'node:tls';
import { KEEP_ALIVE_PROBE_MS } from '../http1/socket.ts';
import type { Config } from './options.ts';

/** Opens the sockets to one origin. */
export class Dialer {
  readonly #config: Config;
  /** The latest TLS session, which saves the next connection a full handshake. */
  #session: Buffer | undefined;

  constructor(config: Config) {
    this.#config = config;
  }

  /** A socket that reads into the caller's memory. `connected` runs after any TLS handshake. */
  open(onread: OnReadOpts, connected: () => void): Socket {
    const { host, port, socketPath, tls: secure } = this.#config;
    // Half open, so that a socket which has met its end can still be asked how it ended.
    const options = { ...secure, host, port, path: socketPath, onread, allowHalfOpen: true };
    const ready = (): void => {
      // Not sooner: each address of a name is tried on a new handle, which inherits none of this.
      socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_PROBE_MS);
      // The clock keeps the process alive while something is awaited.
      socket.unref();
      connected();
    };
    const socket = secure ? this.#openSecure(options, ready) : net.connect(options, ready);
    return socket.setNoDelay(true);
  }

  #openSecure(options: tls.ConnectionOptions, ready: () => void): Socket {
    const socket = tls.connect({ ...options, session: this.#session ?? options.session }, ready);
    // Node tells of a session only once the certificate has passed, and does not check a resumed one again.
    socket.on('session', (session: Buffer) => (this.#session = session));
    // A session that the upstream chokes on must not fail every connection after it.
    socket.on('error', () => (this.#session = undefined));
    return socket;
  }
}
