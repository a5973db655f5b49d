import type { ResponseHead } from '../http1/response-head.ts';
import type { RequestHead } from './request-head.ts';

/** Whether one connection may carry another exchange, and for how long. */
export class Reuse {
  /** Whether nothing in the current exchange speaks against another. */
  isAllowed = true;
  /** Whether an exchange has ended on it. */
  wasUsed = false;

  begin(head: RequestHead): void {
    this.isAllowed = !head.closes;
  }

  consider(head: ResponseHead, endsWithConnection: boolean): void {
    // A 204 that announces a body may go on to send it.
    const isSuspect = head.status === 204 && (head.length > 0 || head.transferEncoding !== undefined);
    if (!head.persistent || endsWithConnection || isSuspect) this.forbid();
  }

  forbid(): void {
    this.isAllowed = false;
  }

  /** Ends the exchange, and gives the time for which to keep the connection: 0 or less for none. */
  end(head: ResponseHead, idleTimeout: number): number {
    this.wasUsed = true;
    return this.isAllowed ? Math.min(idleTimeout, promisedTime(head)) : 0;
  }
}

/** Safely less than the time for which the upstream says that it keeps an idle connection. */
function promisedTime({ keepAlive }: ResponseHead): number {
  const seconds = keepAlive && /timeout ?= ?"?(\d+)/i.exec(keepAlive)?.[1];
  if (!seconds) return Infinity;
  const time = Number(seconds) * 1000;
  return Math.max(time - 1000, time / 2);
}
