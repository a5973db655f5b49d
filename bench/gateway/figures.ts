/** From what the rounds measured to the figures that are reported. */
import { availableParallelism } from 'node:os';
import { median, quantile, spread } from '../report.ts';
import type { CpuTime } from './child.ts';
import type { Throughput } from './load-process.ts';
import type { ContenderResult, Latency, ScenarioResult } from './results.ts';

export interface Round extends Throughput {
  gateway: CpuTime | null;
  upstream: CpuTime | null;
}

/** From this share of a core on, a process counts as never idle. */
const SATURATED = 0.9;

const orNull = (value: number): number | null => (Number.isFinite(value) ? value : null);

function limitOf({ gateway, load, upstream }: ContenderResult['busy']): ContenderResult['limitedBy'] {
  if (gateway !== null && gateway >= SATURATED) return 'gateway';
  const other = upstream ?? 0;
  const shareOneCore = availableParallelism() <= 2;
  if ((shareOneCore ? load + other : Math.max(load, other)) < SATURATED) return 'unknown';
  return load >= other ? 'load' : 'upstream';
}

export function throughputOf(
  rounds: readonly Round[],
): Omit<ContenderResult, 'name' | 'label' | 'latency' | 'poolHitRate' | 'allocated'> {
  const rates = rounds.map(({ requests, seconds }) => requests / seconds);
  const typical = (figure: (round: Round) => number): number => median(rounds.map(figure));
  const share = (micros: (round: Round) => number | undefined): number =>
    typical((round) => (micros(round) ?? NaN) / 1e6 / round.seconds);
  const sum = (part: keyof CpuTime): number => rounds.reduce((all, { gateway }) => all + (gateway?.[part] ?? NaN), 0);
  const busy = {
    gateway: orNull(share((round) => round.gateway?.total)),
    load: share((round) => round.cpuMicros),
    upstream: orNull(share((round) => round.upstream?.total)),
  };
  return {
    requestsPerSecond: median(rates),
    spread: spread(rates),
    rounds: rates,
    cpuMicrosPerRequest: orNull(typical(({ gateway, requests }) => (gateway?.total ?? NaN) / requests)),
    kernelShare: orNull(Math.min(1, sum('kernel') / sum('total'))),
    busy,
    limitedBy: limitOf(busy),
  };
}

export function latencyOf(samples: readonly number[]): Latency {
  const [p50, p99, p999] = [quantile(samples, 0.5), quantile(samples, 0.99), quantile(samples, 0.999)];
  return { p50, p99, p999, samples: samples.length };
}

export function leadOf(contenders: readonly ContenderResult[]): Pick<ScenarioResult, 'bestPeer' | 'ratio'> {
  const ours = contenders.find(({ name }) => name === 'ours');
  const [best] = contenders
    .filter(({ name }) => name !== 'ours' && name !== 'nginx')
    .sort((a, b) => b.requestsPerSecond - a.requestsPerSecond);
  return { bestPeer: best?.name ?? null, ratio: ours && best ? ours.requestsPerSecond / best.requestsPerSecond : null };
}
