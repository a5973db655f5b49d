import { setImmediate as nextPoll } from 'node:timers/promises';
import { IllegalStateError } from '../../base/errors.ts';
import { type Channel, HIGH_WATER_MARK } from '../../stream/channel.ts';
import type { EntityStream } from '../../stream/entity-stream.ts';
import type { Gate } from '../../relay/gate.ts';
import { type Branch, cutShort } from '../../relay/outlet.ts';
import { Verdict } from '../../relay/verdict.ts';
import type { Entity } from '../entity.ts';

/** The guards that stand before a stream, which follow it into any other message that it is given to. */
const beforeStreams = new WeakMap<EntityStream, Guards>();

/** What stands between one entity and its end. An entity that was never guarded has none of this. */
export class Guards {
  /** Of its own guards and of the earlier ones together. */
  verdict = Verdict.all([]);
  /** The guards of other entities that it answers or replaces. They hold it back only as an answer below 300. */
  readonly awaited: Guards[] = [];
  /** Whether it is a client's request, whose answer will need the verdict even if its stream is closed before. */
  expectsAnswer = false;

  readonly #entity: Entity;
  /** The entity's bytes behind all gates, unless they are all here. */
  #stream: EntityStream | undefined;
  /** What {@link outliveReader} was last told. */
  #outlives: boolean | undefined;
  /** While its bytes are being changed, the guards of the new ones. They need its verdict however little is read. */
  #heir: Guards | undefined;
  /** Of its own guards, and for a copy also of those that its message had when it was made. */
  #own = this.verdict;
  /** Those of the entity that its bytes come from. */
  #earlier: Guards | undefined;
  #earlierVerdict: Verdict | undefined;
  readonly #copies: Branch[] = [];
  readonly #gates: Gate[] = [];
  /** The gate nearest to the source, which for a copy is its message's. Without one, every byte is here. */
  #first: Gate | undefined;

  private constructor(entity: Entity) {
    this.#entity = entity;
    this.#stream = entity.arriving;
  }

  /** The guards of `entity`, which it gets now if it has none. */
  static of(entity: Entity): Guards {
    const guards = Guards.find(entity) ?? (entity.guards = new Guards(entity));
    if (guards.#stream !== undefined) guards.cover(guards.#stream);
    return guards;
  }

  /** The guards of `entity`, with those that another message has put before its stream, if there are any. */
  static find(entity: Entity): Guards | undefined {
    const { arriving } = entity;
    const earlier = arriving && beforeStreams.get(arriving);
    if (earlier === undefined || earlier.#comesFrom(entity.guards)) return entity.guards;
    (entity.guards ??= new Guards(entity)).#inherit(earlier);
    return entity.guards;
  }

  /** Whether the last byte has come. */
  get isWhole(): boolean {
    return (this.#first?.isWhole ?? true) && (this.#earlier?.isWhole ?? true);
  }

  /** Whether any guard that it has or awaits may still need bytes. */
  get isPending(): boolean {
    return this.verdict.isPending || this.awaited.some(({ verdict }) => verdict.isPending);
  }

  /** Adds a guard that reads `copy`. Where bytes are streaming, `gate` stands in the stream and enforces the verdict. */
  add(verdict: Verdict, copy?: Branch, gate?: Gate): void {
    this.#own = Verdict.all([this.#own, verdict]);
    this.#waitFor(verdict);
    if (copy !== undefined) this.#copies.push(copy);
    if (gate !== undefined) this.#gates.push(gate);
    this.#first ??= gate;
  }

  /** Makes these the guards of a copy, which is a reader for those that its message has now. */
  follow(message: Guards, verdict: Verdict): void {
    this.#first = message.#first ?? (message.#earlier && message.#earlier.#first);
    this.add(verdict);
  }

  /** Makes the entity, as an answer, wait for `other` and for whatever that waits for. */
  await(other: Guards): void {
    this.awaited.push(other, ...other.awaited);
  }

  /** Notes that `stream`, which the entity hands out, does not end before the verdict. */
  cover(stream: EntityStream): void {
    beforeStreams.set(stream, this);
  }

  /** Gives the entity, whose stream was just replaced, new guards that wait for these. `wire` has the old bytes. */
  handOn(wire: EntityStream | undefined): Guards {
    const heir = (this.#entity.guards = new Guards(this.#entity));
    this.#moveTo(wire, heir.#stream!);
    heir.#inherit(this);
    heir.cover(heir.#stream!);
    this.outliveReader(true);
    this.#heir = heir;
    return heir;
  }

  /** Says that the change has stopped, so that the earlier guards go on only if these would. */
  releaseEarlier(): void {
    const earlier = this.#earlier!;
    earlier.#heir = undefined;
    earlier.outliveReader(this.#outlives ?? this.expectsAnswer);
  }

  /** Says whether the guards still get the rest of the bytes once the entity's stream is closed. */
  outliveReader(outlives: boolean): void {
    if (this.#heir !== undefined) return;
    this.#outlives = outlives;
    // Those nearest to the source first, so that each knows before the next one closes it.
    this.#earlier?.outliveReader(outlives);
    for (const gate of this.#gates) gate.outliveReader(outlives);
  }

  /** Takes the bytes through the guards. A reader that is at work keeps them; if none is, they are dropped. */
  drain(reader: Guards = this): void {
    if (!this.verdict.isPending) return;
    this.outliveReader(true);
    const isChanged = this.#earlier !== undefined && this.#earlier.#heir === this;
    this.#earlier?.drain(reader);
    for (const gate of this.#gates) gate.drain(() => reader.#makeRoom());
    // A copy has no gate to tell it when it is full, and a change is not run for nobody.
    const isCopy = this.#gates.length === 0 && this.#earlier === undefined && this.#stream !== undefined;
    if ((isCopy || isChanged) && !reader.#isBeingRead()) reader.#drop();
  }

  /** Ends the guards that are still waiting for bytes, since nothing depends on their verdict any more. */
  end(): void {
    this.outliveReader(false);
    if (this.verdict.isPending && !this.isWhole) this.#drop();
  }

  /** Cuts the copies short, even if they are whole, because the client that they are read for has left. */
  abandon(reason: Error): void {
    for (const guards of [this, ...this.awaited]) for (const copy of guards.#copies) copy.drop(cutShort(reason));
    // A buffered entity may serve other clients too.
    if (this.#earlier !== undefined && !this.#earlier.#entity.isBuffered) this.#earlier.abandon(reason);
  }

  /**
   * Resolves when a head may go out: after the verdict if the body is empty or whole, and otherwise as it streams.
   * It rejects with a refusal, and takes nothing.
   *
   * @param awaitsFirstByte - Whether a body of unknown length is waited for too, since its first bytes may be all.
   */
  async whenSendable(awaitsFirstByte: boolean): Promise<void> {
    if (this.#earlier !== undefined) await this.#earlier.whenSendable(awaitsFirstByte);
    await whenSendable(this.#own, this.#first, this.#stream?.channel, awaitsFirstByte);
    this.verdict.check();
  }

  #moveTo(wire: EntityStream | undefined, replaced: EntityStream): void {
    if (this.#stream === replaced) this.#stream = wire;
    if (this.#earlier !== undefined) this.#earlier.#moveTo(wire, replaced);
  }

  #comesFrom(other: Guards | undefined): boolean {
    return this === other || (this.#earlier !== undefined && this.#earlier.#comesFrom(other));
  }

  /** Takes over the guards of an earlier entity. It may be called again when that has got more. */
  #inherit(earlier: Guards): void {
    if (earlier.verdict === this.#earlierVerdict) return;
    if (earlier !== this.#earlier) this.awaited.push(...earlier.awaited);
    this.expectsAnswer ||= earlier.expectsAnswer;
    this.#earlier = earlier;
    this.#earlierVerdict = earlier.verdict;
    this.#waitFor(earlier.verdict);
  }

  #waitFor(verdict: Verdict): void {
    const all = Verdict.all([this.verdict, verdict]);
    this.verdict = all;
    // One refusal settles it, so the other guards need no more bytes.
    all.watch(() => all.hasPassed || this.outliveReader(false));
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
  if (first === undefined || body === undefined || !verdict.isPending) return verdict.passed();
  body.pull();
  // The head of an event stream must not wait for its first event.
  if (awaitsFirstByte || body.declaredLength >= 0) await first.firstByte();
  // A source may tell of its end a moment after the bytes that came with it. A large body is not kept waiting for that.
  const isSmall = body.received < HIGH_WATER_MARK / 2;
  if (isSmall && !first.isWhole && verdict.isPending) await nextPoll();
  if (first.isWhole) await verdict.passed();
  verdict.check();
}
