/** The shape of `npm run bench -- --json`, and its tables as Markdown. */
import { type Machine, median } from './report.ts';
import { formatBytes, formatDuration, formatNumber, formatPercent, formatRatio, formatTable } from './report.ts';
import type { Effort, Timing } from './timing.ts';

interface Row {
  /** The job, which the rows of one group share. */
  group: string;
  name: string;
}

export interface SpeedRow extends Row, Timing {
  megabytesPerSecond: number;
}

export interface ScalingRow extends Row {
  usual: Timing & { heldBytes: number };
  tenfold: Timing & { heldBytes: number };
}

export interface StreamRow extends Row {
  megabytesPerSecond: number;
  startRssBytes: number;
  peakRssBytes: number;
}

/** Rows, and how to show them: `speed` ends in the pool's hit rate, and `race` in the time relative to the first. */
export type Figures =
  | { kind: 'speed' | 'race'; rows: SpeedRow[] }
  | { kind: 'scaling'; rows: ScalingRow[] }
  | { kind: 'stream'; rows: StreamRow[] };

export type TableResult = Figures & { id: string; title: string; heads: readonly [name: string, group: string] };

export interface Results {
  date: string;
  machine: Machine;
  command: string;
  effort: Effort;
  seconds: number;
  tables: TableResult[];
}

/** The rows of the table `id`, or none if it was not measured. */
export function rowsOf(tables: readonly TableResult[], id: string): SpeedRow[] {
  const table = tables.find((candidate) => candidate.id === id);
  return table?.kind === 'speed' || table?.kind === 'race' ? table.rows : [];
}

/** How many times as long `name` took as `other`: the median of the rounds, each compared within itself. */
export function timeOver(rows: readonly SpeedRow[], group: string, name: string, other: string): number | undefined {
  const roundsOf = (wanted: string) => rows.find((row) => row.group === group && row.name === wanted)?.rounds;
  const [own, others] = [roundsOf(name), roundsOf(other)];
  return own && others && median(own.map((rate, round) => others[round]! / rate));
}

export function markdownOf(table: TableResult): string {
  const layOut = <R extends Row>(rows: R[], columns: Record<string, (row: R) => string>): string =>
    formatTable(
      [...table.heads, ...Object.keys(columns)],
      rows.map((row) => [row.name, row.group, ...Object.values(columns).map((cell) => cell(row))]),
      2,
    );
  switch (table.kind) {
    case 'speed':
      return layOut(table.rows, {
        'ops/s': (row) => formatNumber(row.opsPerSecond),
        'MB/s': (row) => formatNumber(row.megabytesPerSecond),
        p50: (row) => formatDuration(row.p50Ms),
        p99: (row) => formatDuration(row.p99Ms),
        margin: (row) => `±${formatPercent(row.margin)}`,
        'pool hits': (row) => formatPercent(row.hitRate),
      });
    case 'race':
      return layOut(table.rows, {
        'ops/s': (row) => formatNumber(row.opsPerSecond),
        p50: (row) => formatDuration(row.p50Ms),
        p99: (row) => formatDuration(row.p99Ms),
        margin: (row) => `±${formatPercent(row.margin)}`,
        time: (row) =>
          formatRatio(
            timeOver(table.rows, row.group, row.name, table.rows.find(({ group }) => group === row.group)!.name),
          ),
      });
    case 'scaling':
      return layOut(table.rows, {
        time: (row) => formatDuration(row.usual.p50Ms),
        'at 10x': (row) => formatDuration(row.tenfold.p50Ms),
        ratio: (row) => formatRatio(row.tenfold.p50Ms / row.usual.p50Ms),
        held: (row) => formatBytes(row.usual.heldBytes),
        'held 10x': (row) => formatBytes(row.tenfold.heldBytes),
      });
    case 'stream':
      return layOut(table.rows, {
        'MB/s': (row) => formatNumber(row.megabytesPerSecond),
        'RSS at start': (row) => formatBytes(row.startRssBytes),
        'peak RSS': (row) => formatBytes(row.peakRssBytes),
      });
  }
}
