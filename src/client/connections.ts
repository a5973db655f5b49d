import { Clock, Deadline, tickEach } from '../http1/clock.ts';
import { contain } from '../base/contain.ts';
import type { TunnelEnd } from '../http1/tunnel.ts';
import { watchAbort } from '../base/watchers.ts';
import { Connection } from './connection.ts';
import { Dialer } from './dialer.ts';
import { clientClosed, queuedTooLong } from './failure.ts';
import { Logins } from './logins.ts';
import type { Config } from './options.ts';
import type { ConnectionOwner, PendingRequest } from './pending-request.ts';

/** A request that is told which connection it got. */
export interface Assignable extends PendingRequest {
  connection: Connection | undefined;
}

/** What a {@link Client} is doing. */
export interface ClientStats {
  /** Connections that are open or opening. */
  connections: number;
  /** Those that carry a request or a tunnel. */
  active: number;
  /** Those that wait for one. */
  idle: number;
  /** Requests that wait for a connection. */
  queued: number;
}

/** The connections to one origin, and the requests that wait for one in the order in which they came. */
export class Connections implements ConnectionOwner<Connection> {
  readonly config: Config;
  readonly dialer: Dialer;
  readonly clock: Clock;
  /** The sockets that have become tunnels. They take no place of `maxConnections`. */
  readonly tunnels: Set<TunnelEnd> = new Set();
  readonly #all = new Set<Connection>();
  // The one that was used last is the least likely to have been closed by the upstream, and lets the rest expire.
  readonly #idle: Connection[] = [];
  readonly #logins = new Logins();
  readonly #queue = new Map<Assignable, Deadline>();
  /** Requests that were made but cannot start yet, each as the function that fails it. */
  readonly #postponed = new Set<(error: unknown) => void>();
  #isStartingPostponed = false;
  #closing: { promise: Promise<void>; resolve: () => void } | undefined;

  constructor(config: Config) {
    this.config = config;
    this.dialer = new Dialer(config);
    const { connectTimeout, headersTimeout, bodyTimeout, idleTimeout, maxConnectionAge } = config;
    const shortest = Math.min(connectTimeout, headersTimeout, bodyTimeout, idleTimeout, maxConnectionAge);
    this.clock = new Clock(shortest, (now) => this.#tick(now));
  }

  /** Whether a request that starts now comes too late. */
  get isClosing(): boolean {
    return this.#closing !== undefined && !this.#isStartingPostponed;
  }

  stats(): ClientStats {
    const connections = this.#all.size + this.tunnels.size;
    const idle = this.#idle.length + this.#logins.size;
    return { connections, active: connections - idle, idle, queued: this.#queue.size };
  }

  /** Calls `start` once `ready` has resolved, or else `fail`. Till then the request counts as a running one. */
  postpone(
    ready: Promise<unknown>,
    signal: AbortSignal | undefined,
    start: () => void,
    fail: (error: unknown) => void,
  ): void {
    const leave = (next: () => void): void => {
      if (!this.#postponed.delete(refuse)) return;
      unwatch?.();
      next();
      this.#settle();
    };
    const refuse = (error: unknown): void => leave(() => fail(error));
    const onAbort = (): void => refuse(signal?.reason);
    const admit = (): void => {
      this.#isStartingPostponed = true;
      try {
        start();
      } catch (error) {
        fail(error);
      }
      this.#isStartingPostponed = false;
    };
    this.#postponed.add(refuse);
    const unwatch = signal && watchAbort(signal, onAbort);
    ready.then(() => leave(admit), refuse);
    if (signal?.aborted) onAbort();
    else if (this.isClosing) refuse(clientClosed());
  }

  dispatch(request: Assignable): void {
    this.clock.hold();
    const loggedIn = this.#logins.size > 0 ? this.#logins.take(request.principal) : undefined;
    const connection = loggedIn ?? this.#idle.pop();
    if (connection !== undefined) return this.#assign(request, connection);
    if (this.#hasRoom() && this.#queue.size === 0) return this.connect(request);
    const deadline = new Deadline();
    deadline.set(Math.min(this.config.connectTimeout, this.config.headersTimeout));
    this.#queue.set(request, deadline);
    this.#makeRoom();
  }

  /** Gives `request` a new connection. Called from `detached`, it takes the place of the one that is closing. */
  connect(request: Assignable): void {
    try {
      request.connection = new Connection(this, request);
      this.#all.add(request.connection);
    } catch (error) {
      request.detached({ error });
    }
  }

  /** Takes a request out of the queue. */
  withdraw(request: Assignable): void {
    this.#queue.delete(request);
  }

  working(): void {
    this.clock.hold();
  }

  idle(connection: Connection): void {
    const request = this.#dequeueFor(connection);
    if (request !== undefined) return this.#assign(request, connection);
    if (this.#closing !== undefined) return connection.destroy();
    const { principal } = connection;
    if (principal === undefined) return void this.#idle.push(connection);
    this.#logins.add(connection, principal);
    this.#makeRoom();
  }

  closed(connection: Connection): void {
    this.#all.delete(connection);
    this.#logins.remove(connection);
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
    for (const request of this.#queue.keys()) {
      if (!this.#hasRoom()) break;
      this.#queue.delete(request);
      this.connect(request);
    }
    this.#settle();
  }

  /** Resolves when the running and queued requests have finished and every connection is closed. */
  close(): Promise<void> {
    const closed = this.#beginClosing();
    for (const connection of [...this.#all]) if (connection.isSpare) connection.destroy();
    this.#settle();
    return closed;
  }

  destroy(): void {
    const error = clientClosed();
    // The queue empties before a connection closes, which would open another, and takes nobody new meanwhile.
    void this.#beginClosing();
    this.#isStartingPostponed = false;
    for (const refuse of this.#postponed) refuse(error);
    for (const request of this.#queue.keys()) {
      this.#queue.delete(request);
      request.detached({ error });
    }
    for (const connection of [...this.#all]) connection.destroy({ error });
    this.#settle();
  }

  #hasRoom(): boolean {
    return this.#all.size < this.config.maxConnections;
  }

  /** Another client's idle login must not keep a request waiting. Each one that closes lets the next request connect. */
  #makeRoom(): void {
    while (this.#queue.size > 0 && this.#logins.evict());
  }

  #assign(request: Assignable, connection: Connection): void {
    request.connection = connection;
    connection.send(request);
  }

  /** Takes out the first waiting request that `connection` may carry. */
  #dequeueFor({ principal }: Connection): Assignable | undefined {
    if (this.#queue.size === 0) return undefined;
    for (const request of this.#queue.keys()) {
      if (principal !== undefined && principal !== request.principal) continue;
      this.#queue.delete(request);
      return request;
    }
    return undefined;
  }

  #beginClosing(): Promise<void> {
    if (this.#closing === undefined) {
      let resolve!: () => void;
      this.#closing = { promise: new Promise<void>((settle) => (resolve = settle)), resolve };
    }
    // A tunnel has no end that could be waited for.
    for (const tunnel of this.tunnels) tunnel.destroy();
    return this.#closing.promise;
  }

  #settle(): void {
    if (this.#all.size > 0) return;
    this.clock.stop();
    if (this.#postponed.size === 0) this.#closing?.resolve();
  }

  #tick(now: number): 'working' | 'idle' | 'empty' {
    this.#makeRoom();
    for (const [request, deadline] of this.#queue) {
      if (!deadline.hasPassed(now)) continue;
      this.#queue.delete(request);
      try {
        request.detached(queuedTooLong(this.config));
      } catch (error) {
        contain(error, { crash: () => request.detached({ error }) });
      }
    }
    tickEach(this.#all, now);
    let isWorking = this.#queue.size > 0;
    for (const connection of this.#all) isWorking ||= connection.isWorking;
    if (this.#all.size === 0) return 'empty';
    return isWorking ? 'working' : 'idle';
  }
}
