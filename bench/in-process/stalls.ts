/** Measures how long an operation keeps the event loop from turning, which is how long other requests would wait. */
import { setImmediate } from 'node:timers/promises';
import { median } from '../report/format.ts';
import { type Contender, discard } from './contender.ts';
import { collectAll } from './memory.ts';
import type { StallRow } from './results.ts';

/** The milliseconds that one operation takes, and the most of them between two turns of the loop. */
async function watch({ run }: Contender): Promise<{ ms: number; stallMs: number }> {
  collectAll();
  await setImmediate();
  const start = performance.now();
  let isRunning = true;
  let stallMs = 0;
  async function tick(): Promise<void> {
    for (let last = start; isRunning;) {
      await setImmediate();
      const now = performance.now();
      stallMs = Math.max(stallMs, now - last);
      last = now;
    }
  }
  await Promise.all([tick(), run(discard).finally(() => (isRunning = false))]);
  return { ms: performance.now() - start, stallMs };
}

/** One operation of each contender in each round, there and back. */
export async function timeStalls(contenders: readonly Contender[], rounds: number): Promise<Omit<StallRow, 'group'>[]> {
  const entries = contenders.map((contender) => ({ contender, rates: [] as number[], stalls: [] as number[] }));
  for (let round = 0; round < rounds; round++) {
    for (const { contender, rates, stalls } of round % 2 === 0 ? entries : entries.toReversed()) {
      const { ms, stallMs } = await watch(contender);
      rates.push(1000 / ms);
      stalls.push(stallMs);
    }
  }
  return entries.map(({ contender, rates, stalls }) => ({
    name: contender.name,
    opsPerSecond: median(rates),
    rounds: rates,
    stallMs: median(stalls),
    worstStallMs: Math.max(...stalls),
  }));
}
