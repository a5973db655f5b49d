/** The results as text. */
import { DASH, formatBytes, formatDuration, formatNumber, formatPercent, formatRatio, formatTable } from '../report.ts';
import type { ContenderResult, Latency, ScenarioResult, SlowClientsResult } from './results.ts';

type Column<Row> = [head: string, cell: (row: Row) => string];

const LATENCY: Column<{ latency: Latency | null }>[] = [
  ['p50', ({ latency }) => formatDuration(latency?.p50)],
  ['p99', ({ latency }) => formatDuration(latency?.p99)],
  ['p99.9', ({ latency }) => formatDuration(latency?.p999)],
];

/** Leaves out the columns that have no figure. */
function tableOf<Row>(rows: readonly Row[], columns: Column<Row>[]): string {
  const shown = columns.filter(([, cell]) => rows.some((row) => cell(row) !== DASH));
  return formatTable(
    shown.map(([head]) => head),
    rows.map((row) => shown.map(([, cell]) => cell(row))),
  );
}

const percent = (share: number | null): string => (share === null ? DASH : `${Math.round(share * 100)}%`);

function busyOf({ busy }: ContenderResult): string {
  return [busy.gateway, busy.load, busy.upstream].map(percent).join(' ');
}

export function scenarioTable({
  name,
  title,
  load,
  upstream,
  arrivalRate,
  contenders,
  ...lead
}: ScenarioResult): string {
  const table = tableOf(contenders, [
    ['gateway', (row) => row.label],
    ['requests/s', (row) => formatNumber(row.requestsPerSecond)],
    ['spread', (row) => (row.rounds.length > 1 ? `±${formatPercent(row.spread)}` : DASH)],
    ['CPU/request', (row) => formatDuration(row.cpuMicrosPerRequest && row.cpuMicrosPerRequest / 1000)],
    ['in kernel', (row) => percent(row.kernelShare)],
    ['busy', busyOf],
    ...LATENCY,
    ['pool hits', (row) => formatPercent(row.poolHitRate)],
    ['heap/request', (row) => formatBytes(row.allocated?.heap)],
    ['buffers/request', (row) => formatBytes(row.allocated?.buffers)],
  ]);
  const notes = [`Load: ${load}. Upstream: ${upstream}.`];
  const samples = contenders[0]?.latency?.samples;
  if (samples) notes.push(`Latency of ${formatNumber(samples)} requests at ${formatNumber(arrivalRate)} a second.`);
  if (lead.ratio !== null) notes.push(`entity-stream is ${formatRatio(lead.ratio)} ${lead.bestPeer}.`);
  return `${name}: ${title}\n\n${table}\n\n${notes.join(' ')}\n`;
}

export function slowClientsTable({ name, title, arrivalRate, contenders }: SlowClientsResult): string {
  const table = tableOf(contenders, [
    ['gateway', (row) => row.label],
    ['resident/client', (row) => formatBytes(row.rssPerConnection)],
    ['live/client', (row) => formatBytes(row.livePerConnection)],
    ['held back', (row) => formatNumber(row.backPressured)],
    ...LATENCY,
  ]);
  return `${name}: ${title}\n\n${table}\n\nLatency of the fast client, for 1 KiB at ${arrivalRate} a second.\n`;
}

export function summaryTable(scenarios: readonly ScenarioResult[]): string {
  const rateOf = ({ contenders }: ScenarioResult, wanted: string | null): string =>
    formatNumber(contenders.find(({ name }) => name === wanted)?.requestsPerSecond);
  const table = tableOf(scenarios, [
    ['requests/s', (row) => row.name],
    ['entity-stream', (row) => rateOf(row, 'ours')],
    ['best Node peer', (row) => (row.bestPeer ? `${row.bestPeer} ${rateOf(row, row.bestPeer)}` : DASH)],
    ['ratio', (row) => formatRatio(row.ratio)],
    ['nginx', (row) => rateOf(row, 'nginx')],
  ]);
  return `${table}\n`;
}

const LIMITS = {
  load: 'the load generator was the limit, not the gateway, so compare CPU time per request',
  upstream: 'the upstream was the limit, not the gateway, so compare CPU time per request',
  unknown: 'no process was busy all the time, so other programs may have been running',
};

/** Whether the median is one of the early rounds, and every later round was clearly faster. */
function isStillWarming({ rounds, requestsPerSecond }: ContenderResult): boolean {
  const late = rounds.slice(Math.ceil(rounds.length / 2));
  return late.length > 0 && Math.min(...late) > requestsPerSecond * 1.1;
}

export function warningsOf(scenarios: readonly ScenarioResult[], slow: SlowClientsResult | null): string[] {
  const warnings = [];
  for (const { name, contenders } of scenarios) {
    for (const [limit, text] of Object.entries(LIMITS)) {
      const names = contenders.filter(({ limitedBy }) => limitedBy === limit).map((contender) => contender.name);
      if (names.length > 0) warnings.push(`${name} (${names.join(', ')}): ${text}.`);
    }
    const cold = contenders.filter(isStillWarming).map((contender) => contender.name);
    if (cold.length > 0) warnings.push(`${name} (${cold.join(', ')}): it was still speeding up, so raise --warm-up.`);
  }
  for (const { name, backPressured } of slow?.contenders ?? []) {
    if (backPressured === null || backPressured >= slow!.clients * 0.9) continue;
    warnings.push(`slow-clients (${name}): it held back only ${backPressured} answers, and took in the rest whole.`);
  }
  return warnings;
}
