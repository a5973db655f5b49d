/** One run as text. */
import {
  DASH,
  formatBytes,
  formatDuration,
  formatNumber,
  formatPercent,
  formatRatio,
  median,
} from '../report/format.ts';
import { spread, tableOf } from '../report/format.ts';
import { leadOver } from './figures.ts';
import type { CrowdResult, NeighbourResult, ScenarioResult } from './results.ts';

export const LEGEND = `"time" is a gateway's CPU time for a request over that of the first row: the median of the rounds, each compared
within itself. "busy" is the share of its core that it used. "tuned" ran with the C allocator's thresholds raised.`;

const gateway = ({ label, isTuned }: { label: string; isTuned: boolean }): string =>
  isTuned ? `${label}, tuned` : label;

export function scenarioTable({ name, title, arrivalRate, contenders }: ScenarioResult): string {
  const table = tableOf(contenders, {
    gateway,
    'CPU/request': ({ cpuMicros }) => formatDuration(median(cpuMicros) / 1000),
    spread: ({ cpuMicros }) => (cpuMicros.length > 1 ? `±${formatPercent(spread(cpuMicros))}` : DASH),
    time: (row) => formatRatio(leadOver(contenders[0]!, row)),
    'requests/s': (row) => formatNumber(row.requestsPerSecond),
    busy: (row) => `${Math.round(row.busy * 100)}%`,
    p50: (row) => formatDuration(row.atFullLoad.p50),
    p99: (row) => formatDuration(row.atFullLoad.p99),
    [`p50 at ${arrivalRate}/s`]: (row) => formatDuration(row.atFixedRate?.p50),
    [`p99 at ${arrivalRate}/s`]: (row) => formatDuration(row.atFixedRate?.p99),
  });
  return `${name}: ${title}\n\n${table}`;
}

export function neighbourTable({ name, title, contenders }: NeighbourResult): string {
  const table = tableOf(contenders, {
    gateway,
    'small requests': (row) => String(row.small.samples),
    p50: (row) => formatDuration(row.small.p50),
    p99: (row) => formatDuration(row.small.p99),
    'large bodies/s': (row) => formatNumber(row.largePerSecond),
  });
  return `${name}: ${title}. nginx only forwards them.\n\n${table}`;
}

export function crowdTable({ name, title, contenders }: CrowdResult): string {
  const table = tableOf(contenders, {
    gateway: (row) => row.label,
    'resident, each': (row) => formatBytes(row.resident),
    'heap and buffers, each': (row) => formatBytes(row.live),
    'pooled chunks, in all': (row) => formatNumber(row.chunks),
  });
  return `${name}: ${title}\n\n${table}`;
}
