import type { DownstreamConnection } from '../message/downstream.ts';
import { watchClose } from '../base/watchers.ts';
import type { Connection } from './connection.ts';
import type { Principal } from './pending-request.ts';

/** How long a connection whose login has been challenged is kept for its next step, even if others wait for its place. */
const CHALLENGE_MS = 1000;

interface Entry {
  readonly since: number;
  readonly unwatch: (() => void) | undefined;
}

/**
 * The idle connections that NTLM or Negotiate has logged in. The upstream takes every request on such a connection for
 * that user's, so it serves only the principal that logged it in, and closes with it.
 */
export class Logins {
  /** In the order in which they fell idle. */
  readonly #entries = new Map<Connection, Entry>();
  readonly #byPrincipal = new Map<Principal, Connection[]>();

  get size(): number {
    return this.#entries.size;
  }

  add(connection: Connection, principal: Principal): void {
    if (principal !== 'request()' && principal.destroyed) return connection.destroy();
    const unwatch = principal === 'request()' ? undefined : closeWith(principal, connection);
    this.#entries.set(connection, { since: performance.now(), unwatch });
    this.#byPrincipal.set(principal, [...(this.#byPrincipal.get(principal) ?? []), connection]);
  }

  /** Takes out the connection of `principal` that was used last. */
  take(principal: Principal | undefined): Connection | undefined {
    const connection = principal && this.#byPrincipal.get(principal)?.at(-1);
    if (connection !== undefined) this.remove(connection);
    return connection;
  }

  remove(connection: Connection): void {
    const entry = this.#entries.get(connection);
    if (entry === undefined) return;
    entry.unwatch?.();
    this.#entries.delete(connection);
    const principal = connection.principal!;
    const others = this.#byPrincipal.get(principal)!.filter((other) => other !== connection);
    if (others.length > 0) this.#byPrincipal.set(principal, others);
    else this.#byPrincipal.delete(principal);
  }

  /** Closes the longest idle one, to make room for another client, and says whether there was one to close. */
  evict(): boolean {
    for (const [connection, { since }] of this.#entries) {
      if (connection.isChallenged && performance.now() - since < CHALLENGE_MS) continue;
      connection.destroy();
      return true;
    }
    return false;
  }
}

function closeWith(downstream: DownstreamConnection, connection: Connection): () => void {
  return watchClose(downstream, () => connection.destroy());
}
