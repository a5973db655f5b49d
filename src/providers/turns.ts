// How the built-in readers take a whole entity: a small one at once, and a large one within the budget of each turn.
import { atOnce, joinInSteps, type Steps } from '../base/steps.ts';
import { isTurnOver, SMALL_BODY } from '../base/turn.ts';
import type { Share } from '../buffer/budget.ts';
import type { Channel } from '../stream/channel.ts';
import { attemptUntilDone, decodeAll, decodeQueued, LATER, PENDING } from '../stream/waiting.ts';

/** Steps that take bytes from a channel up to its end, and yield `PENDING` while they need more. */
export type Intake<T> = Generator<typeof PENDING | undefined, T, void>;

/**
 * Reads the rest of `channel` with `small`, which borrows it in one piece, or else with `large`. Either way all of it
 * counts against `maxHeldBytes` until there is a result, and a fault of the content counts only if the entity is whole.
 */
export function readInTurns<T>(
  channel: Channel,
  small: (bytes: Buffer) => T,
  large: () => Intake<T>,
  minLarge = SMALL_BODY,
): T | Promise<T> {
  const start = channel.position;
  channel.checkIdle();
  // A source that is ready may end at once, which spares a small body the wait.
  if (channel.knownLength < 0) channel.pull();
  if (channel.knownLength >= 0 && channel.knownLength - start < minLarge) return decodeAll(channel, small);

  const { budget } = channel.buffer.pool;
  let share: Share | undefined;
  let steps: Intake<T> | undefined;

  const release = (): void => {
    if (share !== undefined) budget.close(share);
    share = undefined;
  };
  const advance = (): T | typeof PENDING | typeof LATER => {
    if (!channel.isCounted) budget.resize((share ??= budget.open()), channel.received - start);
    if (channel.received - start < minLarge) return channel.ended ? decodeQueued(channel, small) : PENDING;
    steps ??= withFaultAtEnd(channel, large());
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return step.value;
      if (step.value === PENDING) return PENDING;
      // A tap's copy would be dropped for lagging.
      if (isTurnOver() && !channel.isUnstoppable) return LATER;
    }
  };
  const result = attemptUntilDone(channel, () => {
    try {
      const outcome = channel.failed ? PENDING : advance();
      if (outcome !== PENDING && outcome !== LATER) release();
      return outcome;
    } catch (error) {
      release();
      throw channel.restate(error as Error);
    }
  });
  // A close or a failure ends the wait with no further attempt.
  if (result instanceof Promise) result.catch(release);
  return result;
}

/** {@link readInTurns} for a format that needs all of its bytes in one piece. `decode` borrows them. */
export function decodeInTurns<T>(channel: Channel, decode: (bytes: Buffer) => Steps<T>): T | Promise<T> {
  return readInTurns(
    channel,
    (bytes) => atOnce(decode(bytes)),
    () => decodeWhenWhole(channel, decode),
  );
}

/** The bytes stay queued until `decode` is done, so that closing the stream still ends the work. */
export function* decodeWhenWhole<T>(channel: Channel, decode: (bytes: Buffer) => Steps<T>): Intake<T> {
  while (!channel.ended) yield PENDING;
  const pieces: Buffer[] = [];
  channel.buffer.addViews(pieces, Infinity);
  const value = yield* decode(yield* joinInSteps(pieces));
  channel.advance(channel.buffer.length);
  return value;
}

function* withFaultAtEnd<T>(channel: Channel, steps: Intake<T>): Intake<T> {
  try {
    return yield* steps;
  } catch (fault) {
    for (channel.advance(channel.buffer.length); !channel.ended; channel.advance(channel.buffer.length)) yield PENDING;
    throw fault;
  }
}
