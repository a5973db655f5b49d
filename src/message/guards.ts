import { setImmediate as nextTurn } from 'node:timers/promises';
import { IllegalStateError } from '../errors.ts';
import { type Channel, HIGH_WATER_MARK } from '../stream/channel.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import type { Gate } from '../stream/gate.ts';
import { Verdict } from '../stream/verdict.ts';
import type { Entity } from './entity.ts';

/** What stands between one entity and its end. An entity that was never guarded has none of this. */
export class Guards {
  /** Of all its guards together, and for a copy also of those that its message had when it was made. */
  verdict = Verdict.all([]);
  /** The guards of other entities that it answers or replaces. They hold it back only as an answer below 300. */
  readonly awaited: Guards[] = [];
  /** Whether it is a client's request, whose answer will need the verdict even if its stream is closed before. */
  expectsAnswer = false;
  readonly #entity: Entity;
  readonly #gates: Gate[] = [];
  /** The gate nearest to the source, which for a copy is its message's. Without one, every byte is here. */
  #first: Gate | undefined;
  /** The entity's bytes, behind all gates. */
  #stream: EntityStream | undefined;

  private constructor(entity: Entity) {
    this.#entity = entity;
  }

  static of(entity: Entity): Guards {
    return (entity.guards ??= new Guards(entity));
  }

  /** Whether the last byte has come. */
  get isWhole(): boolean {
    return this.#first?.isWhole ?? true;
  }

  /** Whether any guard that it has or awaits may still need bytes. */
  get isPending(): boolean {
    return this.verdict.isPending || this.awaited.some(({ verdict }) => verdict.isPending);
  }

  /** Adds a guard. Where bytes are streaming, `gate` stands before `stream` and enforces the verdict. */
  add(verdict: Verdict, gate?: Gate, stream?: EntityStream): void {
    const all = Verdict.all([this.verdict, verdict]);
    this.verdict = all;
    if (gate !== undefined) this.#gates.push(gate);
    this.#first ??= gate;
    this.#stream ??= stream;
    // One refusal settles it, so the other guards need no more bytes.
    all.watch(() => all.hasPassed || this.outliveReader(false));
  }

  /** Makes these the guards of a copy, which is a reader for those that its message has now. */
  follow(message: Guards, verdict: Verdict, stream: EntityStream | undefined): void {
    this.#first = message.#first;
    this.add(verdict, undefined, stream);
  }

  /** Makes the entity, as an answer, wait for `other` and for whatever that waits for. */
  await(other: Guards): void {
    this.awaited.push(other, ...other.awaited);
  }

  /** Says whether the guards still get the rest of the bytes once the entity's stream is closed. */
  outliveReader(outlives: boolean): void {
    // Those nearest to the source first, so that each knows before the next one closes it.
    for (const gate of this.#gates) gate.outliveReader(outlives);
  }

  /** Takes the bytes through the guards. A reader that is at work keeps them; if none is, they are dropped. */
  drain(): void {
    if (!this.verdict.isPending) return;
    this.outliveReader(true);
    for (const gate of this.#gates) gate.drain(() => this.#makeRoom());
    // A copy has no gate to tell it when it is full.
    if (this.#gates.length === 0 && !this.#isBeingRead()) this.#drop();
  }

  /** Ends the guards that are still waiting for bytes, since nothing depends on their verdict any more. */
  end(): void {
    this.outliveReader(false);
    if (this.verdict.isPending && !this.isWhole) this.#drop();
  }

  /**
   * Resolves when a head may go out: after the verdict if the body is empty or whole, and otherwise as it streams.
   * It rejects with a refusal, and takes nothing.
   *
   * @param awaitsFirstByte - Whether a body of which nothing has come yet is waited for, since that may be all of it.
   */
  whenSendable(awaitsFirstByte: boolean): Promise<void> {
    return whenSendable(this.verdict, this.#first, this.#stream?.channel, awaitsFirstByte);
  }

  #isBeingRead(): boolean {
    return this.#stream?.channel.busy === true && this.#entity.buffering === undefined;
  }

  #makeRoom(): void {
    const { channel } = this.#stream!;
    if (this.#isBeingRead()) return;
    // A tap behind the gate passes bytes on only when they are asked for.
    if (!channel.busy && channel.buffer.length < HIGH_WATER_MARK / 2) channel.pull();
    else this.#drop();
  }

  #drop(): void {
    const message =
      'The rest of a guarded entity was dropped, because its answer was ready. Read it before you answer.';
    this.#stream?.channel.abort(new IllegalStateError('ERR_ENTITY_CLOSED', message));
  }
}

/** {@link Guards.whenSendable} for a `body` whose bytes come through `first`. Without a gate they are all here. */
export async function whenSendable(
  verdict: Verdict,
  first: Gate | undefined,
  body: Channel | undefined,
  awaitsFirstByte: boolean,
): Promise<void> {
  if (first === undefined) return verdict.passed();
  body?.pull();
  if (awaitsFirstByte) await first.firstByte();
  // A source may tell of its end a moment after the bytes that came with it. A large body is not kept waiting for that.
  const isSmall = (body?.received ?? 0) < HIGH_WATER_MARK / 2;
  if (isSmall && !first.isWhole && verdict.isPending) await nextTurn();
  if (first.isWhole) await verdict.passed();
  verdict.check();
}
