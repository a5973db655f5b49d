import net, { type OnReadOpts, type Socket } from 'node:net';
import tls from 'node:tls';
import type { Config } from './options.ts';

/** Opens the sockets to one origin. */
export class Dialer {
  readonly #config: Config;

  constructor(config: Config) {
    this.#config = config;
  }

  /** A socket that reads into the caller's memory. `connected` runs after any TLS handshake. */
  open(onread: OnReadOpts, connected: () => void): Socket {
    const { host, port, tls: secure } = this.#config;
    // Half open, so that a socket which has met its end can still be asked how it ended.
    const options = { ...secure, host, port, onread, allowHalfOpen: true };
    const socket = secure ? tls.connect(options, connected) : net.connect(options, connected);
    // The clock keeps the process alive while something is awaited.
    return socket.setNoDelay(true).unref();
  }
}
