/** Measures what an operation allocates, what it holds, and what it costs the garbage collector. */
import { GCProfiler } from 'node:v8';
import { type Contender, discard } from './contender.ts';
import { median } from './report.ts';

const collect = (options?: { type: 'minor' }): void => {
  const gc = globalThis.gc as (options?: { type: 'minor' }) => void;
  if (options) gc(options);
  else gc();
};

/** Twice, because dead buffers are freed in the background, and only the next collection waits for that. */
export function collectAll(): void {
  collect();
  collect();
}

export function collectYoung(): void {
  collect({ type: 'minor' });
  collect({ type: 'minor' });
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

/** Runs operations for a time, and tells how long the collector stopped the program meanwhile. */
export async function pauses({ run }: Contender, milliseconds: number): Promise<{ operations: number; ms: number }> {
  collectYoung();
  const profiler = new GCProfiler();
  profiler.start();
  let operations = 0;
  for (const end = performance.now() + milliseconds; performance.now() < end; operations++) await run(discard);
  const microseconds = profiler.stop().statistics.reduce((sum, { cost }) => sum + cost, 0);
  return { operations, ms: microseconds / 1000 };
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
