import type { AsyncResource } from 'node:async_hooks';
import { currentContext } from '../../base/context.ts';
import { isClassified, markAsApplicationError, ProcessingError } from '../../base/errors.ts';
import { nextTurn, Pace } from '../../base/turn.ts';
import type { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { forgetCoding } from '../../headers/representation.ts';
import { Channel, closedError, HIGH_WATER_MARK, type Source } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { visitChunks } from '../../stream/sinks.ts';
import { Entity } from '../entity.ts';
import { type HeldEnd, holdNewEnd } from '../looking/held-end.ts';
import type { Message } from '../message.ts';
import { codingsOf, decodedStream, mappedError } from '../reading.ts';

/** Reads the `old` message, and writes the new entity to `out`. */
export type Rewrite<M> = (old: M, out: Change) => Promise<void>;

/**
 * Puts what a rewrite makes of the entity of `message` in its place.
 *
 * @param prepare - Called when nothing else speaks against the change. If it throws, all stays as it was.
 */
export function change<M extends Message>(message: M, prepare: () => Rewrite<M>): void {
  const { entity, headers } = message;
  const { settings } = entity;
  const stream = entity.streamToLookAt();
  const isBodiless = stream === undefined && message.isBodiless;
  let codings, rewrite;
  try {
    if (message.isPartial) throw partial();
    codings = codingsOf(headers, settings);
    rewrite = prepare();
  } catch (error) {
    throw mappedError(error, settings);
  }
  if (isBodiless) return message.forgetBytes();

  // Another object, because whoever already has `stream` is to get the new bytes from it.
  const wire = stream && EntityStream.over(stream.channel);
  const bytes = wire && decodedStream(wire, codings, settings);
  const old = message.copyWith(Entity.received(bytes, settings), false) as M;
  if (codings.length > 0) forgetCoding(old.headers);
  const source = new Change(entity, old.entity, bytes, (out) => rewrite(old, out));
  source.heldEnd = holdNewEnd(entity, wire, old.entity, () => entity.replace(source.channel));
  message.forgetBytes();
}

/**
 * The source of a changed entity. It starts its rewrite when the first byte is wanted, and owns the old entity.
 *
 * It ends only if the rewrite has returned, the old entity has not failed, and all that held the old end has let go.
 */
export class Change implements Source {
  readonly channel: Channel;
  heldEnd: HeldEnd | undefined;
  readonly #entity: Entity;
  readonly #old: Entity;
  readonly #oldStream: EntityStream | undefined;
  readonly #input: Channel | undefined;
  readonly #context: AsyncResource = currentContext();
  readonly #readPace = new Pace();
  readonly #writePace = new Pace();
  #rewrite: ((out: Change) => Promise<void>) | undefined;
  /** What {@link pass} is passing on. */
  #passing: Channel | undefined;
  #announced = 0;
  #isFaultAnswered = false;
  #room: Promise<void> | undefined;
  #makeRoom: (() => void) | undefined;

  constructor(entity: Entity, old: Entity, stream: EntityStream | undefined, rewrite: (out: Change) => Promise<void>) {
    this.#entity = entity;
    this.#old = old;
    this.#oldStream = stream;
    this.#input = stream?.channel;
    this.#rewrite = rewrite;
    this.channel = Channel.empty(entity.settings.pool);
    this.channel.attach(this);
  }

  // What a rewrite uses.

  /** Where the new bytes go. Their reader hears of them at the next {@link send}. */
  get queue(): ChunkBuffer {
    this.checkOpen();
    return this.channel.buffer;
  }

  /** Throws if the new entity has been closed or has failed, so that nothing may be queued any more. */
  checkOpen(): void {
    if (!this.channel.open) throw closedError();
  }

  /** Gives the reader what was queued. If there is a promise, the rewrite waits for it. It never rejects. */
  send(): Promise<void> | undefined {
    const { channel } = this;
    const count = channel.received - this.#announced;
    if (count <= 0 || !channel.open) return this.#room;
    this.#announced += count;
    if (!channel.arrived() && channel.open)
      return (this.#room ??= new Promise((resolve) => (this.#makeRoom = resolve)));
    this.#wake();
    return this.#turnAfter(this.#writePace, count);
  }

  /** For a rewrite that has stopped within a piece, after `bytes` of it. There is a promise if it must wait for its turn. */
  pace(bytes: number): Promise<void> | undefined {
    return this.#turnAfter(this.#readPace, bytes);
  }

  /** {@link send}, unless the rewrite can go on at once, to more of the old bytes or their end. Those share one write. */
  sendBatch(): Promise<void> | undefined {
    const input = this.#input;
    const goesOn = input !== undefined && (input.buffer.length > 0 || input.ended);
    return goesOn && this.channel.buffer.length < HIGH_WATER_MARK ? undefined : this.send();
  }

  /** Calls `visit` with each piece of `input`, which it borrows until it has returned or resolved. */
  each(input: Channel, visit: (piece: Buffer) => unknown): Promise<void> {
    return visitChunks(input, visit, HIGH_WATER_MARK);
  }

  /** Passes on all of `input`, and closes it. */
  async pass(input: Channel): Promise<void> {
    this.#passing = input;
    if (!this.channel.open) input.close();
    await this.each(input, (piece) => {
      this.queue.write(piece);
      return this.send();
    });
  }

  /** Says that the new entity has told of the old one's fault, and may end in order. */
  answerFault(): void {
    this.#isFaultAnswered = true;
  }

  // What the channel uses.

  get isUnstoppable(): boolean {
    return this.#input?.isUnstoppable === true;
  }

  resume(): void {
    const rewrite = this.#rewrite;
    this.#rewrite = undefined;
    if (rewrite === undefined) this.#wake();
    else this.#context.runInAsyncScope(() => void this.#run(rewrite));
  }

  cancel(): void {
    const { error } = this.channel;
    this.#rewrite = undefined;
    this.heldEnd?.release();
    if (error !== undefined) this.#old.abort(error);
    this.#closeOld();
    this.#wake();
  }

  async #run(rewrite: (out: Change) => Promise<void>): Promise<void> {
    this.#old.settings = this.#entity.settings;
    let error: Error | undefined;
    try {
      await rewrite(this);
    } catch (thrown) {
      error = (thrown ?? new Error('The function of a change has failed, and gave no error.')) as Error;
    }
    const fault = this.#isFaultAnswered ? undefined : (this.#input?.error ?? this.#oldStream?.channel.error);
    // A function may have closed the message in the middle of a piece, whose rest was then queued for nobody.
    if (!this.channel.open) return this.channel.buffer.clear();
    if (fault !== undefined) return this.#fail(this.#input!.restate(fault));
    if (error !== undefined) return this.#failWithOwn(error);
    this.#closeOld();
    if (this.heldEnd === undefined) return this.channel.end();
    void this.send();
    this.heldEnd.endWhenFree();
  }

  /** The faults of the old entity come with their status, so any other error is about something else. */
  #failWithOwn(error: Error): void {
    if (this.channel.restater !== undefined) markAsApplicationError(error);
    this.#fail(error);
  }

  #fail(error: Error): void {
    // `fail` would take an error that is not the package's for a cut.
    if (!isClassified(error)) return this.channel.abort(error);
    this.channel.fail(error);
    this.cancel();
  }

  #turnAfter(pace: Pace, bytes: number): Promise<void> | undefined {
    return pace.mustWait(bytes) && !this.isUnstoppable ? nextTurn() : undefined;
  }

  #closeOld(): void {
    this.#passing?.close();
    this.#old.close();
  }

  #wake(): void {
    this.#makeRoom?.();
    this.#room = this.#makeRoom = undefined;
  }
}

function partial(): ProcessingError {
  const message = 'The entity is only a range of its bytes, and cannot be changed.';
  const advice = 'Ask for the whole: forward(request, { headers: { range: undefined } }).';
  return new ProcessingError('ERR_ENTITY_PARTIAL', message, { advice });
}
