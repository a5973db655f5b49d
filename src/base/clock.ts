import { contain, type Containable } from './contain.ts';

/** A tick that is this late shows that the event loop was blocked. */
const BLOCKED_MS = 250;

/** Lets each of `all` look at its deadlines. */
export function tickEach(all: Iterable<Containable & { tick(now: number): void }>, now: number): void {
  for (const one of all) {
    try {
      one.tick(now);
    } catch (error) {
      contain(error, one);
    }
  }
}

/**
 * A timeout that costs no timer and no look at the clock: the next tick notes when it began. So it never fires early,
 * and at most two ticks late.
 */
export class Deadline {
  #limit = Infinity;
  #since = -1;

  set(limit: number): void {
    this.#limit = limit;
    this.#since = -1;
  }

  /** Starts the same time again. */
  extend(): void {
    this.#since = -1;
  }

  hasPassed(now: number): boolean {
    if (this.#since < 0) this.#since = now;
    return now - this.#since >= this.#limit;
  }
}

/** The one timer of a client or a server. It runs while there is anything to time, and holds the process only for work. */
export class Clock {
  readonly #usualPeriod: number;
  #period: number;
  readonly #tick: (now: number) => 'working' | 'idle' | 'empty';
  #timer: NodeJS.Timeout | undefined;
  #holding = false;
  #tickedAt = 0;

  constructor(shortestTimeout: number, tick: (now: number) => 'working' | 'idle' | 'empty') {
    this.#period = this.#usualPeriod = periodFor(shortestTimeout);
    this.#tick = tick;
  }

  /** Says that something is awaited. */
  hold(): void {
    if (this.#holding) return;
    this.#holding = true;
    if (this.#timer === undefined) this.#tickedAt = performance.now();
    (this.#timer ??= setInterval(() => this.#runAfterPoll(), this.#period)).ref();
  }

  /** Ticks often enough for `timeout` too, until nothing is awaited. */
  holdFor(timeout: number): void {
    const period = periodFor(timeout);
    // Only for a real gain, because a timer that is always replaced would never fire.
    if (period <= this.#period / 2) {
      this.stop();
      this.#period = period;
    }
    this.hold();
  }

  /** Whether the event loop has just been blocked, so that what is read now may have come long ago. */
  isLate(now: number): boolean {
    return now - this.#tickedAt > this.#period + BLOCKED_MS;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#holding = false;
    this.#period = this.#usualPeriod;
  }

  /** After the sockets have been read, so that a busy event loop is not taken for a silent peer. */
  #runAfterPoll(): void {
    const dueAt = performance.now();
    setImmediate(() => {
      const wasBlocked = performance.now() - dueAt > BLOCKED_MS;
      if (wasBlocked) setImmediate(() => this.#run());
      else this.#run();
    });
  }

  #run(): void {
    this.#holding = false;
    this.#tickedAt = performance.now();
    const load = this.#tick(this.#tickedAt);
    if (load === 'working') this.hold();
    else if (this.#holding) return;
    else if (load === 'empty') this.stop();
    else if (this.#period === this.#usualPeriod) this.#timer?.unref();
    else {
      this.stop();
      this.hold();
    }
  }
}

function periodFor(timeout: number): number {
  return Math.min(100, Math.max(2, timeout / 8));
}
