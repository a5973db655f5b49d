import { checkCount } from '../../base/arguments.ts';
import { Clock, Deadline, tickEach } from '../../base/clock.ts';
import type { Containable } from '../../base/contain.ts';
import { BlockScanner } from '../../formats/events/blocks.ts';
import type { EntityStream } from '../../stream/entity-stream.ts';
import type { Message } from '../message.ts';
import { type Change, change } from './change.ts';
import { hasUtf8Mark, UTF8_MARK } from './mark.ts';

const BEAT = Buffer.from(':\n\n');
const LF = 0x0a;

const running = new Set<Heartbeat>();
const clock = new Clock(Infinity, (now) => {
  tickEach(running, now);
  // Those whose reader keeps up have held it, so one that was forgotten keeps no process alive.
  return running.size === 0 ? 'empty' : 'idle';
});

export function heartbeat(message: Message, ms: number): void {
  checkCount('The milliseconds of heartbeat()', ms, 1);
  if (message.mediaType?.essence !== 'text/event-stream') return;
  change(message, () => (old, out) => new Heartbeat(ms, out).run(old.stream()));
}

/** Passes on one event stream, and fills its silences. */
class Heartbeat implements Containable {
  readonly #ms: number;
  readonly #out: Change;
  readonly #silence = new Deadline();
  readonly #scanner = new BlockScanner();

  constructor(ms: number, out: Change) {
    this.#ms = ms;
    this.#out = out;
    this.#silence.set(ms);
  }

  async run(stream: EntityStream): Promise<void> {
    const out = this.#out;
    running.add(this);
    clock.holdFor(this.#ms);
    try {
      if (await hasUtf8Mark(stream)) {
        stream.channel.advance(UTF8_MARK.length);
        // After a beat a client would take it for the start of a field's name.
        if (out.channel.received === 0) out.queue.write(UTF8_MARK);
      }
      await out.each(stream.channel, (piece) => this.#pass(piece));
    } finally {
      running.delete(this);
    }
  }

  tick(now: number): void {
    const { channel } = this.#out;
    // A reader that is behind has not met a silence.
    const isBehind = channel.buffer.length > 0 && channel.mark !== Infinity;
    if (isBehind || !channel.open) return;
    clock.holdFor(this.#ms);
    if (!this.#silence.hasPassed(now) || !this.#scanner.isBetweenEvents) return;
    // The next silence counts from this tick, and not from the one after it.
    this.#silence.extend();
    this.#silence.hasPassed(now);
    this.#out.queue.write(BEAT);
    void this.#out.send();
  }

  crash(error: unknown): void {
    this.#out.channel.crash(error);
  }

  #pass(piece: Buffer): Promise<void> | undefined {
    if (piece.at(-1) === LF && piece.at(-2) === LF) this.#scanner.skipToEmptyLine();
    else for (let at = 0; at < piece.length;) at = this.#scanner.step(piece, at);
    this.#silence.extend();
    this.#out.queue.write(piece);
    return this.#out.send();
  }
}
