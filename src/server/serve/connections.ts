import type { AsyncResource } from 'node:async_hooks';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { contained } from '../../base/contain.ts';
import { currentContext } from '../../base/context.ts';
import { Clock, tickEach } from '../../base/clock.ts';
import { plainSocketOf } from '../../http1/socket.ts';
import type { Application } from '../options.ts';
import { Peer } from '../peer.ts';
import { readIntoPool } from './accept.ts';
import { type ConnectionOwner, FIRST_REQUEST_MS, type OwnedConnection, ServerConnection } from './connection.ts';
import { Http2Connection } from './http2/connection.ts';
import { PrefaceWatch } from './http2/preface.ts';
import type { ServeConfig } from './options.ts';
import { keepAliveLines } from './response-head.ts';

/** What a {@link Server} is doing. */
export interface ServerStats {
  /** Connections that are open. */
  connections: number;
  /** Requests and tunnels that are running. A connection of HTTP/2 may carry many. */
  active: number;
}

/** The connections of one server, and the one clock that times them. */
export class ServerConnections implements ConnectionOwner {
  readonly application: Application;
  readonly config: ServeConfig;
  readonly keepAlive: string;
  isClosing = false;
  /** Where the server was started. Every request starts here, and so never in the context of an earlier one. */
  readonly #context: AsyncResource = currentContext();
  readonly #hasHostClosed: (() => boolean) | undefined;
  readonly #all = new Set<OwnedConnection>();
  /** The TCP sockets whose TLS handshake has not ended, with the time at which each was accepted. */
  readonly #handshakes = new Map<Socket, number>();
  readonly #clock: Clock;
  #emptied: (() => void) | undefined;

  /** @param hasHostClosed - Given where the sockets come from another server, whose end is then theirs too. */
  constructor(application: Application, config: ServeConfig, hasHostClosed?: () => boolean) {
    this.#hasHostClosed = hasHostClosed;
    this.application = application;
    this.config = config;
    this.keepAlive = keepAliveLines(config.keepAliveTimeout);
    const shortest = Math.min(config.headersTimeout, config.bodyTimeout, config.sendTimeout, config.keepAliveTimeout);
    this.#clock = new Clock(shortest, (now) => this.#tick(now));
  }

  stats(): ServerStats {
    let active = 0;
    for (const connection of this.#all) active += connection.activeCount;
    return { connections: this.#count(), active };
  }

  /** Serves a plain socket, which has not been read yet. */
  acceptPlain(socket: Socket): void {
    if (!this.#admit(socket)) return;
    const connection = this.#open(socket, this.config.usesInternals);
    const { reader } = connection;
    connection.acceptedAt = performance.now();
    if (!this.config.http2) return;
    reader.listener = new PrefaceWatch(reader, () => {
      this.#openHttp2(reader.socket, connection.acceptedAt, connection.peer);
      connection.release();
    });
  }

  /** Times the TLS handshake that begins on `socket`. */
  acceptHandshake(socket: Socket): void {
    if (!this.#admit(socket)) return;
    this.#handshakes.set(socket, performance.now());
    socket.on('close', () => this.#handshakes.delete(socket) && this.#settle());
  }

  /** Serves a socket whose handshake has ended. */
  acceptSecure(socket: Socket): void {
    const plain = plainSocketOf(socket);
    const acceptedAt = this.#handshakes.get(plain);
    this.#handshakes.delete(plain);
    if (acceptedAt === undefined) socket.destroy();
    else if (this.config.http2 && (socket as TLSSocket).alpnProtocol === 'h2') this.#openHttp2(socket, acceptedAt);
    else this.#open(socket, this.config.usesInternals).acceptedAt = acceptedAt;
  }

  /** Serves one request, whose `bytes` another server has read from `socket`. Later ones would pass that server by. */
  adopt(socket: Socket, bytes: Buffer, context: AsyncResource): void {
    this.#clock.hold();
    const connection = this.#open(socket, false, context);
    connection.isLast = true;
    connection.received(bytes, bytes.length);
  }

  closed(connection: OwnedConnection): void {
    this.#all.delete(connection);
    this.#settle();
  }

  /** Resolves when the running requests have finished and every connection is closed. Call it once. */
  async close(): Promise<void> {
    this.isClosing = true;
    this.#tick(performance.now());
    if (this.#count() > 0) await new Promise<void>((resolve) => (this.#emptied = resolve));
    this.#clock.stop();
  }

  destroy(): void {
    for (const socket of this.#handshakes.keys()) socket.destroy();
    for (const connection of this.#all) connection.destroy();
  }

  #settle(): void {
    if (this.#count() === 0) this.#emptied?.();
  }

  #count(): number {
    return this.#all.size + this.#handshakes.size;
  }

  #admit(socket: Socket): boolean {
    const hasRoom = this.#count() < this.config.maxConnections;
    if (hasRoom) this.#clock.hold();
    else socket.destroy();
    return hasRoom;
  }

  #open(socket: Socket, mayUsePool: boolean, context = this.#context): ServerConnection {
    const connection = new ServerConnection(this, new Peer(socket, this.application.proxies), context);
    // A client's end must not cut an answer on its way out. During a TLS handshake it must close the socket.
    socket.allowHalfOpen = true;

    connection.isLast = this.isClosing;
    this.#all.add(connection);
    const usesPool = mayUsePool && readIntoPool(socket, connection.reader);
    if (!usesPool) connection.reader.attachToEvents(socket);
    return connection;
  }

  #openHttp2(socket: Socket, acceptedAt: number, peer = new Peer(socket, this.application.proxies)): void {
    this.#all.add(new Http2Connection(this, socket, peer, this.#context, acceptedAt));
  }

  #tick(now: number): 'working' | 'empty' {
    const isClosing = this.isClosing || this.#hasHostClosed?.() === true;
    const handshakeTimeout = Math.min(this.config.headersTimeout, isClosing ? FIRST_REQUEST_MS : Infinity);
    for (const [socket, since] of this.#handshakes) if (now - since >= handshakeTimeout) socket.destroy();
    if (isClosing) for (const connection of this.#all) contained(connection, () => connection.closeWhenIdle(now))();
    tickEach(this.#all, now);
    return this.#count() > 0 ? 'working' : 'empty';
  }
}
