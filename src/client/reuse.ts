import { Deadline } from '../base/clock.ts';
import type { ResponseHead } from '../http1/response-head.ts';
import type { PendingRequest, Principal } from './pending-request.ts';

/** Whether one connection may carry another exchange, for whom, and for how long. */
export class Reuse {
  /** Whether both sides mean to keep it open, and nothing is in doubt. */
  isAllowed = true;
  /** Whether an exchange has ended on it. */
  wasUsed = false;
  /** Who has logged it in. It serves nobody else. */
  principal: Principal | undefined;
  /** How long the current response has waited for a slow reader. */
  pausedFor = 0;
  /** When its last exchange ended. */
  idleSince = 0;
  #pausedAt = 0;
  readonly #lifetime = new Deadline();
  #idleUntil = Infinity;
  /** Whether this side gives it up once the current exchange has run its course. */
  #isRetired = false;

  constructor(maxAge: number) {
    this.#lifetime.set(maxAge);
  }

  /** Whether it has become too old for another request. */
  hasAged(now: number): boolean {
    if (this.#lifetime.hasPassed(now)) this.#isRetired = true;
    return this.#isRetired;
  }

  /** Whether it has been idle for too long, which no tick has told if the event loop was blocked meanwhile. */
  get isStale(): boolean {
    return this.wasUsed && performance.now() > this.#idleUntil;
  }

  begin({ head, principal }: PendingRequest): void {
    this.pausedFor = 0;
    if (head.closes) this.forbid();
    // An upstream that refuses a handshake may have stopped reading HTTP from this connection all the same.
    if (head.upgrades && !head.logsIn) this.forbid();
    if (!head.logsIn) return;
    this.principal = principal;
    // A client that cannot be told from others cannot keep a login.
    if (principal === undefined) this.#isRetired = true;
  }

  consider(head: ResponseHead, endsWithConnection: boolean): void {
    // A 204 that announces a body may go on to send it.
    const isSuspect = head.status === 204 && (head.length > 0 || head.transferEncoding !== undefined);
    if (!head.persistent || endsWithConnection || isSuspect) this.forbid();
  }

  forbid(): void {
    this.isAllowed = false;
  }

  paused(): void {
    this.#pausedAt = performance.now();
  }

  resumed(): void {
    this.pausedFor += performance.now() - this.#pausedAt;
  }

  /** Ends the exchange, and gives the time for which to keep the connection: 0 or less for none. */
  end(head: ResponseHead, idleTimeout: number, now: number): number {
    this.wasUsed = true;
    this.idleSince = now;
    if (!this.isAllowed || this.#isRetired) return 0;
    // The upstream counts from its last write, and all of that may have lain in the kernel during the pauses.
    const idleTime = Math.min(idleTimeout, promisedTime(head)) - this.pausedFor;
    this.#idleUntil = now + idleTime;
    return idleTime;
  }
}

/** Safely less than the time for which the upstream says that it keeps an idle connection. */
function promisedTime({ keepAlive }: ResponseHead): number {
  const seconds = keepAlive && /timeout ?= ?"?(\d+)/i.exec(keepAlive)?.[1];
  if (!seconds) return Infinity;
  const time = Number(seconds) * 1000;
  return Math.max(time - 1000, time / 2);
}
