/** From what the rounds measured to the figures that are compared. */
import { median, quantile } from '../report/format.ts';
import type { ContenderResult, Latency, ScenarioResult } from './results.ts';
import type { ContenderName } from './scenarios.ts';

export function latencyOf(samples: readonly number[]): Latency {
  return { p50: quantile(samples, 0.5), p99: quantile(samples, 0.99), samples: samples.length };
}

/**
 * How many times `subject`'s CPU time `other` takes. Each round is compared within itself, because the speed of the
 * machine changes from one round to the next.
 */
export function leadOver(subject: ContenderResult, other: ContenderResult): number {
  return median(subject.cpuMicros.map((micros, round) => other.cpuMicros[round]! / micros));
}

export function contenderOf(scenario: ScenarioResult, name: ContenderName): ContenderResult | undefined {
  return scenario.contenders.find((contender) => contender.name === name);
}

/** What the package is measured against in Node. A peer that ran with both allocator settings is here twice. */
export function rivalsOf({ contenders }: ScenarioResult): ContenderResult[] {
  return contenders.filter(({ name }) => name !== 'serve' && name !== 'handler' && name !== 'nginx');
}

/** The rival over which `subject` has the least lead. */
export function bestRival(scenario: ScenarioResult, subject: ContenderResult): ContenderResult | undefined {
  return rivalsOf(scenario).sort((a, b) => leadOver(subject, a) - leadOver(subject, b))[0];
}

/** Whether neither of the last two turns cost clearly less than the best one before them. */
export function hasSettled(cpuMicros: readonly number[]): boolean {
  if (cpuMicros.length < 3) return false;
  return Math.min(...cpuMicros.slice(-2)) > 0.93 * Math.min(...cpuMicros.slice(0, -2));
}

/** Whether the median is one of the early rounds, and each of the late ones cost clearly less. */
export function isStillWarming(cpuMicros: readonly number[]): boolean {
  const late = cpuMicros.slice(Math.ceil(cpuMicros.length / 2));
  return late.length > 1 && Math.max(...late) < 0.9 * median(cpuMicros);
}

export function warningsOf(scenarios: readonly ScenarioResult[]): string[] {
  return scenarios.flatMap(({ name, contenders }) =>
    contenders
      .filter(({ cpuMicros }) => isStillWarming(cpuMicros))
      .map(({ label }) => `${name} (${label}): it was still speeding up, so raise --warm-up.`),
  );
}
