import { Gate } from '../../relay/gate.ts';
import { Verdict } from '../../relay/verdict.ts';
import type { Channel } from '../../stream/channel.ts';
import type { Wire } from '../writing.ts';
import { type Guards, whenSendable } from './guards.ts';

/** The guards that something outgoing waits for, of which some have not passed. */
export class Wait {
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

export function alsoAfter(ready: Promise<void>, wire: Wire): Wire {
  return { ...wire, ready: wire.ready === undefined ? ready : Promise.all([wire.ready, ready]) };
}

/** Puts a gate of its own before a body that waits for other messages' guards. */
export function holdBody(wire: Wire, body: Channel, wait: Wait, awaitsFirstByte: boolean): Wire {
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
