import type { Writable } from 'node:stream';
import type { Chunk } from '../buffer/chunk.ts';
import { contain, type Containable } from '../base/contain.ts';
import { afterTurn } from '../base/turn.ts';
import { type Channel, HIGH_WATER_MARK } from './channel.ts';
import { wireOf } from './lending.ts';

export const BATCH_MAX = 256 * 1024;
/** A wire that could not write this much at once is behind. */
const BACKLOG = 16 * 1024;
/** Callbacks run only between turns, so a source that is always ready must stop for them. */
const MAX_IN_FLIGHT = 16;

/**
 * Moves a channel's bytes into a Writable, with back-pressure. A subclass says how the transfer ends.
 *
 * A sink that {@link wireOf} trusts borrows the bytes: the pipe retains each chunk until its write callback. Any
 * other sink gets copies.
 */
export abstract class Pipe<Sink extends Writable = Writable> implements Containable {
  /** Fewer bytes than this wait for the end of the event loop's turn, so that small pieces share one system call. */
  protected readonly batchSize: number = 64 * 1024;
  /** Whether more is to be written. What has been written may still wait in the sink. */
  isRunning = true;
  protected readonly channel: Channel;
  protected readonly sink: Sink;
  readonly #wire: Writable | undefined;
  /** One entry for each write whose callback is due, in order. */
  #inFlight: (Chunk | undefined)[] = [];
  #state: 'ready' | 'flushing' | 'stalled' | 'done' = 'done';
  #awaitsTurn = false;
  #scheduled = false;
  #onDrain: (() => void) | undefined;
  #headTimer: NodeJS.Timeout | undefined;
  #hasWaited = false;

  constructor(channel: Channel, sink: Sink, wire: Writable | undefined = wireOf(sink)) {
    this.channel = channel;
    this.sink = sink;
    this.#wire = wire;
  }

  /** Throws if the channel is busy or closed. Every later failure goes to {@link failed}. */
  start(): void {
    this.channel.claim(() => this.#changed());
    this.#state = 'ready';
    if (this.channel.buffer.length > 0) return this.#flush();
    this.channel.pull();
    this.#changed();
  }

  /** Whether the pipe waits for its source, and not for its sink. */
  get starved(): boolean {
    return this.#state === 'ready';
  }

  /** Stops for good, because the sink is gone. A chunk that is still in flight is not used again. */
  stop(): void {
    this.isRunning = false;
    this.#finish();
    for (const chunk of this.#inFlight) chunk?.abandon();
    this.#inFlight = [];
  }

  /** Fails the transfer with `error`. */
  crash(error: unknown): void {
    this.#finish();
    try {
      this.failed(error);
    } catch (another) {
      contain(another, { crash: () => this.sink.destroy() });
    }
  }

  /** The last byte has been written. */
  protected abstract ended(): void;

  /** The channel has failed or was closed, or the sink has thrown. */
  protected abstract failed(error: unknown): void;

  /** Whether the peer can no longer be given a clean error, so that what came before a failure should still reach it. */
  protected get hasBegun(): boolean {
    return false;
  }

  /** Everything that was queued has been written, and more is to come. */
  protected idle(): void {}

  /** Whether a head that no byte has carried out yet may go alone. If it is too soon, {@link idle} is called again. */
  protected mayFlushHead(): boolean {
    const { channel } = this;
    // The head of an empty body is a whole message, so it waits until the source has really ended.
    if (channel.declaredLength === 0) return false;
    if (this.#hasWaited || channel.firstByteWait === 0) return true;
    this.#headTimer ??= setTimeout(() => {
      this.#hasWaited = true;
      this.#flush();
    }, channel.firstByteWait);
    return false;
  }

  /** Writes some of the queued bytes. False means that the sink is behind, and will call back. */
  protected transfer(): boolean {
    return this.#wire === undefined ? this.#writeCopy() : this.#lend(this.#wire);
  }

  protected write(bytes: Buffer, written?: (error?: Error | null) => void): boolean {
    return this.sink.write(bytes, written);
  }

  #changed(): void {
    const { channel } = this;
    // A failure does not wait for a stalled sink, which may never drain.
    if (this.#state === 'stalled' && (channel.closed || channel.failed)) {
      if (channel.failed) channel.buffer.clear();
      this.#state = 'ready';
    }
    if (!channel.open || channel.buffer.length >= this.batchSize) return this.#flush();
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (this.#state !== 'ready') return;
    this.#state = 'flushing';
    const { channel } = this;
    try {
      while (this.#state === 'flushing') {
        const available = channel.poll();
        if (available < 0) return this.#end();
        if (channel.failed && this.hasBegun) return this.#writeLastBytes();
        channel.checkHealthy();
        // The last declared bytes would make the body look whole, so they wait until the source has really ended.
        if (available === 0 || (!channel.ended && channel.received === channel.declaredLength)) {
          channel.mark = available === 0 ? HIGH_WATER_MARK : Infinity;
          channel.pull();
          if (channel.buffer.length !== available || !channel.open) continue;
          this.#state = 'ready';
          return this.idle();
        }
        const more = !this.#mustWait() && this.transfer();
        if (!more && this.#state === 'flushing') {
          // The sink's own write may have closed or failed the stream.
          channel.checkHealthy();
          this.#state = 'stalled';
          channel.stall();
        }
      }
    } catch (error) {
      this.crash(error);
    }
  }

  /** What a source has just delivered goes on in that source's turn. Only a body in memory has more than that queued. */
  #mustWait(): boolean {
    const { channel } = this;
    if (channel.buffer.length <= BATCH_MAX || !channel.mustWait()) return false;
    this.#awaitsTurn = true;
    afterTurn(this, () => {
      this.#awaitsTurn = false;
      this.#resume();
    });
    return true;
  }

  /** The bytes before a failure often say why. The failure follows once the sink has had a turn to send them. */
  #writeLastBytes(): void {
    const { channel } = this;
    const wouldLookWhole = channel.received === channel.declaredLength;
    while (!wouldLookWhole && channel.buffer.length > 0 && this.transfer());
    channel.buffer.clear();
    setImmediate(() => {
      if (this.#state === 'flushing') this.#state = 'ready';
      this.#flush();
    });
  }

  #lend(wire: Writable): boolean {
    const { channel } = this;
    const { buffer } = channel;
    wire.cork();
    try {
      for (let room = BATCH_MAX; room > 0 && buffer.length > 0;) {
        const bytes = buffer.front(room);
        this.#inFlight.push(buffer.frontChunk?.retain());
        channel.advance(bytes.length);
        room -= bytes.length;
        this.write(bytes, this.#written);
      }
      if (channel.ended && buffer.length === 0) this.#end();
    } finally {
      wire.uncork();
    }
    return wire.writableLength < BACKLOG && this.#inFlight.length < MAX_IN_FLIGHT;
  }

  readonly #written = (error?: Error | null): void => {
    // After an error, callbacks no longer come in order. The subclass hears of it from the sink.
    if (error) return this.stop();
    this.#inFlight.shift()?.release();
    if (this.#inFlight.length === 0) this.#resume();
  };

  #writeCopy(): boolean {
    const { channel } = this;
    const bytes = channel.buffer.copyOf(Math.min(channel.buffer.length, HIGH_WATER_MARK));
    channel.advance(bytes.length);
    if (this.#onDrain === undefined) this.sink.on('drain', (this.#onDrain = () => this.#resume()));
    return this.write(bytes) !== false || (channel.ended && channel.buffer.length === 0);
  }

  #resume(): void {
    if (this.#state !== 'stalled' || this.#awaitsTurn) return;
    this.#state = 'ready';
    this.channel.mark = HIGH_WATER_MARK;
    this.#flush();
  }

  #end(): void {
    if (this.#state === 'done') return;
    this.#finish();
    this.isRunning = false;
    this.ended();
  }

  #finish(): void {
    if (this.#state === 'done') return;
    this.#state = 'done';
    this.channel.unclaim();
    if (this.#headTimer !== undefined) clearTimeout(this.#headTimer);
    if (this.#onDrain !== undefined) this.sink.off('drain', this.#onDrain);
  }
}
