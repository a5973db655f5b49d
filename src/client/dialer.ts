import net, { type OnReadOpts, type Socket } from 'node:net';
import tls from 'node:tls';
import { type Containable, contained } from '../base/contain.ts';
import { KEEP_ALIVE_PROBE_MS } from '../http1/socket.ts';
import type { Config } from './options.ts';
import type { OutgoingRequestHead } from './request-head.ts';

/** Who waits for a socket. */
export interface Caller extends Containable {
  /** The socket is ready for HTTP, after any tunnel and TLS handshake. */
  connected(socket: Socket): void;
  /** It may be called more than once, also after `connected`. */
  closed(error: Error | undefined): void;
}

/** Opens the sockets to one origin. Each method returns the first socket on the way, whose `destroy` gives up. */
export class Dialer {
  readonly #config: Config;
  /** The latest TLS session, which saves the next connection a full handshake. */
  #session: Buffer | undefined;

  constructor(config: Config) {
    this.#config = config;
  }

  /** Whether a request with this head goes through a tunnel. A proxy drops an upgrade, and may share a login. */
  tunnels({ upgrades, logsIn }: OutgoingRequestHead): boolean {
    return this.#config.proxy !== undefined && (this.#config.tls !== undefined || upgrades || logsIn);
  }

  /** A socket for HTTP/1.1 that needs no tunnel, and so can read into the caller's memory. */
  open(caller: Caller, onread: OnReadOpts): Socket {
    return this.#openDirect(caller, { onread });
  }

  /** A socket that reads into memory of its own, and offers `protocols` by ALPN. */
  openFor(caller: Caller, protocols: string[]): Socket {
    const { proxy, tls: secure, host, port } = this.#config;
    if (proxy === undefined) return this.#openDirect(caller, { ALPNProtocols: protocols });
    const socket = this.#openTcp(caller, {}, () => {
      proxy.tunnel(socket, `${net.isIPv6(host) ? `[${host}]` : host}:${port}`, contained(caller, enter));
    });
    const enter = (refusal?: Error): void => {
      if (refusal !== undefined) return caller.closed(refusal);
      if (secure === undefined) return caller.connected(socket);
      const inner = this.#openSecure({ host, socket, ALPNProtocols: protocols });
      const connected = contained(caller, () => caller.connected(inner));
      follow(inner, caller).once('secureConnect', connected);
    };
    return socket;
  }

  #openDirect(caller: Caller, options: tls.ConnectionOptions & { onread?: OnReadOpts }): Socket {
    const socket = this.#openTcp(caller, options, () => caller.connected(socket));
    return socket;
  }

  /** Connects to the proxy if there is one, and else to the origin with any TLS. */
  #openTcp(caller: Caller, given: tls.ConnectionOptions, ready: () => void): Socket {
    const { proxy, socketPath, lookup } = this.#config;
    const { host, port } = proxy ?? this.#config;
    const isSecure = proxy === undefined && this.#config.tls !== undefined;
    // Half open, so that a socket which has met its end can still be asked how it ended.
    const options = { ...given, host, port, path: socketPath, lookup, allowHalfOpen: true };
    const socket = isSecure ? this.#openSecure(options) : net.connect(options as net.NetConnectOpts);
    const connected = (): void => {
      // Not sooner: each address of a name is tried on a new handle, which inherits none of this.
      socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_PROBE_MS);
      // The clock keeps the process alive while something is awaited.
      socket.unref();
      ready();
    };
    socket.once(isSecure ? 'secureConnect' : 'connect', contained(caller, connected));
    return follow(socket, caller).setNoDelay(true);
  }

  #openSecure(options: tls.ConnectionOptions): Socket {
    const secure = this.#config.tls!;
    const socket = tls.connect({ ...secure, ...options, session: this.#session ?? secure.session });
    // Node tells of a session only once the certificate has passed, and does not check a resumed one again.
    socket.on('session', (session: Buffer) => (this.#session = session));
    // A session that the upstream chokes on must not fail every connection after it.
    socket.on('error', () => (this.#session = undefined));
    return socket;
  }
}

function follow(socket: Socket, caller: Caller): Socket {
  const closed = contained(caller, (error?: Error) => caller.closed(error));
  return socket.on('error', closed).on('close', () => closed());
}
