/** Several runs of `npm run bench` as summary tables. Each figure is the range from the lowest run to the highest. */
import { formatBytes, formatDuration, formatRange, formatRatio, tableOf } from './report.ts';
import { type Results, rowsOf, type SpeedRow, timeOver } from './results.ts';

type Runs = readonly Results[];

const BODIES = ['1 KiB', '64 KiB', '1 MiB'];

/** The range of a figure that is taken from the rows of the table `id`. */
function rangeOf(
  runs: Runs,
  id: string,
  figure: (rows: SpeedRow[]) => number | undefined,
  format: (figure: number) => string,
): string {
  return formatRange(
    runs.map(({ tables }) => figure(rowsOf(tables, id))),
    format,
  );
}

/** A table with a row for each job, and a column for each size of body. */
function byBody<Job extends { title: string }>(
  head: string,
  jobs: Job[],
  cell: (job: Job, body: string) => string,
): string {
  const columns = BODIES.map((body) => [body, (job: Job) => cell(job, body)] as const);
  return tableOf(jobs, { [head]: (job) => job.title, ...Object.fromEntries(columns) });
}

export function strategiesTable(runs: Runs): string {
  const jobs = Object.entries({ once: 'once', several: 'three times' }).flatMap(([key, uses]) => {
    const id = `strategies-socket-${key}`;
    const names = new Set(rowsOf(runs[0]!.tables, id).map(({ name }) => name));
    return [...names].map((name) => ({ id, name, title: `${name}, needed ${uses}` }));
  });
  return byBody('Time for a body from a socket', jobs, ({ id, name }, body) => {
    const milliseconds = (rows: SpeedRow[]): number =>
      1000 / (rows.find((row) => row.name === name && row.group === body)?.opsPerSecond ?? NaN);
    return rangeOf(runs, id, milliseconds, formatDuration);
  });
}

/** The least lead of the first row for `body` over any row that is not this package's. */
function leadOverPeers(rows: SpeedRow[], body: string, subject?: string): number {
  const group = rows.filter((row) => row.group === body);
  const peers = group.slice(1).filter(({ name }) => !name.startsWith('entity-stream'));
  return Math.min(...peers.map(({ name }) => timeOver(rows, body, name, subject ?? group[0]!.name) ?? NaN));
}

export function peersTable(runs: Runs): string {
  const tables = runs[0]!.tables.filter(({ id }) => id.startsWith('peers-') || id === 'xml');
  const jobs = tables.flatMap(({ id, title }) => {
    const job = { id, title, subject: undefined as string | undefined };
    const fromReadable = { id, title: 'The same, from a `Readable`', subject: 'entity-stream Readable' };
    return id === 'peers-json' || id === 'peers-drain' ? [job, fromReadable] : [job];
  });
  return byBody('Speed over the best peer', jobs, ({ id, subject }, body) =>
    rangeOf(runs, id, (rows) => leadOverPeers(rows, body, subject), formatRatio),
  );
}

export function linearityTable(runs: Runs): string {
  const rows = runs.flatMap(({ tables }) => tables.flatMap((table) => (table.kind === 'scaling' ? table.rows : [])));
  const inputs = [...new Set(rows.map(({ name }) => name))].map((name) => rows.filter((row) => row.name === name));
  return tableOf(inputs, {
    Input: (same) => same[0]!.name,
    Count: (same) => same[0]!.group,
    Time: (same) =>
      formatRange(
        same.map(({ usual }) => usual.p50Ms),
        formatDuration,
      ),
    'Ten times as much takes': (same) =>
      formatRange(
        same.map(({ usual, tenfold }) => tenfold.p50Ms / usual.p50Ms),
        formatRatio,
      ),
  });
}

export function flatMemoryTable(runs: Runs): string {
  const rows = runs.flatMap(({ tables }) => tables.flatMap((table) => (table.kind === 'stream' ? table.rows : [])));
  const ways = [...new Set(rows.map(({ name }) => name))].map((name) => rows.filter((row) => row.name === name));
  return tableOf(ways, {
    'Read from a socket with': (same) => `\`${same[0]!.name}\``,
    Body: (same) => same[0]!.group,
    'Growth of resident memory': (same) =>
      formatRange(
        same.map((row) => row.peakRssBytes - row.startRssBytes),
        formatBytes,
      ),
  });
}
