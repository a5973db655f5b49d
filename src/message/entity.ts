import type { Snapshot } from '../buffer/snapshot.ts';
import type { HeaderMap } from '../headers/header-map.ts';
import type { EntityType } from '../providers/entity-type.ts';
import { snapshotOrSpill } from '../relay/spill.ts';
import { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import { isAsyncSource } from '../stream/sources.ts';
import { snapshotAll } from '../stream/waiting.ts';
import type { Guards } from './looking/guards.ts';
import * as misuse from './misuse.ts';
import { codingsOf, decodedStream, Reading, type Wanted } from './reading.ts';
import { replayAfter } from './looking/held-replay.ts';
import type { Settings } from './settings.ts';

/**
 * ```text
 * none, value          never change
 * stream ─┬─ buffering ─ buffered, or back to stream if refused
 *         ├─ read      readEntity of a value
 *         ├─ handed    readEntity(EntityStream)
 *         └─ sent      send or forward; back to stream if that took nothing
 * moved                what fromResponse leaves behind
 * closed               from any state
 * ```
 * A preview makes it busy, and leaves the state as it is. Taps and guards stand between the stream and its source.
 * How much of the stream was taken is the stream's own knowledge, and is not repeated here.
 */
type State = 'none' | 'value' | 'stream' | 'buffering' | 'buffered' | 'read' | 'handed' | 'sent' | 'moved' | 'closed';

const NOTHING = Symbol('nothing');
const NO_BYTES = new Uint8Array(0);

/** The life cycle of one entity, for requests and responses alike. It owns its stream and its buffered bytes. */
export class Entity {
  settings: Settings;
  /** Set once it is guarded, or answers or replaces something that is. */
  guards: Guards | undefined;
  /** The pass that is buffering or reading the stream, while it has to wait. */
  #pass: Promise<unknown> | undefined;
  /** Resolves when the preview that is running is over. */
  #preview: Promise<void> | undefined;
  #state: State;
  #stream: EntityStream | undefined;
  #snapshot: Snapshot | undefined;
  /** The value that it was built with, or the last one that was read. */
  #value: unknown = NOTHING;
  #readAs: EntityType = EntityStream;
  /** What must be closed with it. */
  #dependents: Set<Pick<Entity, 'close'>> | undefined;

  private constructor(state: State, settings: Settings) {
    this.#state = state;
    this.settings = settings;
  }

  /** An entity that arrives as `stream`, held to `length` if that is given. With no stream there is none. */
  static received(stream: EntityStream | undefined, settings: Settings, length?: number): Entity {
    if (stream === undefined) return new Entity('none', settings);
    // A request's bytes stay a request's when their stream is given to a response.
    const mapError = settings.mapError ?? stream.channel.restater;
    const entity = new Entity(
      'stream',
      mapError === settings.mapError ? settings : ({ ...settings, mapError } as Settings),
    );
    entity.#stream = stream;
    stream.channel.restateWith(settings.mapError);
    if (length !== undefined) stream.channel.declare(length);
    return entity;
  }

  /** An entity that holds `value`. A stream is treated as a received one. */
  static built(value: unknown, settings: Settings, length?: number): Entity {
    if (isAsyncSource(value)) return Entity.received(EntityStream.from(value, settings), settings, length);
    const entity = new Entity('value', settings);
    entity.#value = value ?? null;
    return entity;
  }

  static moved(settings: Settings): Entity {
    return new Entity('moved', settings);
  }

  get isClosed(): boolean {
    return this.#state === 'closed';
  }

  /** Whether the message was received with no entity. */
  get isAbsent(): boolean {
    return this.#stream === undefined && this.#state !== 'value';
  }

  /** Whether it holds a value, and not bytes. */
  get isValue(): boolean {
    return this.#state === 'value';
  }

  get isBuffered(): boolean {
    return this.#snapshot !== undefined;
  }

  /** Its stream, unless it has none or is buffered. */
  get arriving(): EntityStream | undefined {
    return this.#snapshot === undefined ? this.#stream : undefined;
  }

  /** While it is being buffered or previewed, a promise that resolves when that is over, however it went. */
  get buffering(): Promise<unknown> | undefined {
    return this.#state === 'buffering' ? this.#pass?.catch(() => {}) : this.#preview;
  }

  /** Whether `value` is a stream of this entity's bytes as they are on the wire. */
  isWire(value: unknown): boolean {
    if (!(value instanceof EntityStream)) return false;
    return this.#state === 'stream'
      ? value === this.#stream
      : value.resettable && value.channel.snapshot === this.#snapshot;
  }

  /** Whether `value` is the stream of this entity's decoded bytes that `readEntity` handed over. */
  isDecoded(value: unknown): boolean {
    return value instanceof EntityStream && (value === this.#stream || this.#dependents?.has(value) === true);
  }

  get(): unknown {
    this.#checkIdle();
    if (this.#value !== NOTHING) return this.#value;
    return this.#state === 'none' ? null : this.stream();
  }

  stream(): EntityStream {
    this.#checkIdle();
    if (this.#state === 'value' && this.#value !== null) throw misuse.notStream();
    if (this.#snapshot !== undefined) return this.#replay();
    const stream = this.#stream;
    if (stream === undefined) return this.#replay();
    if (!this.settings.detectConsumed) return stream;
    const { state } = stream;
    if (this.#state === 'read' || this.#state === 'sent' || state === 'consumed' || state === 'closed') {
      throw this.#consumed(stream);
    }
    return stream;
  }

  async has(): Promise<boolean> {
    while (this.#preview !== undefined) await this.#preview;
    this.checkUsable();
    if (this.#awaitsVerdict()) await this.stream().isEmpty();
    if (this.#state === 'value') return this.#value !== null;
    if (this.#stream === undefined) return false;
    const { channel } = this.#stream;
    if (channel.received === 0 && channel.open && this.#pass !== undefined) {
      await this.#pass.catch(() => {});
      this.checkUsable();
    }
    if (channel.received > 0 || channel.ended) return channel.received > 0;
    // A stream that was given up before its end is not known to have been empty.
    if (channel.closed || this.#state === 'sent') return true;
    return !(await this.#stream.isEmpty());
  }

  async peek(count: number): Promise<Buffer> {
    while (this.#isBusy()) await this.buffering;
    const stream = this.stream();
    if (stream.position > 0 && this.settings.detectConsumed) throw this.#consumed(stream);
    // A replay of a file holds what it has read ahead.
    const isStored = this.#snapshot?.store !== undefined;
    return isStored ? stream.peek(count).finally(() => stream.close()) : stream.peek(count);
  }

  buffer(spillUpTo?: number): boolean | Promise<boolean> {
    this.checkUsable();
    if (this.#preview !== undefined) return this.#preview.then(() => this.buffer(spillUpTo));
    if (this.#awaitsVerdict()) return this.has().then(() => this.isBuffered);
    if (this.#state === 'buffered') return true;
    if (this.#state === 'buffering') {
      // The pass that is running may be refused what this call allows.
      return spillUpTo === undefined
        ? (this.#pass as Promise<boolean>)
        : this.buffering!.then(() => this.buffer(spillUpTo));
    }
    if (this.#state !== 'stream' || !isUntouched(this.#stream!)) return false;

    const { maxEntitySize } = this.settings;
    const snapshot =
      spillUpTo === undefined
        ? snapshotAll(this.#stream!.channel, maxEntitySize)
        : snapshotOrSpill(this.#stream!, maxEntitySize, spillUpTo);
    if (!(snapshot instanceof Promise)) return this.#keep(snapshot);
    this.#state = 'buffering';
    return (this.#pass = snapshot.then(
      (whole) => this.#keep(whole),
      (error: unknown) => {
        this.#pass = undefined;
        if (this.#state === 'buffering') this.#state = 'stream';
        throw error;
      },
    ));
  }

  /** The value or the decoded stream. There is a promise only if something has to wait. */
  read(wanted: Wanted, headers: HeaderMap): unknown {
    this.checkUsable();
    if (this.#state === 'value') throw misuse.notStream();
    if (this.#isBusy()) return this.buffering!.then(() => this.read(wanted, headers));
    const wire = this.#whole(this.settings.detectConsumed);
    if (wanted.type === EntityStream) return wire === undefined ? this.#replay() : this.#handOver(wire, headers);

    const reading = new Reading(wanted, headers, this.settings, wire === undefined);
    if (wire === undefined) return reading.run(this.#replay());
    if (this.#state === 'stream') this.#state = 'read';
    this.#readAs = wanted.type;
    const value = reading.run(wire);
    return value instanceof Promise ? (this.#pass = value.then((later) => this.#cache(later))) : this.#cache(value);
  }

  /** All of the wire's bytes, to be sent on, or `undefined` if there are none. */
  takeToSend(): Channel | undefined {
    this.#checkIdle();
    const wire = this.#whole(true);
    if (this.#state === 'stream') this.#state = 'sent';
    return wire?.channel;
  }

  /** The fresh stream, or a replay of the buffered bytes, or `undefined` if there are none. It changes nothing. */
  streamToLookAt(): EntityStream | undefined {
    this.#checkIdle();
    if (this.#state === 'value' && this.#value !== null) throw misuse.notStream();
    return this.#whole(true);
  }

  /** Makes `channel` its fresh stream. Call it after {@link streamToLookAt}, and take over what that gave. */
  replace(channel: Channel): EntityStream {
    const snapshot = this.#snapshot;
    const stream = this.arriving ?? EntityStream.over(channel);
    if (snapshot !== undefined) this.own({ close: () => snapshot.release() });
    channel.restateWith(this.#stream?.channel.restater ?? this.settings.mapError);
    stream.channel = channel;
    this.#stream = stream;
    this.#snapshot = undefined;
    this.#value = NOTHING;
    this.#state = 'stream';
    return stream;
  }

  /** Makes the entity busy for a preview, until the returned function is called. */
  occupy(): () => void {
    let resolve!: () => void;
    this.#preview = new Promise((done) => (resolve = done));
    return () => {
      this.#preview = undefined;
      resolve();
    };
  }

  /** Ends a send that did not complete. If it took nothing, the entity can be sent elsewhere. */
  giveBack(): void {
    if (this.#state !== 'sent') return;
    if (isUntouched(this.#stream!)) this.#state = 'stream';
    else this.#stream!.close();
  }

  /** Fails a stream that is still arriving. */
  abort(error: Error): void {
    this.guards?.outliveReader(false);
    if (this.#stream?.channel.open) this.#stream.channel.abort(error);
  }

  /** Says that the client for whom it is being looked at has left. */
  abandon(reason: Error): void {
    this.guards?.abandon(reason);
  }

  /** Closes `dependent` when this entity is closed. */
  own(dependent: Pick<Entity, 'close'>): void {
    const dependents = (this.#dependents ??= new Set());
    // A buffered entity may be read any number of times, and must not keep a stream for each.
    for (const other of dependents) if (isSpentStream(other)) dependents.delete(other);
    dependents.add(dependent);
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#value = NOTHING;
    this.guards?.outliveReader(false);
    this.#stream?.close();
    this.#snapshot?.release();
    if (this.#dependents !== undefined) for (const dependent of this.#dependents) dependent.close();
  }

  checkUsable(): void {
    if (this.#state === 'closed') throw misuse.messageClosed();
    if (this.#state === 'moved') throw misuse.alreadyMoved();
  }

  #isBusy(): boolean {
    return this.#state === 'buffering' || this.#preview !== undefined;
  }

  #checkIdle(): void {
    this.checkUsable();
    if (this.#isBusy()) throw this.#state === 'buffering' ? misuse.stillBuffering() : misuse.stillPreviewing();
  }

  /** Whether guards hold back an entity that is buffered or empty, and so has no stream to stand in. */
  #awaitsVerdict(): boolean {
    if (this.guards === undefined || this.guards.verdict.hasPassed) return false;
    return this.isBuffered || (this.#stream === undefined && (this.#value === NOTHING || this.#value === null));
  }

  /** An idle stream of the wire's bytes, from the first if `fromStart`. It changes nothing. */
  #whole(fromStart: boolean): EntityStream | undefined {
    if (this.#snapshot !== undefined) return this.#replay();
    const stream = this.#stream;
    if (stream === undefined) return undefined;
    if (this.#state !== 'stream' || (fromStart ? !isUntouched(stream) : stream.channel.closed)) {
      throw this.#consumed(stream);
    }
    stream.channel.checkIdle();
    return stream;
  }

  #handOver(wire: EntityStream, headers: HeaderMap): EntityStream {
    const stream = decodedStream(wire, codingsOf(headers, this.settings), this.settings);
    this.guards?.cover(stream);
    this.#value = NOTHING;
    if (this.#state === 'stream') {
      this.#state = 'handed';
      this.#stream = stream;
    } else if (stream !== wire) this.own(stream);
    return stream;
  }

  #keep(snapshot: Snapshot): true {
    this.#pass = undefined;
    if (this.#state === 'closed') {
      snapshot.release();
      throw misuse.messageClosed();
    }
    this.#snapshot = snapshot;
    this.#state = 'buffered';
    return true;
  }

  #cache(value: unknown): unknown {
    this.#pass = undefined;
    if (this.settings.cacheEntity && this.#state !== 'closed') this.#value = value;
    return value;
  }

  /** A new stream of the buffered bytes, or an empty one. */
  #replay(): EntityStream {
    const { settings } = this;
    const snapshot = this.#snapshot;
    if (this.#awaitsVerdict()) {
      const held = replayAfter(this.guards!.verdict, snapshot, settings);
      this.guards!.cover(held);
      this.own(held);
      return held;
    }
    const stream =
      snapshot === undefined ? EntityStream.from(NO_BYTES, settings) : EntityStream.over(Channel.over(snapshot));
    if (snapshot?.store !== undefined) this.own(stream);
    stream.channel.restateWith(this.#stream?.channel.restater ?? settings.mapError);
    return stream;
  }

  #consumed({ channel }: EntityStream): Error {
    if (this.#state === 'sent') return misuse.alreadySent();
    const wasRead = this.#state === 'read' || this.#state === 'handed';
    return wasRead ? misuse.alreadyRead(this.#readAs, this.#value !== NOTHING) : misuse.alreadyTaken(channel);
  }
}

/** Whether nothing was taken from `stream`. A failed one counts, so that its reader meets the failure itself. */
function isUntouched({ channel }: EntityStream): boolean {
  const { state } = channel;
  return state === 'fresh' || (state === 'failed' && channel.position === 0);
}

/** Whether `dependent` is a stream that holds no bytes and will get none. */
function isSpentStream(dependent: unknown): boolean {
  return dependent instanceof EntityStream && !dependent.channel.open && dependent.available() === 0;
}
