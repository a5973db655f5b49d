import { IllegalStateError } from '../../base/errors.ts';
import type { Channel } from '../../stream/channel.ts';
import { Gate } from '../../relay/gate.ts';
import { Outlet } from '../../relay/outlet.ts';
import { Verdict } from '../../relay/verdict.ts';
import type { Entity } from '../entity.ts';
import { type Guards, whenSendable } from './guards.ts';
import { splice } from './looking.ts';
import { replayAfter } from '../replays.ts';
import { allowsEntity, type Response } from '../response.ts';
import type { Wire } from '../writing.ts';

// What senders call for a message that has guards, or answers a request that has. Each function gives a wire whose
// `ready` says when its head may go out and rejects with a refusal, and whose body is not whole before the verdict.

/** The guards that something outgoing waits for, of which some have not passed. */
class Wait {
  readonly verdict: Verdict;
  readonly #all: readonly Guards[];

  private constructor(all: readonly Guards[]) {
    this.#all = all;
    this.verdict = Verdict.all(all.map(({ verdict }) => verdict));
  }

  static for(candidates: readonly (Guards | undefined)[]): Wait | undefined {
    const all = candidates.filter((guards): guards is Guards => guards?.verdict.hasPassed === false);
    return all.length === 0 ? undefined : new Wait(all);
  }

  /** Called when only the verdict is missing. Before that, what goes out may still be drawing on the guarded bytes. */
  readonly drain = (): void => {
    for (const guards of this.#all) guards.drain();
  };

  isOnlyFor(guards: Guards | undefined): guards is Guards {
    return this.#all.length === 1 && this.#all[0] === guards;
  }

  passed(): Promise<void> {
    this.drain();
    return this.verdict.passed();
  }

  gate(body: Channel): Gate {
    const gate = new Gate(body, Verdict.all([this.verdict]));
    gate.onWhole = this.drain;
    return gate;
  }
}

/** The wire of a guarded request's own entity. It stays the entity's, so a forward that fails can give it back. */
export function holdRequest(wire: Wire, guards: Guards): Wire {
  return guards.verdict.hasPassed ? wire : alsoAfter(guards.whenSendable(true), wire);
}

function alsoAfter(ready: Promise<void>, wire: Wire): Wire {
  return { ...wire, ready: wire.ready === undefined ? ready : Promise.all([wire.ready, ready]) };
}

/** The wire of `replacement`, which is forwarded in place of a guarded request's entity. */
export function holdReplacement(wire: Wire, replacement: Entity, guards: Guards): Wire {
  const wait = Wait.for([guards]);
  if (wait === undefined) return wire;
  if (wire.body === undefined) return { ...wire, ready: wait.passed() };
  const held = holdBody(wire, wire.body, wait, true);
  replacement.own(held.body!);
  return held;
}

/**
 * The wire of an answer.
 *
 * @param ofRequest - The guards of the request that it answers, where the sender knows that request.
 */
export function holdAnswer(wire: Wire, response: Response, ofRequest: Guards | undefined, isHead: boolean): Wire {
  const wait = waitOf(response, ofRequest);
  if (wait === undefined) return wire;
  const { body } = wire;
  if (body === undefined) return { ...wire, ready: wait.passed() };
  if (isHead) return holdHead(wire, body, wait);
  // Its own guards stand in its stream already.
  const own = response.entity.guards;
  const held = wait.isOnlyFor(own) ? wire : holdBody(wire, body, wait, false);
  if (own === undefined || own.verdict.hasPassed) return held;
  return alsoAfter(own.whenSendable(false), held);
}

/** The wire of an answer whose head is handed over at once, so that only its body can wait. */
export function holdAnswerBody(wire: Wire, response: Response): Wire {
  const { status, entity } = response;
  const wait = waitOf(response, undefined);
  if (wait === undefined) return wire;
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
  if (wire.body !== undefined) entity.own(wire.body);
  return { ...wire, body: replayAfter(wait.verdict, undefined, entity.settings).channel };
}

/** Makes an upstream's answer wait for the guards of its request. One that is whole is waited for here. */
export async function holdReceived(entity: Entity, guards: readonly Guards[]): Promise<void> {
  const wait = Wait.for(guards);
  if (wait === undefined) return;
  const stream = entity.streamToLookAt();
  if (stream === undefined || stream.channel.ended) return wait.passed();
  splice(stream, wait.gate(stream.channel));
  wait.verdict.check();
}

/** An answer's own guards always hold it. Those of other messages hold one below 300, and end with any other. */
function waitOf({ status, entity }: Response, ofRequest: Guards | undefined): Wait | undefined {
  const others = [...(entity.guards?.awaited ?? []), ofRequest, ...(ofRequest?.awaited ?? [])];
  if (status < 300) return Wait.for([entity.guards, ...others]);
  // Not before it is out, because it may be drawing on their bytes.
  entity.own({ close: () => others.forEach((guards) => guards?.end()) });
  return Wait.for([entity.guards]);
}

/** Puts a gate of its own before a body that waits for other messages' guards. */
function holdBody(wire: Wire, body: Channel, wait: Wait, awaitsFirstByte: boolean): Wire {
  const gate = wait.gate(body);
  const { channel } = gate.output;
  gate.output.onChange = () => channel.open || body.close();

  const start = async (): Promise<void> => {
    try {
      // Until its first byte, a writer's channel has a consumer already.
      if (wire.ready !== undefined) await wire.ready;
    } finally {
      if (channel.open) gate.start();
    }
    await whenSendable(wait.verdict, gate, channel, awaitsFirstByte);
    channel.checkUnfailed();
  };
  return { ...wire, body: channel, ready: start() };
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
