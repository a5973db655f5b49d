import { finished, Readable, type Writable } from 'node:stream';
import type { Chunk } from '../buffer/chunk.ts';
import { currentContext } from '../base/context.ts';
import { nextTurn } from '../base/turn.ts';
import type { Channel } from './channel.ts';
import { Pipe } from './pipe.ts';

/** What the adapters of this file need of a stream. */
interface Reader {
  read(): Promise<Buffer | null>;
  close(): void;
}

const DONE = Promise.resolve();
/** Says that every queued byte has been visited, and more are to come. */
const STARVED = Symbol('starved');

/** One pass of `forEachChunk`. It holds the chunk that is lent until the callback is done with it. */
class Visit {
  readonly #channel: Channel;
  readonly #visit: (view: Buffer) => unknown;
  readonly #maxView: number;
  #lent: Chunk | undefined;
  #wake: (() => void) | undefined;

  constructor(channel: Channel, visit: (view: Buffer) => unknown, maxView: number) {
    this.#channel = channel;
    this.#visit = visit;
    this.#maxView = maxView;
  }

  run(): Promise<void> {
    this.#channel.claim(() => this.#wake?.());
    try {
      const pause = this.#visitQueued();
      if (pause !== undefined) return this.#finish(pause);
    } catch (error) {
      this.#abort(error);
    }
    this.#channel.unclaim();
    return DONE;
  }

  /** Visits what is there. It returns what to wait for, unless that was all. */
  #visitQueued(): PromiseLike<unknown> | undefined {
    const pause = this.#visitUntilPause();
    return pause === STARVED ? this.#waitForBytes() : pause;
  }

  #visitUntilPause(): PromiseLike<unknown> | typeof STARVED | undefined {
    const channel = this.#channel;
    const visit = this.#visit;
    for (;;) {
      this.#giveBack();
      const available = channel.poll();
      if (available < 0) return undefined;
      if (available === 0) return STARVED;
      if (channel.mustWait()) return nextTurn();
      const view = channel.buffer.front(this.#maxView);
      this.#lent = channel.buffer.frontChunk?.retain();
      channel.advance(view.length);
      const result = visit(view);
      if (isThenable(result)) return result;
    }
  }

  #waitForBytes(): Promise<unknown> {
    if (this.#channel.wakesAtOnce) return this.#visitArrivals();
    return new Promise<void>((resolve) => (this.#wake = resolve));
  }

  /**
   * Visits bytes within the call that brings them, until the callback makes it wait or they end. A socket can then
   * read into the same chunk again, which is still in the processor's cache.
   */
  #visitArrivals(): Promise<unknown> {
    const context = currentContext();
    return new Promise((resolve, reject) => {
      const visitNow = (): void => {
        this.#wake = undefined;
        try {
          const pause = this.#visitUntilPause();
          if (pause === STARVED) this.#wake = wake;
          else resolve(pause);
        } catch (error) {
          reject(error);
        }
      };
      const wake = (): void => context.runInAsyncScope(visitNow);
      this.#wake = wake;
    });
  }

  async #finish(first: PromiseLike<unknown>): Promise<void> {
    try {
      for (let pause: typeof first | undefined = first; pause !== undefined; pause = this.#visitQueued()) await pause;
    } catch (error) {
      this.#abort(error);
    }
    this.#channel.unclaim();
  }

  #abort(error: unknown): never {
    this.#giveBack();
    this.#channel.unclaim();
    if (!this.#channel.failed) this.#channel.close();
    else this.#channel.buffer.clear();
    throw error;
  }

  #giveBack(): void {
    this.#lent?.release();
    this.#lent = undefined;
  }
}

/** Calls `visit` with a borrowed view of every remaining chunk, and closes the channel if that throws. */
export function visitChunks(channel: Channel, visit: (view: Buffer) => unknown, maxView = Infinity): Promise<void> {
  return new Visit(channel, visit, maxView).run();
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

class WritablePipe extends Pipe {
  #whole = false;
  #reject: ((error: unknown) => void) | undefined;

  run(): Promise<void> {
    return new Promise((resolve, reject) => {
      const { channel, sink } = this;
      channel.checkIdle();
      this.#reject = reject;
      // Its listeners stay, so that a late error of the sink is not an uncaught one.
      finished(sink, { readable: false }, (error) => {
        this.stop();
        if (!error && this.#whole) return resolve();
        reject(error ?? new Error('The sink was ended before the stream was. Leave it to pipeTo() to end it.'));
        channel.close();
      });
      if (!sink.destroyed && !sink.writableEnded) this.start();
    });
  }

  protected ended(): void {
    this.#whole = true;
    this.sink.end();
  }

  protected failed(error: unknown): void {
    this.#reject?.(error);
    this.sink.destroy(error as Error);
  }
}

/** Writes the rest to `sink` and ends it. Whichever of the two fails takes the other with it. */
export function pipeInto(channel: Channel, sink: Writable): Promise<void> {
  return new WritablePipe(channel, sink).run();
}

export function readableOf(reader: Reader): Readable {
  return new Readable({
    read() {
      reader.read().then(
        (bytes) => this.push(bytes),
        (error: Error) => this.destroy(error),
      );
    },
    destroy(error, callback) {
      reader.close();
      callback(error);
    },
  });
}

export function webStreamOf(reader: Reader): ReadableStream<Uint8Array> {
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const bytes = await reader.read();
        if (bytes === null) controller.close();
        else controller.enqueue(bytes);
      },
      cancel: () => reader.close(),
    },
    // Nothing is taken before it is asked for.
    { highWaterMark: 0 },
  );
}
