/** What is published of several runs of `npm run bench:gateway`. */
import { bestRival, contenderOf, leadOver } from '../gateway/figures.ts';
import type { GatewayResults, ScenarioResult } from '../gateway/results.ts';
import { type ContenderName, isPeer } from '../gateway/scenarios.ts';
import type { Bar } from './bar-chart.ts';
import { DASH, formatBytes, formatDuration, formatNumber, formatRatio, median, tableOf } from './format.ts';
import { type Lead, lossesOf } from './losses.ts';
import { barOf, describeMachine, describeRuns, groupBy, type Publication, range, SCALE } from './runs.ts';

/** One scenario in each of the runs. */
type Runs = readonly ScenarioResult[];
type Results = readonly GatewayResults[];

/** `peer` is the best of the Node peers. */
type Who = ContenderName | 'peer';

/** A figure for each contender, in one run. */
type Figures = [ContenderName, number | null | undefined][];

interface Row {
  title: string;
  runs: Figures[];
}

const NOT_MEASURED = 'These runs did not measure it.';

/** The scenarios that every reader asks about. */
const HEADLINE = ['download-1KiB', 'download-64KiB', 'download-1MiB', 'upload-1KiB', 'upload-1MiB'];

const isHeadline = ({ name }: ScenarioResult): boolean => HEADLINE.includes(name);
const titleOf = (runs: readonly { title: string }[]): string => runs[0]!.title;

export function scenariosOf(results: Results, wants: (scenario: ScenarioResult) => boolean): Runs[] {
  return groupBy(results.flatMap(({ scenarios }) => scenarios).filter(wants), ({ name }) => name);
}

/** The lead of `name` in CPU time. */
function cpuLead(name: ContenderName, over: Who): (scenario: ScenarioResult) => number | undefined {
  return (scenario) => {
    const subject = contenderOf(scenario, name);
    const other = subject && (over === 'peer' ? bestRival(scenario, subject) : contenderOf(scenario, over));
    return other && leadOver(subject, other);
  };
}

const lead = (name: ContenderName, over: Who = 'peer') => range(cpuLead(name, over), formatRatio);

function bestRivals(runs: Runs): string {
  const labels = runs.flatMap((scenario) => bestRival(scenario, scenario.contenders[0]!)?.label ?? []);
  return [...new Set(labels)].join(', ') || DASH;
}

export function headlineTable(results: Results): string {
  return tableOf(scenariosOf(results, isHeadline), {
    'Requests for the same CPU time': titleOf,
    '`serve` / best Node peer': lead('serve'),
    '`handler` / best Node peer': lead('handler'),
    '`serve` / nginx': lead('serve', 'nginx'),
  });
}

export function speedTable(scenarios: readonly Runs[]): string {
  const cpuMs = (run: ScenarioResult): number => median(contenderOf(run, 'serve')?.cpuMicros ?? []) / 1000;
  const columns = {
    Scenario: titleOf,
    'Best peer': bestRivals,
    '`serve`, CPU': range(cpuMs, formatDuration),
    '`serve` / peer': lead('serve'),
    '`handler` / peer': lead('handler'),
    '`serve` / nginx': lead('serve', 'nginx'),
  };
  return tableOf(scenarios, columns, 2);
}

/** A row for each of the things that `all` holds once for each run. */
function rowsOf<Contender extends { name: ContenderName }>(
  all: readonly { title: string; contenders: Contender[] }[],
  figure: (contender: Contender) => number | null | undefined,
  suffix = '',
): Row[] {
  return groupBy(all, ({ title }) => title).map((runs) => ({
    title: titleOf(runs) + suffix,
    runs: runs.map(({ contenders }) => contenders.map((one) => [one.name, figure(one)])),
  }));
}

/** The lowest figure of `who` in one run, which is not finite if there is none. */
function figureOf(run: Figures, who: Who): number {
  return Math.min(
    ...run.filter(([name]) => (who === 'peer' ? isPeer(name) : name === who)).map(([, figure]) => figure ?? NaN),
  );
}

const column = (who: Who, format: (figure: number) => string) => (row: Row) =>
  range<Figures>((run) => figureOf(run, who), format)(row.runs);

function comparison(head: string, rows: Row[], format: (figure: number) => string, peer = 'Best Node peer'): string {
  if (rows.length === 0) return NOT_MEASURED;
  return tableOf(rows, {
    [head]: ({ title }) => title,
    '`serve`': column('serve', format),
    '`handler`': column('handler', format),
    [peer]: column('peer', format),
    nginx: column('nginx', format),
  });
}

/** The rows of the tables in which less is better. */
function costsOf(results: Results): Record<'latency' | 'beside' | 'eachLarge' | 'memory', Row[]> {
  const scenarios = results.flatMap((run) => run.scenarios);
  const paced = scenarios.filter(({ arrivalRate }) => arrivalRate !== null);
  const neighbours = results.flatMap((run) => run.neighbours ?? []);
  return {
    latency: [
      ...rowsOf(scenarios.filter(isHeadline), (one) => one.atFullLoad.p99, ', full load'),
      ...rowsOf(paced, (one) => one.atFixedRate?.p99, ', fixed rate'),
    ],
    beside: rowsOf(neighbours, (one) => one.small.p99),
    eachLarge: rowsOf(neighbours, (one) => 1 / one.largePerSecond),
    memory: rowsOf(
      results.flatMap((run) => run.crowds),
      (one) => one.resident,
    ),
  };
}

function neighboursTable(beside: Row[], eachLarge: Row[]): string {
  if (beside.length === 0) return NOT_MEASURED;
  const rate = (who: Who) => (row: Row) =>
    range<Figures>((run) => 1 / figureOf(run, who) || null, formatNumber)(eachLarge[beside.indexOf(row)]!.runs);
  return tableOf(beside, {
    Beside: ({ title }) => title,
    'p99, `serve`': column('serve', formatDuration),
    'p99, undici': column('peer', formatDuration),
    'p99, nginx': column('nginx', formatDuration),
    'Large bodies/s, `serve`': rate('serve'),
    'Large bodies/s, undici': rate('peer'),
    'Large bodies/s, nginx': rate('nginx'),
  });
}

function gatewayLosses(results: Results): string[] {
  const { latency, beside, eachLarge, memory } = costsOf(results);
  const measures = { p99: latency, 'p99 beside large bodies': beside, 'large bodies a second': eachLarge, memory };
  const pairs = [
    ['serve', 'peer'],
    ['handler', 'peer'],
    ['serve', 'nginx'],
  ] as const;
  return pairs.flatMap(([name, over]) => {
    const cpu = scenariosOf(results, () => true).map((runs): Lead => [titleOf(runs), runs.map(cpuLead(name, over))]);
    const leadsOf = ({ title, runs }: Row): Lead => [
      title,
      runs.map((run) => figureOf(run, over) / figureOf(run, name) || undefined),
    ];
    const who = `\`${name}\` against ${over === 'peer' ? 'the best peer' : over}`;
    return [
      ...lossesOf(`${who}, CPU time`, cpu),
      ...Object.entries(measures).flatMap(([measure, rows]) => lossesOf(`${who}, ${measure}`, rows.map(leadsOf))),
    ];
  });
}

/** A bar for each contender. Of a peer's two settings of the allocator, the better one in each run counts. */
function barsOf(runs: Runs): Bar[] {
  const labels = new Set(runs.flatMap(({ contenders }) => contenders.map(({ label }) => label)));
  const bars = [...labels].map((label) => {
    const rates = runs.flatMap(({ contenders }) => {
      const costs = contenders.filter((one) => one.label === label).map(({ cpuMicros }) => median(cpuMicros));
      return costs.length > 0 ? [1e6 / Math.min(...costs)] : [];
    });
    return barOf(label, rates, label === 'serve' || label === 'handler');
  });
  return bars.sort((a, b) => b.value - a.value);
}

export function publishGateway(results: Results): Publication {
  const passesOn = ({ job }: ScenarioResult): boolean => job === 'forward' || job === 'tunnel';
  const peers = Object.entries(results[0]!.versions).map((entry) => entry.join(' '));
  const warnings = results.flatMap((run) => run.warnings).join(' ') || 'No run gave a warning.';
  const drawn = scenariosOf(results, (scenario) => isHeadline(scenario) || scenario.name === 'tunnel-1MiB');
  const panels = drawn.map((runs) => ({ title: titleOf(runs), bars: barsOf(runs) }));
  const title = 'Requests for each second of the gateway’s CPU time';
  const { latency, beside, eachLarge, memory } = costsOf(results);
  return {
    tables: {
      losses: gatewayLosses(results).join('\n'),
      headline: headlineTable(results),
      'headline-p99': comparison('p99 of a 1 KiB request beside', beside, formatDuration, 'undici'),
      neighbours: neighboursTable(beside, eachLarge),
      forwarding: speedTable(scenariosOf(results, passesOn)),
      jobs: speedTable(scenariosOf(results, (scenario) => !passesOn(scenario))),
      latency: comparison('p99', latency, formatDuration),
      memory: comparison('Resident memory for each of', memory, formatBytes),
      runs: `${describeRuns(results)}\nWith ${peers.join(', ')}. ${warnings}`,
    },
    charts: { gateway: { title, captions: [SCALE, describeMachine(results[0]!)], columns: 2, panels } },
  };
}
