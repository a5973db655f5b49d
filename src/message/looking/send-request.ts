import { IllegalStateError } from '../../base/errors.ts';
import { watchAbort } from '../../base/watchers.ts';
import type { Downstream, UpstreamRequest } from '../downstream.ts';
import type { Entity } from '../entity.ts';
import type { Response } from '../response.ts';
import type { Wire } from '../writing.ts';
import { Guards } from './guards.ts';
import { splice } from './looking.ts';
import { alsoAfter, holdBody, Wait } from './wait.ts';

/** What the sending of a request depends on. */
interface Outgoing {
  readonly wire: Wire;
  readonly entity: Entity;
  readonly downstream: Downstream | undefined;
  readonly signal: AbortSignal | undefined;
}

type Settlers = [resolve: (response: Response) => void, reject: (error: unknown) => void];

/**
 * Has `start` send a request. Under guards, of its own or of the entity that it has `replaced`, neither the request
 * nor an answer below 300 is whole before their verdict.
 */
export function sendRequest<R extends Outgoing>(
  request: R,
  replaced: Entity | undefined,
  start: (request: R, ...settlers: Settlers) => void,
  resolve: Settlers[0],
  reject: Settlers[1],
): void {
  const own = Guards.find(request.entity);
  const other = replaced && Guards.find(replaced);
  if (own === undefined && other === undefined) return start(request, resolve, reject);
  const send = (held: R) => new Promise<Response>((...settlers) => start(held, ...settlers));
  sendGuarded(request, own, other, send).then(resolve, reject);
}

async function sendGuarded<R extends Outgoing>(
  request: R,
  own: Guards | undefined,
  replaced: Guards | undefined,
  send: (request: R) => Promise<Response>,
): Promise<Response> {
  const all = [own, replaced].filter((guards) => guards !== undefined);
  let { wire } = request;
  if (replaced !== undefined) wire = holdReplacement(wire, request.entity, replaced);
  // Its own stand in its stream, which stays the entity's, so that a forward that fails can give it back.
  if (own?.verdict.hasPassed === false) wire = alsoAfter(own.whenSendable(true), wire);
  // An upstream that answers early may end the upload, whose rest the guards still need.
  for (const guards of all) guards.outliveReader(true);
  let answer: Response | undefined;
  try {
    answer = await send({ ...request, wire: { ...wire, ready: wire.ready && whileWanted(wire.ready, request) } });
    for (const guards of all) Guards.of(answer.entity).await(guards);
    const wait = Wait.for(all);
    if (answer.status >= 300) for (const guards of all) guards.outliveReader(guards.expectsAnswer);
    else if (wait !== undefined) await whileWanted(holdReceived(answer.entity, wait), request);
    return answer;
  } catch (error) {
    answer?.close();
    for (const guards of all) guards.outliveReader(guards.expectsAnswer);
    throw error;
  }
}

function holdReplacement(wire: Wire, replacement: Entity, guards: Guards): Wire {
  const wait = Wait.for([guards]);
  if (wait === undefined) return wire;
  if (wire.body === undefined) return { ...wire, ready: wait.passed() };
  const held = holdBody(wire, wire.body, wait, true);
  replacement.own(held.body!);
  return held;
}

/** Makes an upstream's answer wait for the guards of its request. One that is whole is waited for here. */
async function holdReceived(entity: Entity, wait: Wait): Promise<void> {
  const stream = entity.streamToLookAt();
  if (stream === undefined || stream.channel.ended) return wait.passed();
  splice(stream, wait.gate(stream.channel));
  wait.verdict.check();
}

/** A wait for the verdict has no exchange, and must still end as one does: with its client, or by its signal. */
async function whileWanted(waiting: Promise<unknown>, { downstream, signal }: Outgoing): Promise<void> {
  let standIn!: UpstreamRequest;
  let unwatch: (() => void) | undefined;
  try {
    await new Promise((resolve, reject) => {
      let isWaiting = true;
      void waiting.then(resolve, reject).finally(() => (isWaiting = false));
      standIn = { outlivesAnswer: false, abort: reject, close: () => isWaiting && reject(notAwaited()) };
      signal?.throwIfAborted();
      unwatch = signal && watchAbort(signal, () => reject(signal.reason as Error));
      downstream?.follow(standIn);
    });
  } finally {
    unwatch?.();
    downstream?.finished(standIn);
  }
}

function notAwaited(): IllegalStateError {
  const message = 'The handler returned while this forward() was waiting for a guard. Await it, or use request().';
  return new IllegalStateError('ERR_ENTITY_CLOSED', message);
}
