/** What is published of several runs of `npm run bench`. */
import { type Results, rowsOf, type ScalingRow, type SpeedRow, type StreamRow } from '../in-process/results.ts';
import { type StallRow, timeOver } from '../in-process/results.ts';
import { adviceOf, STALLS } from './advice.ts';
import { formatBytes, formatDuration, formatRange, formatRatio, tableOf } from './format.ts';
import { type Lead, lossesOf } from './losses.ts';
import { barOf, describeRuns, groupBy, type Publication, range, SCALE } from './runs.ts';

type Runs = readonly Results[];

const BODIES = ['1 KiB', '64 KiB', '1 MiB'];
const ONCE = 'strategies-socket-once';
/** Ten times the input may take this many times as long, and still count as linear. */
const LINEAR = 13;

/** The rows of the table `id`, each in all the runs. */
function sameRows<Row extends { name: string }>(runs: Runs, id: string): Row[][] {
  return groupBy(
    runs.flatMap(({ tables }) => rowsOf<Row>(tables, id)),
    ({ name }) => name,
  );
}

function strategiesTable(runs: Runs): string {
  const column =
    <Row extends StallRow>(id: string, body: string, ms: (row: Row) => number) =>
    (name: string) => {
      const rows = runs.flatMap(({ tables }) => rowsOf<Row>(tables, id));
      return range(ms, formatDuration)(rows.filter((row) => row.name === name && row.group === body));
    };
  const time = (id: string, body: string) => column(id, body, (row) => 1000 / row.opsPerSecond);
  const names = [ONCE, STALLS].flatMap((id) => sameRows(runs, id).map(([first]) => first!.name));
  return tableOf([...new Set(names)], {
    'Time for a body from a socket': (name) => name,
    ...Object.fromEntries(BODIES.map((body) => [body, time(ONCE, body)])),
    '64 KiB, used three times': time('strategies-socket-several', '64 KiB'),
    '16 MiB': time(STALLS, '16 MiB'),
    'Its longest stall': column(STALLS, '16 MiB', (row) => row.stallMs),
  });
}

/** The least lead of `subject`, or else of the first row, over any row that is not this package's. */
function leadOverPeers(rows: SpeedRow[], body: string, subject?: string): number {
  const [first, ...others] = rows.filter((row) => row.group === body);
  const peers = others.filter(({ name }) => !name.startsWith('entity-stream'));
  return Math.min(...peers.map(({ name }) => timeOver(rows, body, name, subject ?? first!.name) ?? NaN));
}

/** The jobs that have peers, each with its leads in all runs for a size of body. */
function racesOf(runs: Runs): { title: string; leads: (body: string) => number[] }[] {
  const raced = runs[0]!.tables.filter(({ id }) => id.startsWith('peers-') || id === 'xml');
  return raced.flatMap(({ id, title }) => {
    const leads = (subject?: string) => (body: string) =>
      runs.map(({ tables }) => leadOverPeers(rowsOf(tables, id), body, subject));
    const race = { title, leads: leads() };
    const fromReadable = { title: `${title}, from a \`Readable\``, leads: leads('entity-stream Readable') };
    return id === 'peers-json' || id === 'peers-drain' ? [race, fromReadable] : [race];
  });
}

function peersTable(runs: Runs): string {
  const races = racesOf(runs);
  const columns = BODIES.map(
    (body) => [body, (race: (typeof races)[0]) => formatRange(race.leads(body), formatRatio)] as const,
  );
  return tableOf(races, { 'Speed over the best peer': ({ title }) => title, ...Object.fromEntries(columns) });
}

function describeLinearity(runs: Runs): string {
  const growth = ({ usual, tenfold }: ScalingRow): number => tenfold.p50Ms / usual.p50Ms;
  const times = range(growth, formatRatio);
  const inputs = sameRows<ScalingRow>(runs, 'linearity');
  const steep = inputs.filter((same) => same.some((row) => growth(row) > LINEAR));
  const linear = inputs.filter((same) => !steep.includes(same));
  const exceptions = steep.map((same) => ` For ${same[0]!.name} it is ${times(same)}.`);
  return `Ten times as much takes ${times(linear.flat())} as long for ${linear.length} of ${inputs.length} awkward inputs.${exceptions.join('')}`;
}

function describeFlatMemory(runs: Runs): string {
  const growth = range<StreamRow>((row) => row.peakRssBytes - row.startRssBytes, formatBytes);
  const ways = sameRows<StreamRow>(runs, 'flat-memory').map(
    (same) => `${growth(same)} for ${same[0]!.group} with \`${same[0]!.name}\``,
  );
  return `One body from a socket grows a process by ${new Intl.ListFormat('en').format(ways)}.`;
}

export function publishInProcess(runs: Runs): Publication {
  const rows = runs.flatMap(({ tables }) => rowsOf(tables, ONCE));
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
  const leads = racesOf(runs).flatMap(({ title, leads }) =>
    BODIES.map((body): Lead => [`${title}, ${body}`, leads(body)]),
  );
  return {
    tables: {
      losses: lossesOf('Reading a body that has arrived', leads).join('\n'),
      advice: adviceOf(runs.map(({ tables }) => tables)),
      strategies: strategiesTable(runs),
      peers: `${peersTable(runs)}\n\n${describeLinearity(runs)}`,
      memory: `\n${describeFlatMemory(runs)}`,
      runs: describeRuns(runs),
    },
    charts: { strategies: { title, captions, columns: 3, panels } },
  };
}
