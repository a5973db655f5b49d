import { refuseReader } from '../../relay/gate.ts';
import type { EntityStream } from '../../stream/entity-stream.ts';
import type { Entity } from '../entity.ts';
import { Guards } from './guards.ts';

/** The end of a changed entity, while guards of its old bytes have not passed. A refusal fails it by itself. */
export interface HeldEnd {
  /** Ends it as soon as they have. They get the old bytes that the change has left. */
  endWhenFree(): void;
  /** Says that it has failed or was closed. */
  release(): void;
}

/**
 * Has the guards of `entity` outlast `replace`, which gives it a new stream.
 *
 * @param wire - Its old bytes, which `old` is read from.
 */
export function holdNewEnd(
  entity: Entity,
  wire: EntityStream | undefined,
  old: Entity,
  replace: () => EntityStream,
): HeldEnd | undefined {
  const earlier = Guards.find(entity);
  const { channel } = replace();
  if (earlier === undefined) return undefined;
  const guards = earlier.handOn(wire);
  const { verdict } = earlier;
  if (verdict.hasPassed) return undefined;

  Guards.of(old).follow(earlier, verdict);
  verdict.watch(() => verdict.hasPassed || refuseReader(channel, verdict.error!));
  return {
    endWhenFree(): void {
      earlier.drain();
      verdict.watch(() => channel.end());
    },
    release: () => guards.releaseEarlier(),
  };
}
