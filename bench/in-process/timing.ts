/** Times contenders with tinybench, in interleaved rounds. */
import { setImmediate } from 'node:timers/promises';
import type { ChunkPoolStats } from 'entity-stream';
import { Bench, type Statistics } from 'tinybench';
import { type Contender, discard, SLICE_MS } from './contender.ts';
import { collectAll, collectYoung } from './memory.ts';
import { quantile } from '../report/format.ts';

/** How long to measure. */
export interface Effort {
  readonly rounds: number;
  /** One contender's turn in one round. */
  readonly turnMs: number;
  /** Untimed operations before each turn, which absorb what the last contender left to the collector. */
  readonly leadInMs: number;
  readonly warmUpMs: number;
}

export const EFFORT: Effort = { rounds: 8, turnMs: 25, leadInMs: 5, warmUpMs: 100 };

/** A turn of slow operations is stretched, up to a limit, so that it meets its share of garbage collections. */
const OPERATIONS_A_TURN = 12;
const MAX_STRETCH = 3;

export interface Timing {
  /** The mean of the rounds. */
  opsPerSecond: number;
  /** Operations a second in each round. */
  rounds: number[];
  /** Half the 95% confidence interval of `opsPerSecond`, as a fraction of it. */
  margin: number;
  p50Ms: number;
  p99Ms: number;
  /** `null` where no chunk was asked for. */
  hitRate: number | null;
}

/** Student's t for 95%, from one degree of freedom up. Past the end, the last errs on the wide side. */
const STUDENT_T = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];
const SAMPLES_KEPT = 2000;

/** The timing of each contender, in their order. */
export async function time(contenders: readonly Contender[], effort: Effort): Promise<Timing[]> {
  collectAll();
  const entries = [];
  for (const contender of contenders) {
    const { p50 } = await turn(paced(contender, 16), effort.warmUpMs, 0);
    const operation = paced(contender, Math.ceil(SLICE_MS / p50));
    const turnMs = Math.min(Math.max(effort.turnMs, OPERATIONS_A_TURN * p50), MAX_STRETCH * effort.turnMs);
    const leadInMs = p50 < effort.turnMs / 2 ? effort.leadInMs : 0;
    const before = contender.pool?.stats();
    entries.push({ contender, operation, turnMs, leadInMs, before, rounds: [] as number[], samples: [] as number[] });
  }
  for (let round = 0; round < effort.rounds; round++) {
    // There and back, so that drift within a round favours nobody.
    for (const { operation, turnMs, leadInMs, rounds, samples } of round % 2 === 0 ? entries : entries.toReversed()) {
      const latency = await turn(operation, turnMs, leadInMs);
      rounds.push(1000 / latency.mean);
      samples.push(...thinned(latency.samples!));
    }
  }
  return entries.map(({ contender, before, rounds, samples }) => ({
    opsPerSecond: mean(rounds),
    rounds,
    margin: marginOfError(rounds),
    p50Ms: quantile(samples, 0.5),
    p99Ms: quantile(samples, 0.99),
    hitRate: before ? hitRate(before, contender.pool!.stats()) : null,
  }));
}

/** One operation of `contender`. After every `count` of them the event loop gets a turn, on the contender's clock. */
function paced({ run }: Contender, count: number): () => Promise<unknown> {
  let done = 0;
  return () => (++done % count === 0 ? run(discard).then(() => setImmediate()) : run(discard));
}

async function turn(operation: () => Promise<unknown>, time: number, warmupTime: number): Promise<Statistics> {
  await setImmediate();
  collectYoung();
  const bench = new Bench({
    time,
    iterations: 1,
    warmup: warmupTime > 0,
    warmupTime,
    warmupIterations: 1,
    throws: true,
    retainSamples: true,
  });
  const [task] = await bench.add('turn', operation, { async: true }).run();
  const { result } = task!;
  if (result.state !== 'completed') throw new Error(`A turn did not complete: it is ${result.state}.`);
  return result.latency;
}

/** Evenly spaced ranks of sorted samples, which have the same quantiles. */
function thinned(sorted: readonly number[]): readonly number[] {
  if (sorted.length <= SAMPLES_KEPT) return sorted;
  return Array.from(
    { length: SAMPLES_KEPT },
    (_, i) => sorted[Math.floor(((i + 0.5) * sorted.length) / SAMPLES_KEPT)]!,
  );
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/**
 * Half the 95% confidence interval of the mean, as a fraction of it. It is taken over rounds: the operations within
 * one share their noise, so an interval over those would be far too narrow.
 */
export function marginOfError(rounds: readonly number[]): number {
  const centre = mean(rounds);
  const freedom = rounds.length - 1;
  const error = Math.sqrt(mean(rounds.map((value) => (value - centre) ** 2)) / freedom);
  return ((STUDENT_T[freedom - 1] ?? STUDENT_T.at(-1)!) * error) / centre;
}

function hitRate(before: ChunkPoolStats, after: ChunkPoolStats): number | null {
  const hits = after.hits - before.hits;
  const asked = hits + after.misses - before.misses;
  return asked === 0 ? null : hits / asked;
}
