// What the sender of an answer calls. It gets a wire whose `ready` says when its head may go out and rejects with a
// refusal, and whose body is not whole before the verdict.
import { IllegalStateError } from '../../base/errors.ts';
import type { Preferences } from '../../providers/negotiation.ts';
import { Outlet } from '../../relay/outlet.ts';
import type { Channel } from '../../stream/channel.ts';
import type { Entity } from '../entity.ts';
import { allowsEntity, type Response } from '../response.ts';
import type { Settings } from '../settings.ts';
import { toWire, type Wire } from '../writing.ts';
import { Guards } from './guards.ts';
import { replayAfter } from './held-replay.ts';
import { alsoAfter, holdBody, Wait } from './wait.ts';

/** What an answer is sent for. */
export interface Occasion extends Preferences {
  /** The entity of the request, where the sender knows it. */
  readonly request: Entity | undefined;
  readonly isHead: boolean;
  /** The error that is answered, if any. If it is the refusal of the request, that holds nothing back. */
  readonly error: unknown;
}

/** Takes `response` to send it. */
export function answerToSend(response: Response, settings: Settings, occasion: Occasion): Wire {
  const wire = wireOf(response, settings, occasion);
  const own = Guards.find(response.entity);
  const ofRequest = occasion.request?.guards;
  if (own === undefined && ofRequest === undefined) return wire;

  const answersRefusal = occasion.error !== undefined && occasion.error === ofRequest?.verdict.error;
  const wait = waitOf(response, answersRefusal ? undefined : ofRequest);
  if (wait === undefined) return wire;
  const { body } = wire;
  if (body === undefined) return { ...wire, ready: wait.passed() };
  if (occasion.isHead) return holdHead(wire, body, wait);
  // Its own guards stand in its stream already.
  const held = wait.isOnlyFor(own) ? wire : holdBody(wire, body, wait, false);
  if (own === undefined || own.verdict.hasPassed) return held;
  return alsoAfter(own.whenSendable(false), held);
}

/** {@link answerToSend} for a head that is handed over at once, so that only the body can wait. */
export function answerToHandOver(response: Response, settings: Settings, preferences: Preferences): Wire {
  const { status, entity } = response;
  const wire = wireOf(response, settings, preferences);
  const wait = Guards.find(entity) && waitOf(response, undefined);
  if (wait === undefined) return wire;
  if (wire.body !== undefined) entity.own(wire.body);
  wait.verdict.check();
  if (wire.body !== undefined && wire.body.declaredLength !== 0) {
    return wait.isOnlyFor(entity.guards) ? wire : holdBody(wire, wire.body, wait, false);
  }
  if (status === 304) return wire;
  if (!allowsEntity(status)) {
    const message = `A ${status} has no body that could wait for its guard. Await hasEntity() on the guarded message first.`;
    throw new IllegalStateError('ERR_ENTITY_BUSY', message);
  }
  // With no length, an empty body is not whole until it ends.
  wait.drain();
  return { ...wire, body: replayAfter(wait.verdict, undefined, entity.settings).channel };
}

function wireOf({ status, entity, headers, built }: Response, settings: Settings, preferences: Preferences): Wire {
  if (allowsEntity(status)) return toWire(entity, headers, built, settings, preferences);
  entity.checkUsable();
  return { headers, body: undefined, ready: undefined };
}

/** An answer's own guards always hold it. Those of other messages hold one below 300, and end with any other. */
function waitOf({ status, entity }: Response, ofRequest: Guards | undefined): Wait | undefined {
  const others = [...(entity.guards?.awaited ?? []), ofRequest, ...(ofRequest?.awaited ?? [])];
  if (status < 300) return Wait.for([entity.guards, ...others]);
  // Not before it is out, because it may be drawing on their bytes.
  entity.own({ close: () => others.forEach((guards) => guards?.end()) });
  return Wait.for([entity.guards]);
}

/** The body of an answer to HEAD goes through its guards and is dropped, so another channel has to tell its length. */
function holdHead(wire: Wire, body: Channel, wait: Wait): Wire {
  const standIn = new Outlet(body.buffer.pool);
  standIn.onChange = () => body.close();
  const whenPassed = async (): Promise<void> => {
    await wire.ready;
    body.checkHealthy();
    standIn.channel.declaredLength = body.knownLength;
    await wait.passed();
  };
  return { ...wire, body: standIn.channel, ready: whenPassed() };
}
