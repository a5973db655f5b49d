import { holdReceived, holdReplacement, holdRequest } from '../message/guarded-sending.ts';
import { Guards } from '../message/guards.ts';
import type { Response } from '../message/response.ts';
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
    answer = await send({ ...request, wire });
    Guards.of(answer.entity).await(guards);
    if (answer.status < 300) await holdReceived(answer.entity, guards);
    else guards.outliveReader(guards.expectsAnswer);
    return answer;
  } catch (error) {
    answer?.close();
    guards.outliveReader(guards.expectsAnswer);
    throw error;
  }
}
