// One thread serves every request. So all large bodies together get a short time in each turn of the event loop. Then
// the loop polls, and they go on in the order in which they stopped.
import { type Containable, contained } from './contain.ts';
import { currentContext } from './context.ts';

/** A body under this size never waits for a turn. */
export const SMALL_BODY = 64 * 1024;

const BUDGET_MS = 1;
/** How many bytes pass between two looks at the clock. */
export const STEP = 4096;
/** How many bodies may go on in one turn. Each costs an immediate, even if the budget is spent before it runs. */
const MAX_RESUMED = 16;

/** When this turn's budget is spent, or 0 until large work asks. */
let endsAt = 0;
/** What a socket that is read in the next poll has been left of this turn's budget. */
let keptMs: number | undefined;
let booked = 0;
const waiting: (() => void)[] = [];
let urgent: (() => void) | undefined;

/** Whether large work must wait. The first call in a turn starts its budget. */
export function isTurnOver(): boolean {
  if (endsAt !== 0) return performance.now() >= endsAt;
  endsAt = performance.now() + (keptMs ?? BUDGET_MS);
  if (keptMs === undefined) setImmediate(beginTurn);
  return false;
}

/** Whether any body waits for its turn. */
export function hasWaiters(): boolean {
  return waiting.length > 0;
}

/** Counts against this turn the milliseconds that Node will spend later in it, on bytes that it was just given. */
export function chargeTurn(ms: number): void {
  if (!isTurnOver()) endsAt -= ms;
}

/** Calls `resume`, in the present context, once the loop has polled and those before it have had their turn. */
export function afterTurn(work: Containable, resume: () => void): void {
  const context = currentContext();
  enqueue(contained(work, () => context.runInAsyncScope(resume)));
}

/**
 * For a socket that has just been resumed, and does its work in the poll. If others were resumed beside it, each would
 * get one read and then pay for another pause.
 */
export function keepRestOfTurn(): void {
  keptMs = endsAt - performance.now();
  endsAt = 0;
}

/** {@link afterTurn} as a promise. */
export function nextTurn(): Promise<void> {
  return new Promise(enqueue);
}

/** Calls `task` once the loop has polled, and before any large body goes on. There is one such task at a time. */
export function beforeLargeWork(task: () => void): void {
  urgent = task;
  setImmediate(runUrgent);
}

/** The progress of one loop over one body. It spares a small body every wait, and a large one most looks at the clock. */
export class Pace {
  #left = SMALL_BODY;

  /** Counts `bytes` as done, and says whether the loop must now wait for its turn. */
  mustWait(bytes: number): boolean {
    this.#left -= bytes;
    if (this.#left > 0) return false;
    this.#left = STEP;
    return isTurnOver();
  }
}

function runUrgent(): void {
  const task = urgent;
  urgent = undefined;
  task?.();
}

function beginTurn(): void {
  endsAt = 0;
  keptMs = undefined;
}

function enqueue(resume: () => void): void {
  waiting.push(resume);
  book();
}

/** Each body is resumed in an immediate of its own, so that its promises have run before the next is considered. */
function book(): void {
  for (; booked < Math.min(waiting.length, MAX_RESUMED); booked++) setImmediate(resumeNext);
}

function resumeNext(): void {
  booked--;
  runUrgent();
  if (keptMs === undefined && !isTurnOver()) waiting.shift()?.();
  book();
}
