import { IllegalStateError } from '../errors.ts';
import type { UpstreamRequest } from '../message/downstream.ts';
import { holdReceived, holdReplacement, holdRequest } from '../message/guarded-sending.ts';
import { Guards } from '../message/guards.ts';
import type { Response } from '../message/response.ts';
import { watchAbort } from '../watchers.ts';
import type { OutgoingRequest } from './exchange.ts';

/** Forwards a request that has `guards`. Neither it nor an answer below 300 is whole before their verdict. */
export async function forwardGuarded(
  request: OutgoingRequest,
  guards: Guards,
  send: (request: OutgoingRequest) => Promise<Response>,
): Promise<Response> {
  const wire = request.lent ? holdRequest(request.wire, guards) : holdReplacement(request.wire, request.entity, guards);
  // An upstream that answers early may end the upload, whose rest the guards still need.
  guards.outliveReader(true);
  let answer: Response | undefined;
  try {
    answer = await send({ ...request, wire: { ...wire, ready: wire.ready && whileWanted(wire.ready, request) } });
    Guards.of(answer.entity).await(guards);
    if (answer.status >= 300) guards.outliveReader(guards.expectsAnswer);
    else if (!guards.verdict.hasPassed) await whileWanted(holdReceived(answer.entity, guards), request);
    return answer;
  } catch (error) {
    answer?.close();
    guards.outliveReader(guards.expectsAnswer);
    throw error;
  }
}

/** A wait for the verdict has no exchange, and must still end as one does: with its client, or by its signal. */
async function whileWanted(waiting: Promise<void>, { downstream, signal }: OutgoingRequest): Promise<void> {
  let standIn!: UpstreamRequest;
  let unwatch: (() => void) | undefined;
  try {
    await new Promise<void>((resolve, reject) => {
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
