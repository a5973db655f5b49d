/** What is published of several runs of `npm run bench`. */
import { type Results, rowsOf, type ScalingRow, type SpeedRow, type StreamRow } from '../in-process/results.ts';
import { timeOver } from '../in-process/results.ts';
import { adviceOf } from './advice.ts';
import { formatBytes, formatDuration, formatRatio, tableOf } from './format.ts';
import { barOf, describeRuns, groupBy, type Publication, range, SCALE } from './runs.ts';

type Runs = readonly Results[];

/** A row of a summary, whose figure comes from the rows of the table `id`. */
interface Job {
  id: string;
  title: string;
  figure: (rows: SpeedRow[], body: string) => number;
}

const BODIES = ['1 KiB', '64 KiB', '1 MiB'];

/** The rows of the table `id`, each in all the runs. */
function sameRows<Row extends { name: string }>(runs: Runs, id: string): Row[][] {
  return groupBy(
    runs.flatMap(({ tables }) => rowsOf<Row>(tables, id)),
    ({ name }) => name,
  );
}

/** A table with a row for each job, and a column for each size of body. */
function byBody(runs: Runs, head: string, jobs: Job[], format: (figure: number) => string): string {
  const cell = (body: string) => (job: Job) =>
    range<Results>(({ tables }) => job.figure(rowsOf(tables, job.id), body), format)(runs);
  return tableOf(jobs, { [head]: (job) => job.title, ...Object.fromEntries(BODIES.map((body) => [body, cell(body)])) });
}

function strategiesTable(runs: Runs): string {
  const jobs = Object.entries({ once: 'once', several: 'three times' }).flatMap(([key, uses]) => {
    const id = `strategies-socket-${key}`;
    return sameRows(runs, id).map(([first]): Job => ({
      id,
      title: `${first!.name}, needed ${uses}`,
      figure: (rows, body) =>
        1000 / (rows.find((row) => row.name === first!.name && row.group === body)?.opsPerSecond ?? NaN),
    }));
  });
  return byBody(runs, 'Time for a body from a socket', jobs, formatDuration);
}

/** The least lead of `subject`, or else of the first row, over any row that is not this package's. */
const leadOverPeers =
  (subject?: string): Job['figure'] =>
  (rows, body) => {
    const [first, ...others] = rows.filter((row) => row.group === body);
    const peers = others.filter(({ name }) => !name.startsWith('entity-stream'));
    return Math.min(...peers.map(({ name }) => timeOver(rows, body, name, subject ?? first!.name) ?? NaN));
  };

function peersTable(runs: Runs): string {
  const tables = runs[0]!.tables.filter(({ id }) => id.startsWith('peers-') || id === 'xml');
  const jobs = tables.flatMap(({ id, title }) => {
    const job = { id, title, figure: leadOverPeers() };
    const fromReadable = { id, title: 'The same, from a `Readable`', figure: leadOverPeers('entity-stream Readable') };
    return id === 'peers-json' || id === 'peers-drain' ? [job, fromReadable] : [job];
  });
  return byBody(runs, 'Speed over the best peer', jobs, formatRatio);
}

function linearityTable(runs: Runs): string {
  return tableOf(sameRows<ScalingRow>(runs, 'linearity'), {
    Input: (same) => same[0]!.name,
    Count: (same) => same[0]!.group,
    Time: range(({ usual }) => usual.p50Ms, formatDuration),
    'Ten times as much takes': range(({ usual, tenfold }) => tenfold.p50Ms / usual.p50Ms, formatRatio),
  });
}

function flatMemoryTable(runs: Runs): string {
  return tableOf(sameRows<StreamRow>(runs, 'flat-memory'), {
    'Read from a socket with': (same) => `\`${same[0]!.name}\``,
    Body: (same) => same[0]!.group,
    'Growth of resident memory': range((row) => row.peakRssBytes - row.startRssBytes, formatBytes),
  });
}

export function publishInProcess(runs: Runs): Publication {
  const rows = runs.flatMap(({ tables }) => rowsOf(tables, 'strategies-socket-once'));
  const panels = groupBy(rows, ({ group }) => group).map((ofBody) => ({
    title: ofBody[0]!.group,
    bars: groupBy(ofBody, ({ name }) => name).map((same) => {
      const { name } = same[0]!;
      const rates = same.map((row) => row.opsPerSecond);
      return barOf(name, rates, name !== 'caching' && name !== 'buffering');
    }),
  }));
  const title = 'Bodies a second from a socket, by strategy';
  const captions = [SCALE, 'The grey strategies parse the body as JSON.'];
  return {
    tables: {
      advice: adviceOf(runs.map(({ tables }) => tables)),
      strategies: strategiesTable(runs),
      peers: peersTable(runs),
      linearity: linearityTable(runs),
      'flat-memory': flatMemoryTable(runs),
      'in-process-runs': describeRuns(runs),
    },
    charts: { strategies: { title, captions, columns: 3, panels } },
  };
}
