import { IllegalStateError } from '../base/errors.ts';
import type { UpstreamRequest } from '../message/downstream.ts';
import { holdReceived, holdReplacement, holdRequest } from '../message/looking/guarded-sending.ts';
import { Guards } from '../message/looking/guards.ts';
import type { Response } from '../message/response.ts';
import { watchAbort } from '../base/watchers.ts';
import type { OutgoingRequest } from './exchange.ts';

/**
 * Sends a request that has guards of its `own`, or whose entity stands in for one that has. Neither it nor an answer
 * below 300 is whole before their verdict.
 */
export async function forwardGuarded(
  request: OutgoingRequest,
  own: Guards | undefined,
  replaced: Guards | undefined,
  send: (request: OutgoingRequest) => Promise<Response>,
): Promise<Response> {
  const all = [own, replaced].filter((guards) => guards !== undefined);
  let { wire } = request;
  if (replaced !== undefined) wire = holdReplacement(wire, request.entity, replaced);
  if (own !== undefined) wire = holdRequest(wire, own);
  // An upstream that answers early may end the upload, whose rest the guards still need.
  for (const guards of all) guards.outliveReader(true);
  let answer: Response | undefined;
  try {
    answer = await send({ ...request, wire: { ...wire, ready: wire.ready && whileWanted(wire.ready, request) } });
    for (const guards of all) Guards.of(answer.entity).await(guards);
    if (answer.status >= 300) for (const guards of all) guards.outliveReader(guards.expectsAnswer);
    else if (!all.every(({ verdict }) => verdict.hasPassed))
      await whileWanted(holdReceived(answer.entity, all), request);
    return answer;
  } catch (error) {
    answer?.close();
    for (const guards of all) guards.outliveReader(guards.expectsAnswer);
    throw error;
  }
}

/** A wait for the verdict has no exchange, and must still end as one does: with its client, or by its signal. */
async function whileWanted(waiting: Promise<unknown>, { downstream, signal }: OutgoingRequest): Promise<void> {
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
