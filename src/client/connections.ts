import type { Socket } from 'node:net';
import { Clock, Deadline, tickEach } from '../base/clock.ts';
import { contain, type Containable } from '../base/contain.ts';
import type { ProcessingError } from '../base/errors.ts';
import type { TunnelEnd } from '../http1/tunnel.ts';
import { watchAbort } from '../base/watchers.ts';
import { Connection } from './connection.ts';
import { Dialer } from './dialer.ts';
import { clientClosed, queuedTooLong, tookTooLong } from './failure.ts';
import { Session, type SessionOwner } from './http2/session.ts';
import { Logins } from './logins.ts';
import type { Config } from './options.ts';
import type { Carrier, ConnectionOwner, PendingRequest } from './pending-request.ts';
import type { Timeouts } from './timeouts.ts';

/** What may end a call early, wherever it waits. */
export interface Call {
  readonly signal: AbortSignal | undefined;
  readonly timeouts: Timeouts;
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
export class Connections implements ConnectionOwner<Connection>, SessionOwner {
  readonly config: Config;
  readonly dialer: Dialer;
  readonly clock: Clock;
  /** The sockets that have become tunnels. They take no place of `maxConnections`. */
  readonly tunnels: Set<TunnelEnd> = new Set();
  /** What RFC 9113, 6.5.2 recommends at least, until the upstream has said. */
  streamLimit = 100;
  readonly #all = new Set<Connection | Session>();
  /** The HTTP/2 connections that take streams, oldest first, so that the others can expire. */
  readonly #sessions = new Set<Session>();
  /** Those that only finish their streams, which may take for ever. They take no place of `maxConnections` either. */
  readonly #retired = new Set<Session>();
  /** Until when an upstream that has chosen HTTP/1.1 is offered nothing else. */
  #http1Until = 0;
  // The one that was used last is the least likely to have been closed by the upstream, and lets the rest expire.
  readonly #idle: Connection[] = [];
  readonly #logins = new Logins();
  readonly #queue = new Map<PendingRequest, Deadline>();
  /** The calls that have a `timeout`. */
  readonly #timed = new Set<Containable & { tick(now: number): void }>();
  /** Requests that were made but cannot start yet, each as the function that fails it. */
  readonly #postponed = new Set<(error: unknown) => void>();
  #isStartingPostponed = false;
  #closing: { promise: Promise<void>; resolve: () => void } | undefined;

  constructor(config: Config) {
    this.config = config;
    this.dialer = new Dialer(config);
    const { connectTimeout, idleTimeout, maxConnectionAge } = config;
    const { headersTimeout, bodyTimeout } = config.timeouts;
    const shortest = Math.min(connectTimeout, headersTimeout, bodyTimeout, idleTimeout, maxConnectionAge);
    this.clock = new Clock(shortest, (now) => this.#tick(now));
  }

  /** Whether a request that starts now comes too late. */
  get isClosing(): boolean {
    return this.#closing !== undefined && !this.#isStartingPostponed;
  }

  stats(): ClientStats {
    const connections = this.#all.size + this.tunnels.size;
    const idle = this.#idle.length + this.#logins.size + [...this.#sessions].filter(({ isSpare }) => isSpare).length;
    return { connections, active: connections - idle, idle, queued: this.#queue.size };
  }

  /** Keeps the timeouts of a call's own, and calls `expire` when its `timeout` is up, unless the result is called first. */
  time(timeouts: Timeouts, expire: (error: ProcessingError) => void): (() => void) | undefined {
    this.clock.holdFor(Math.min(timeouts.headersTimeout, timeouts.bodyTimeout, timeouts.timeout));
    if (timeouts.endsAt === Infinity) return undefined;
    const untime = (): boolean => this.#timed.delete(timed);
    const tick = (now: number): void => {
      if (now >= timeouts.endsAt && untime()) expire(tookTooLong(this.config, timeouts));
    };
    const timed = { tick, crash: untime };
    this.#timed.add(timed);
    return untime;
  }

  /** Calls `start` once `ready` has resolved, or else `fail`. Till then the request counts as a running one. */
  postpone(
    ready: Promise<unknown>,
    { signal, timeouts }: Call,
    start: () => void,
    fail: (error: unknown) => void,
  ): void {
    const leave = (next: () => void): void => {
      if (!this.#postponed.delete(refuse)) return;
      unwatch?.();
      untime?.();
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
    const untime = timeouts.endsAt === Infinity ? undefined : this.time(timeouts, refuse);
    ready.then(() => leave(admit), refuse);
    if (signal?.aborted) onAbort();
    else if (this.isClosing) refuse(clientClosed());
  }

  dispatch(request: PendingRequest): void {
    this.clock.hold();
    const loggedIn = this.#logins.size > 0 ? this.#logins.take(request.principal) : undefined;
    const connection = loggedIn ?? this.#takeFree(request);
    if (connection !== undefined) return connection.send(request);
    // No HTTP/2 connection will ever come free for a handshake, whose tunnel takes no place in any case.
    const needsNoPlace = request.head.upgrades && this.#sessions.size > 0;
    if (needsNoPlace || (this.#hasRoom() && this.#queue.size === 0)) return this.#connect(request);
    this.#enqueue(request);
    this.#makeRoom();
  }

  /** Sends `request` again, after `carrier` has lost it. A new connection takes the place of one that is closing. */
  retry(request: PendingRequest, carrier: Carrier | undefined): void {
    if (carrier instanceof Connection) this.#connect(request);
    else this.redispatch([request]);
  }

  redispatch(requests: PendingRequest[]): void {
    if (requests.length === 0) return;
    const later = [...this.#queue];
    this.#queue.clear();
    for (const request of requests) this.#enqueue(request);
    for (const [request, deadline] of later) this.#queue.set(request, deadline);
    this.#drain();
    this.#makeRoom();
  }

  /** Takes a request out of the queue. */
  withdraw(request: PendingRequest): void {
    this.#queue.delete(request);
  }

  working(): void {
    this.clock.hold();
  }

  idle(connection: Connection): void {
    const request = this.#dequeueFor(connection);
    if (request !== undefined) return connection.send(request);
    if (this.#closing !== undefined) return connection.destroy();
    const { principal } = connection;
    if (principal === undefined) this.#idle.push(connection);
    else this.#logins.add(connection, principal);
    this.#makeRoom();
  }

  freed(session: Session): void {
    this.#drain();
    if (this.#closing !== undefined && session.isSpare) session.destroy();
    this.#makeRoom();
  }

  retired(session: Session): void {
    this.#sessions.delete(session);
    this.#retired.add(session);
  }

  fellBack(session: Session, socket: Socket, [first, ...others]: PendingRequest[]): void {
    this.#http1Until = performance.now() + this.config.maxConnectionAge;
    this.#sessions.delete(session);
    this.#all.delete(session);
    const connection = new Connection(this, first!, socket);
    this.#all.add(connection);
    this.redispatch(others);
    this.#drain();
    connection.connected(socket);
  }

  closed(connection: Connection | Session): void {
    this.#all.delete(connection);
    if (connection instanceof Session) this.#retired.delete(connection);
    else {
      this.#logins.remove(connection);
      const index = this.#idle.indexOf(connection);
      if (index >= 0) this.#idle.splice(index, 1);
    }
    this.#drain();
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
    return this.#all.size - this.#retired.size < this.config.maxConnections;
  }

  #multiplexes(request: PendingRequest): boolean {
    return this.config.http2 && !request.needsHttp1 && (this.#http1Until === 0 || performance.now() > this.#http1Until);
  }

  /** A connection that can take `request` with no wait for another. */
  #takeFree(request: PendingRequest): Connection | Session | undefined {
    if (!this.#multiplexes(request)) return this.#idle.at(-1)?.suits(request) ? this.#idle.pop() : undefined;
    for (const session of this.#sessions) if (session.hasRoom) return session;
    return undefined;
  }

  #connect(request: PendingRequest): void {
    try {
      if (!this.#multiplexes(request)) return void this.#all.add(new Connection(this, request));
      const session = new Session(this);
      this.#all.add(session);
      this.#sessions.add(session);
      session.send(request);
    } catch (error) {
      request.detached({ error });
    }
  }

  #enqueue(request: PendingRequest): void {
    const deadline = new Deadline();
    deadline.set(Math.min(this.config.connectTimeout, request.timeouts.headersTimeout));
    this.#queue.set(request, deadline);
  }

  /** Lets waiting requests go, for as long as there is a place for the first. */
  #drain(): void {
    if (this.#queue.size === 0) return;
    for (const request of this.#queue.keys()) {
      const connection = this.#takeFree(request);
      if (connection === undefined && !this.#hasRoom()) return;
      this.#queue.delete(request);
      if (connection === undefined) this.#connect(request);
      else connection.send(request);
    }
  }

  /**
   * An idle connection that is of another kind, or another client's login, must not keep a request waiting. Each one
   * that closes lets the next request connect.
   */
  #makeRoom(): void {
    while (this.#queue.size > 0) {
      if (this.#logins.evict()) continue;
      const spare = this.#idle[0] ?? [...this.#sessions].find(({ isSpare }) => isSpare);
      if (spare === undefined) return;
      spare.destroy();
    }
  }

  /** Takes out the first waiting request that `connection` may carry. */
  #dequeueFor(connection: Connection): PendingRequest | undefined {
    if (this.#queue.size === 0) return undefined;
    for (const request of this.#queue.keys()) {
      if (!connection.suits(request)) continue;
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
    if (this.#timed.size === 0) this.clock.stop();
    if (this.#postponed.size === 0) this.#closing?.resolve();
  }

  #tick(now: number): 'working' | 'idle' | 'empty' {
    tickEach(this.#timed, now);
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
    if (this.#postponed.size > 0 && this.#timed.size > 0) return 'working';
    let isWorking = this.#queue.size > 0;
    for (const connection of this.#all) isWorking ||= connection.isWorking;
    if (this.#all.size === 0) return 'empty';
    return isWorking ? 'working' : 'idle';
  }
}
