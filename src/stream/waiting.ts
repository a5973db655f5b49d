import { Snapshot } from '../buffer/snapshot.ts';
import { afterTurn } from '../base/turn.ts';
import { type Channel, HIGH_WATER_MARK, tooLarge } from './channel.ts';

/** What an attempt returns while it needs more bytes. */
export const PENDING: unique symbol = Symbol('pending');

/** What an attempt returns that could go on, but must wait for its turn. */
export const LATER: unique symbol = Symbol('later');

/** Tries an operation on the bytes that are queued. It is never pending once the channel has ended. */
export type Attempt<T> = () => T | typeof PENDING | typeof LATER;

/** Runs `attempt` now, and after every change until it has a result. There is a promise only if it has to wait. */
export function attemptUntilDone<T>(channel: Channel, attempt: Attempt<T>): T | Promise<T> {
  channel.checkIdle();
  const result = attempt();
  if (result === PENDING) return wait(channel, attempt, PENDING);
  if (result === LATER) return wait(channel, attempt, LATER);
  channel.pull();
  return result;
}

function wait<T>(
  channel: Channel,
  attempt: Attempt<T>,
  first: typeof PENDING | typeof LATER,
  cleanUp?: () => void,
): Promise<T> {
  return new Promise((resolve, reject) => {
    let awaitsTurn = false;
    const retry = (): void => {
      if (awaitsTurn && !channel.isUrgent) return;
      awaitsTurn = false;
      try {
        const result = channel.closed ? PENDING : attempt();
        if (result === PENDING) return channel.checkHealthy();
        if (result === LATER) return awaitTurn();
        resolve(result);
      } catch (error) {
        reject(channel.restate(error as Error));
      }
      channel.unclaim();
      cleanUp?.();
    };
    const awaitTurn = (): void => {
      awaitsTurn = true;
      channel.mark = HIGH_WATER_MARK;
      afterTurn(channel, () => {
        if (!awaitsTurn) return;
        awaitsTurn = false;
        channel.mark = Infinity;
        retry();
        channel.pull();
      });
    };
    channel.claim(retry);
    if (first === LATER) return awaitTurn();
    channel.mark = Infinity;
    if (channel.failed) retry();
    else channel.pull();
  });
}

/**
 * Calls `take` once the whole rest is queued, counting it against `maxHeldBytes` until then. A rest that is over
 * `limit` or the budget is refused, and stays as it is.
 */
function whenWhole<A, T>(
  channel: Channel,
  limitName: string,
  limit: number,
  take: (channel: Channel, argument: A) => T,
  argument: A,
): T | Promise<T> {
  channel.checkIdle();
  checkRest(channel, limitName, limit);
  try {
    if (!channel.isCounted) channel.buffer.pool.budget.check(channel.buffer.length);
    if (channel.ended) return take(channel, argument);
  } catch (error) {
    throw channel.restate(error as Error);
  }
  return waitForWhole(channel, limitName, limit, take, argument);
}

/** Apart from {@link whenWhole}, so that bytes which are already there cost no closure. */
function waitForWhole<A, T>(
  channel: Channel,
  limitName: string,
  limit: number,
  take: (channel: Channel, argument: A) => T,
  argument: A,
): Promise<T> {
  const { budget } = channel.buffer.pool;
  const share = budget.open();
  if (!channel.isCounted) budget.resize(share, channel.buffer.length);
  const attempt = (): T | typeof PENDING => {
    if (channel.failed) return PENDING;
    checkRest(channel, limitName, limit);
    if (!channel.isCounted) budget.resize(share, channel.buffer.length);
    if (!channel.ended) return PENDING;
    budget.resize(share, 0);
    return take(channel, argument);
  };
  return wait(channel, attempt, PENDING, () => budget.close(share));
}

function checkRest(channel: Channel, limitName: string, limit: number): void {
  if (Math.max(channel.buffer.length, channel.declaredLength - channel.position) <= limit) return;
  throw channel.restate(tooLarge(limitName, limit));
}

/** Takes the rest as bytes that belong to the caller. */
export function takeAll(channel: Channel, limit: number): Buffer | Promise<Buffer> {
  return whenWhole(channel, 'the limit of readAll()', limit, copyQueued, undefined);
}

function copyQueued(channel: Channel): Buffer {
  const bytes = channel.buffer.copyOf(channel.buffer.length);
  channel.buffer.clear();
  channel.finish(bytes.length);
  return bytes;
}

/** Takes the rest through `decode`, which borrows it in one piece. The stream is consumed even if that throws. */
export function decodeAll<T>(channel: Channel, decode: (bytes: Buffer) => T): T | Promise<T> {
  return whenWhole(channel, 'maxEntitySize', channel.limit, decodeQueued<T>, decode);
}

/** {@link decodeAll} for a channel that has ended, with no limit. */
export function decodeQueued<T>(channel: Channel, decode: (bytes: Buffer) => T): T {
  const { buffer } = channel;
  const { length } = buffer;
  try {
    return buffer.borrow(length, decode);
  } finally {
    buffer.clear();
    channel.finish(length);
  }
}

/** Takes the rest without a copy, to be read any number of times. */
export function snapshotAll(channel: Channel, limit: number): Snapshot | Promise<Snapshot> {
  return whenWhole(channel, 'maxEntitySize', limit, snapshotQueued, undefined);
}

function snapshotQueued(channel: Channel): Snapshot {
  const { length } = channel.buffer;
  const snapshot = Snapshot.held(channel.buffer);
  channel.finish(length);
  return snapshot;
}
