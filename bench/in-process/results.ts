/** The shape of `npm run bench -- --json`, and its tables as Markdown. */
import { formatBytes, formatDuration, formatNumber, formatPercent, formatRatio } from '../report/format.ts';
import { median, tableOf } from '../report/format.ts';
import type { Stamp } from '../report/runs.ts';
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

export interface StallRow extends Row, Pick<Timing, 'opsPerSecond' | 'rounds'> {
  /** The longest time for which one body kept the event loop from turning: the median of the rounds, and the worst. */
  stallMs: number;
  worstStallMs: number;
}

/** Rows, and how to show them: `speed` ends in the pool's hit rate, and `race` in the time relative to the first. */
export type Figures =
  | { kind: 'speed' | 'race'; rows: SpeedRow[] }
  | { kind: 'scaling'; rows: ScalingRow[] }
  | { kind: 'stall'; rows: StallRow[] }
  | { kind: 'stream'; rows: StreamRow[] };

export type TableResult = Figures & { id: string; title: string; heads: readonly [name: string, group: string] };

export interface Results extends Stamp {
  effort: Effort;
  tables: TableResult[];
}

/** The rows of the table `id`, or none if it was not measured. */
export function rowsOf<R = SpeedRow>(tables: readonly TableResult[], id: string): R[] {
  return (tables.find((table) => table.id === id)?.rows ?? []) as R[];
}

/** How many times as long `name` took as `other`: the median of the rounds, each compared within itself. */
export function timeOver(rows: readonly SpeedRow[], group: string, name: string, other: string): number | undefined {
  const roundsOf = (wanted: string) => rows.find((row) => row.group === group && row.name === wanted)?.rounds;
  const [own, others] = [roundsOf(name), roundsOf(other)];
  return own && others && median(own.map((rate, round) => others[round]! / rate));
}

export function markdownOf(table: TableResult): string {
  const layOut = <R extends Row>(rows: R[], columns: Record<string, (row: R) => string>): string =>
    tableOf(rows, { [table.heads[0]]: (row) => row.name, [table.heads[1]]: (row) => row.group, ...columns }, 2);
  switch (table.kind) {
    case 'speed':
    case 'race': {
      const { kind, rows } = table;
      const firstOf = (row: Row): string => rows.find(({ group }) => group === row.group)!.name;
      return layOut(rows, {
        'ops/s': (row) => formatNumber(row.opsPerSecond),
        'MB/s': (row) => formatNumber(kind === 'speed' ? row.megabytesPerSecond : null),
        p50: (row) => formatDuration(row.p50Ms),
        p99: (row) => formatDuration(row.p99Ms),
        margin: (row) => `±${formatPercent(row.margin)}`,
        'pool hits': (row) => formatPercent(row.hitRate),
        time: (row) => formatRatio(kind === 'race' ? timeOver(rows, row.group, row.name, firstOf(row)) : null),
      });
    }
    case 'stall':
      return layOut(table.rows, {
        time: (row) => formatDuration(1000 / row.opsPerSecond),
        'longest stall': (row) => formatDuration(row.stallMs),
        'in the worst round': (row) => formatDuration(row.worstStallMs),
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
