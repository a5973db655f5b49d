import { Snapshot } from '../buffer/snapshot.ts';
import { checkRoom, SpillFile } from '../buffer/spill-file.ts';
import { STORE_BATCH } from '../buffer/store.ts';
import { type Channel, tooLarge } from '../stream/channel.ts';
import type { EntityStream } from '../stream/entity-stream.ts';
import { StoreReader } from '../stream/store-reader.ts';
import { snapshotAll } from '../stream/waiting.ts';
import { Passage } from './passage.ts';

/**
 * Takes all of a fresh `stream`: into memory if it has at most `inMemory` bytes and the pool has room, and otherwise
 * into a temporary file. After a refusal the stream is fresh and whole.
 */
export async function snapshotOrSpill(stream: EntityStream, inMemory: number, spillUpTo: number): Promise<Snapshot> {
  const { channel } = stream;
  channel.checkIdle();
  try {
    return await snapshotAll(channel, Math.min(inMemory, spillUpTo));
  } catch (error) {
    if (channel.failed || channel.closed) throw error;
  }
  const spill = new Spill(channel, spillUpTo);
  try {
    return await spill.run();
  } catch (error) {
    stream.channel = spill.undo();
    throw channel.restate(error as Error);
  }
}

/** Moves the bytes of a channel to a file. The source goes on while a batch is being written. */
class Spill {
  readonly #channel: Channel;
  readonly #limit: number;
  #file: SpillFile | undefined;
  #wake: (() => void) | undefined;

  constructor(channel: Channel, limit: number) {
    this.#channel = channel;
    this.#limit = limit;
  }

  async run(): Promise<Snapshot> {
    const channel = this.#channel;
    const { pool } = channel.buffer;
    channel.claim(() => this.#wake?.());
    channel.mark = 2 * STORE_BATCH;
    try {
      this.#check();
      checkRoom(pool, Math.max(channel.received, channel.declaredLength));
      const file = (this.#file = await SpillFile.create(pool));
      for (this.#check(); !channel.ended || channel.buffer.length > 0; this.#check()) {
        if (channel.ended || channel.buffer.length >= STORE_BATCH) await this.#write(file);
        else await this.#more();
      }
      channel.finish(0);
      return Snapshot.stored(file, pool);
    } finally {
      channel.unclaim();
    }
  }

  /** A channel that is as this one was before, with what has been written read back from the file. */
  undo(): Channel {
    const channel = this.#channel;
    const file = this.#file;
    const whole = file === undefined || channel.position === 0 || channel.closed ? channel : rejoin(file, channel);
    file?.release();
    return whole;
  }

  #check(): void {
    const channel = this.#channel;
    channel.checkHealthy();
    if (Math.max(channel.received, channel.declaredLength) > this.#limit) throw tooLarge('spillUpTo', this.#limit);
  }

  async #write(file: SpillFile): Promise<void> {
    const channel = this.#channel;
    const written = await file.append(channel.buffer);
    channel.checkHealthy();
    channel.advance(written);
    channel.pull();
  }

  #more(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#channel.pull();
    });
  }
}

/** A channel of the bytes of `file`, and then of the `rest`. */
function rejoin(file: SpillFile, rest: Channel): Channel {
  const passage = new Passage(rest, Infinity);
  const { output } = passage;
  const { channel } = output;
  if (rest.failed) {
    passage.start();
    return channel;
  }
  class Prefix extends StoreReader {
    override cancel(): void {
      super.cancel();
      rest.close();
    }

    protected override ended(): void {
      channel.attach(output);
      output.isWanted = channel.arrived();
      passage.start();
    }
  }
  channel.attach(new Prefix(file, channel));
  return channel;
}
