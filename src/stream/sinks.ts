import { finished, Readable, type Writable } from 'node:stream';
import type { Channel } from './channel.ts';
import { Pipe } from './pipe.ts';

/** What the adapters of this file need of a stream. */
interface Reader {
  read(): Promise<Buffer | null>;
  close(): void;
}

/** Calls `visit` with a borrowed view of every remaining chunk, and closes the channel if that throws. */
export async function visitChunks(channel: Channel, visit: (view: Buffer) => unknown): Promise<void> {
  let wake: (() => void) | undefined;
  channel.claim(() => wake?.());
  try {
    for (let available = channel.poll(); available >= 0; available = channel.poll()) {
      if (available === 0) {
        await new Promise<void>((resolve) => (wake = resolve));
        continue;
      }
      const view = channel.buffer.front(available);
      const chunk = channel.buffer.frontChunk?.retain();
      channel.advance(view.length);
      try {
        const result = visit(view);
        if (isThenable(result)) await result;
      } catch (error) {
        channel.close();
        throw error;
      } finally {
        chunk?.release();
      }
    }
  } finally {
    channel.unclaim();
  }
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
