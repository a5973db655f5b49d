/** Measures what an operation allocates, what it holds, and what it costs the garbage collector. */
import { setImmediate } from 'node:timers/promises';
import { GCProfiler } from 'node:v8';
import { type Contender, discard, SLICE_MS } from './contender.ts';
import { median } from './report.ts';

type Collect = (options?: { type: 'minor' }) => void;

/** Twice, because dead buffers are freed in the background, and only the next collection waits for that. */
export function collectAll(): void {
  for (let i = 0; i < 2; i++) (globalThis.gc as Collect)();
}

export function collectYoung(): void {
  for (let i = 0; i < 2; i++) (globalThis.gc as Collect)({ type: 'minor' });
}

export interface Allocation {
  /** Bytes for each operation, or `null` if even one operation always sets off a collection. */
  heapBytes: number | null;
  /** The same outside the JavaScript heap: buffers, and strings that Node keeps there. */
  externalBytes: number | null;
}

const BATCHES = 7;

/** The growth of memory over batches of operations so short that no collection falls into them. */
export async function allocation({ run }: Contender, firstBatch: number): Promise<Allocation> {
  const heap: number[] = [];
  const external: number[] = [];
  for (let size = firstBatch, tries = 0; heap.length < BATCHES && tries < 3 * BATCHES; tries++) {
    await setImmediate();
    collectYoung();
    const profiler = new GCProfiler();
    profiler.start();
    const before = process.memoryUsage();
    for (let i = 0; i < size; i++) await run(discard);
    const after = process.memoryUsage();
    if (profiler.stop().statistics.length > 0) size = Math.ceil(size / 2);
    else {
      heap.push((after.heapUsed - before.heapUsed) / size);
      external.push((after.external - before.external) / size);
    }
  }
  if (heap.length === 0) return { heapBytes: null, externalBytes: null };
  return { heapBytes: Math.max(0, median(heap)), externalBytes: Math.max(0, median(external)) };
}

/**
 * How long the collector stops the program while operations run for `milliseconds`. It goes on to the next
 * collection, for a few times as long at most, so that only operations whose garbage was collected are counted.
 */
export async function pauses({ run }: Contender, milliseconds: number): Promise<{ operations: number; ms: number }> {
  collectYoung();
  const collected = { operations: 0, ms: 0 };
  const start = performance.now();
  for (let operations = 0; performance.now() - start < 5 * milliseconds;) {
    const profiler = new GCProfiler();
    profiler.start();
    for (const end = performance.now() + SLICE_MS; performance.now() < end; operations++) await run(discard);
    await setImmediate();
    const { statistics } = profiler.stop();
    if (statistics.length === 0) continue;
    collected.operations = operations;
    for (const { cost } of statistics) collected.ms += cost / 1000;
    if (performance.now() - start >= milliseconds) break;
  }
  return collected;
}

/** The most memory that one operation keeps alive, at its probes and when it delivers a result. */
export async function held({ run }: Contender): Promise<number> {
  const alive = (): number => {
    collectAll();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  };
  const before = alive();
  let most = before;
  const probe = (): void => void (most = Math.max(most, alive()));
  await run((result) => {
    probe();
    discard(result);
  }, probe);
  return most - before;
}
