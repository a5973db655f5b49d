import { checkLimit, checkOptions, checkType } from '../../base/arguments.ts';
import { isClassified, markAsApplicationError } from '../../base/errors.ts';
import type { EntityStream } from '../../stream/entity-stream.ts';
import { Gate } from '../../relay/gate.ts';
import type { Relay } from '../../relay/relay.ts';
import { StoreReader } from '../../stream/store-reader.ts';
import { Branch, type Outlet } from '../../relay/outlet.ts';
import { ReadAhead } from '../../relay/read-ahead.ts';
import { isThenable } from '../../stream/sinks.ts';
import { Tap, TapBranch } from '../../relay/tap.ts';
import { Verdict } from '../../relay/verdict.ts';
import { Copy } from './copy.ts';
import type { Downstream } from '../downstream.ts';
import type { Entity } from '../entity.ts';
import { Guards } from './guards.ts';
import type { Message } from '../message.ts';

/** How far the copy of {@link Message.tap} may fall behind, and who hears of its errors. */
export interface TapOptions {
  /** The most bytes that may have arrived for the message and be unread in the copy. The default is 1 MiB. */
  maxLag?: number | undefined;
  /** Hears of what the function throws. The default logs that, unless the copy was cut short or ran into a limit. */
  onError?: ((error: unknown) => void) | undefined;
}

const MAX_LAG = 1 << 20;

const guardedRequests = new WeakMap<object, Entity>();
/** What a copy fails with through no fault of the function. */
const COPY_FAILURES = new Set(['ERR_ENTITY_TRUNCATED', 'ERR_ENTITY_TOO_LARGE', 'ERR_POOL_EXHAUSTED']);

export async function preview<M extends Message, T>(message: M, look: (copy: M) => T): Promise<Awaited<T>> {
  checkType('The first argument of preview()', look, 'function');
  while (message.entity.buffering !== undefined) await message.entity.buffering;
  const { entity } = message;
  const stream = entity.streamToLookAt();
  const copy = new Copy(message, stream, new Branch(entity.settings.pool));
  const vacate = entity.occupy();
  try {
    if (stream?.channel.snapshot?.store !== undefined && entity.isBuffered) showBuffered(entity, stream, copy.branch);
    else if (stream !== undefined) new ReadAhead(stream.channel, copy.branch, entity.settings.maxEntitySize).start();
    return await look(copy.message);
  } finally {
    copy.close();
    vacate();
  }
}

export function tap<M extends Message>(message: M, observe: (copy: M) => unknown, options: TapOptions = {}): void {
  checkType('The first argument of tap()', observe, 'function');
  checkOptions(options);
  const { maxLag = MAX_LAG, onError } = options;
  checkLimit('maxLag', maxLag);
  if (onError !== undefined) checkType('onError', onError, 'function');

  const { entity } = message;
  const { pool, maxEntitySize } = entity.settings;
  const stream = entity.streamToLookAt();
  const branch = new TapBranch(pool);
  const copy = new Copy(message, stream, branch);
  if (stream !== undefined && entity.isBuffered) showBuffered(entity, stream, copy.branch);
  else if (stream !== undefined) splice(stream, new Tap(stream.channel, branch, { maxLag, maxEntitySize }));

  run(observe, copy, undefined, (error) => {
    if (onError !== undefined) new Promise((resolve) => resolve(onError(error))).catch(console.error);
    else if (!(copy.hasFailed && isClassified(error) && COPY_FAILURES.has(error.code))) console.error(error);
  });
}

export function guard<M extends Message>(message: M, check: (copy: M) => unknown): void {
  checkType('The first argument of guard()', check, 'function');
  const { entity } = message;
  const stream = entity.streamToLookAt();
  const copy = new Copy(message, stream, new Branch(entity.settings.pool));
  const verdict = new Verdict();
  const guards = Guards.of(entity);
  guards.expectsAnswer = message.downstream !== undefined;

  if (stream === undefined || entity.isBuffered) {
    if (stream !== undefined) showBuffered(entity, stream, copy.branch);
    guards.add(verdict, copy.branch);
  } else {
    const gate = new Gate(stream.channel, verdict, copy.branch);
    gate.outliveReader(guards.expectsAnswer);
    guards.add(verdict, copy.branch, gate);
    splice(stream, gate);
  }
  if (message.downstream !== undefined) endWithClient(message.downstream, entity, verdict);
  const refuse = (error: unknown): void => {
    markAsApplicationError(error);
    verdict.refuse(error);
  };
  run(check, copy, () => verdict.pass(), refuse);
}

/** Nobody needs the verdict on the request of a client that has left. */
function endWithClient(downstream: Downstream, entity: Entity, verdict: Verdict): void {
  const check = { outlivesAnswer: false, abort: (reason: Error) => entity.abandon(reason), close() {} };
  if (downstream.hostRequest !== undefined) noteRequest(downstream.hostRequest, entity);
  try {
    downstream.follow(check);
    verdict.watch(() => downstream.finished(check));
  } catch (reason) {
    check.abort(reason as Error);
  }
}

/** A host's request may have been made into several messages. The first waits for the guards of the others. */
function noteRequest(hostRequest: object, entity: Entity): void {
  const first = guardedRequests.get(hostRequest);
  if (first === undefined) guardedRequests.set(hostRequest, entity);
  else if (first !== entity) Guards.of(first).await(Guards.of(entity));
}

/** The entity that an answer to a host's own request has to wait for, if there is one. */
export function awaitedRequestOf(hostRequest: object): Entity | undefined {
  return guardedRequests.get(hostRequest);
}

/** Makes `entity` the answer in place of `old`, which is closed as soon as nothing can draw on it. */
export function takePlaceOf(old: Message, entity: Entity): void {
  const guards = Guards.find(old.entity);
  if (guards !== undefined) Guards.of(entity).await(guards);
  if (entity.isValue && !guards?.isPending) old.close();
  else entity.own(old.entity);
}

/** Puts `relay` between `stream` and its source. Whoever already has the stream reads through it too. */
export function splice(stream: EntityStream, relay: Relay & { readonly output: Outlet }): void {
  relay.output.channel.restrict(stream.channel.limit);
  stream.channel = relay.output.channel;
  relay.start();
}

/** Gives a copy all of a buffered entity. Its bytes are counted already, until the message is closed. */
function showBuffered(entity: Entity, { channel }: EntityStream, branch: Branch): void {
  const store = channel.snapshot?.store;
  if (store === undefined) {
    new ReadAhead(channel, branch, Infinity).start();
    return channel.snapshot?.watch(() => void branch.holdQueued());
  }
  // It reads a file at its own pace, once the earlier guards have passed, and even after the message is closed.
  branch.follow(channel);
  channel.close();
  const reader = new StoreReader(store, branch.channel);
  const verdict = entity.guards?.verdict ?? Verdict.all([]);
  branch.channel.attach({
    firstByteWait: reader.firstByteWait,
    resume: () => verdict.watch(() => verdict.hasPassed && reader.resume()),
    cancel: () => reader.cancel(),
  });
  verdict.watch(() => {
    if (verdict.hasPassed) return;
    reader.cancel();
    branch.fail(verdict.error!);
  });
}

/** Calls `look` with the copy now, closes that when it is done, and then says how it went. */
function run<M extends Message>(
  look: (copy: M) => unknown,
  copy: Copy<M>,
  onReturn: (() => void) | undefined,
  onThrow: (error: unknown) => void,
): void {
  const returned = (): void => {
    copy.closeAfterUploads();
    onReturn?.();
  };
  const threw = (error: unknown): void => {
    copy.close();
    onThrow(error);
  };
  try {
    const result = look(copy.message);
    if (isThenable(result)) return void Promise.resolve(result).then(returned, threw);
  } catch (error) {
    return threw(error);
  }
  returned();
}
