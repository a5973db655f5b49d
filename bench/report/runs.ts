/** What says where a run took place, and what the summaries of several runs share. */
import { availableParallelism, cpus, release, totalmem, type } from 'node:os';
import type { Bar, Chart } from './bar-chart.ts';
import { formatNumber, formatRange, median } from './format.ts';

export interface Stamp {
  date: string;
  command: string;
  machine: { cpu: string; cores: number; memoryGiB: number; os: string; node: string };
  seconds: number;
}

/** What BENCHMARKS.md and the README show of one benchmark. */
export interface Publication {
  /** Markdown, by the ID of its marker. */
  tables: Record<string, string>;

  /** By the name of their file. */
  charts: Record<string, Chart>;
}

export const SCALE =
  'Longer is better. A bar is the median of the runs, and each panel has a scale of its own, from zero.';

/** This run of the npm script `script`, so far. */
export function stampOf(script: string): Stamp {
  const args = process.argv.slice(2).map((arg) => (/^[\w,.=/-]+$/.test(arg) ? arg : JSON.stringify(arg)));
  const machine = {
    cpu: cpus()[0]?.model.trim() ?? 'unknown processor',
    cores: availableParallelism(),
    memoryGiB: Math.round(totalmem() / 2 ** 30),
    os: `${type()} ${release()} ${process.arch}`,
    node: process.version,
  };
  const command = [`npm run ${script}`, ...(args.length > 0 ? ['--', ...args] : [])].join(' ');
  return { date: new Date().toISOString(), command, machine, seconds: Math.round(process.uptime()) };
}

export function describeMachine({ machine: { cpu, cores, memoryGiB, os, node } }: Stamp): string {
  return `Node ${node}, ${cpu}, ${cores} cores, ${memoryGiB} GiB, ${os}`;
}

export function describeRuns(runs: readonly Stamp[]): string {
  const distinct = (text: (run: Stamp) => string): string => [...new Set(runs.map(text))].join(' and ');
  const count = runs.length === 1 ? 'One run' : `${runs.length} runs`;
  const seconds = range<Stamp>(
    (run) => run.seconds,
    (value) => `${value} s`,
  )(runs);
  return `${count} of ${distinct(({ command }) => `\`${command}\``)}, ${seconds} long, on ${distinct(({ date }) => date.slice(0, 10))}: ${distinct(describeMachine)}.`;
}

/** Sorts the rows of all runs into lists of the same row, in the order of their first. */
export function groupBy<Row>(rows: readonly Row[], keyOf: (row: Row) => string): Row[][] {
  return [...new Set(rows.map(keyOf))].map((key) => rows.filter((row) => keyOf(row) === key));
}

/** A column that gives a figure from the lowest run to the highest. */
export function range<Row>(figure: (row: Row) => number | null | undefined, format: (figure: number) => string) {
  return (runs: readonly Row[]): string => formatRange(runs.map(figure), format);
}

/** @param values - One for each run. */
export function barOf(label: string, values: number[], highlighted: boolean): Bar {
  return { label, value: median(values), text: formatRange(values, formatNumber), highlighted };
}
