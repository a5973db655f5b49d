/** What is published of several runs of `npm run bench:gateway`. */
import { bestRival, contenderOf, leadOver, rivalsOf } from '../gateway/figures.ts';
import type { ContenderResult, CrowdResult, GatewayResults, ScenarioResult } from '../gateway/results.ts';
import { type ContenderName, isPeer } from '../gateway/scenarios.ts';
import type { Bar } from './bar-chart.ts';
import { DASH, formatBytes, formatDuration, formatRatio, median, tableOf } from './format.ts';
import { barOf, describeMachine, describeRuns, groupBy, type Publication, range, SCALE } from './runs.ts';

/** One scenario in each of the runs. */
type Runs = readonly ScenarioResult[];
type Results = readonly GatewayResults[];

/** The scenarios that every reader asks about. */
const HEADLINE = ['download-1KiB', 'download-64KiB', 'download-1MiB', 'upload-1KiB', 'upload-1MiB'];

const isHeadline = ({ name }: ScenarioResult): boolean => HEADLINE.includes(name);
const titleOf = (runs: readonly { title: string }[]): string => runs[0]!.title;

export function scenariosOf(results: Results, wants: (scenario: ScenarioResult) => boolean): Runs[] {
  return groupBy(results.flatMap(({ scenarios }) => scenarios).filter(wants), ({ name }) => name);
}

/** The lead of `name` over the contender `over`, or over the best rival. */
function lead(name: ContenderName, over?: ContenderName): (runs: Runs) => string {
  return range((scenario) => {
    const subject = contenderOf(scenario, name);
    const other = subject && (over ? contenderOf(scenario, over) : bestRival(scenario, subject));
    return other && leadOver(subject, other);
  }, formatRatio);
}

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

function latencyTable(results: Results): string {
  const scenarios = scenariosOf(results, isHeadline);
  const paced = scenarios.filter((runs) => runs.some(({ arrivalRate }) => arrivalRate !== null));
  const rows = [
    ...scenarios.map((runs) => ({ runs, load: 'full load', key: 'atFullLoad' as const })),
    ...paced.map((runs) => ({ runs, load: 'fixed rate', key: 'atFixedRate' as const })),
  ];
  const lowest =
    (among: (run: ScenarioResult) => (ContenderResult | undefined)[]) =>
    ({ runs, key }: (typeof rows)[0]) =>
      range<ScenarioResult>(
        (run) => Math.min(...among(run).map((one) => one?.[key]?.p99 ?? NaN)),
        formatDuration,
      )(runs);
  return tableOf(rows, {
    p99: ({ runs, load }) => `${titleOf(runs)}, ${load}`,
    '`serve`': lowest((run) => [contenderOf(run, 'serve')]),
    '`handler`': lowest((run) => [contenderOf(run, 'handler')]),
    'Lowest Node peer': lowest(rivalsOf),
    nginx: lowest((run) => [contenderOf(run, 'nginx')]),
  });
}

function memoryTable(results: Results): string {
  const footprint = ({ contenders }: CrowdResult, wanted?: ContenderName) =>
    contenders.find(({ name }) => (wanted ? name === wanted : isPeer(name)));
  const resident = (name?: ContenderName) => range<CrowdResult>((run) => footprint(run, name)?.resident, formatBytes);
  const columns = {
    'Resident memory for each of': titleOf,
    Peer: (runs: CrowdResult[]) => footprint(runs[0]!)?.label ?? DASH,
    '`serve`': resident('serve'),
    '`handler`': resident('handler'),
    'The peer': resident(),
    nginx: resident('nginx'),
    'Chunks that `serve` holds': range<CrowdResult>((run) => footprint(run, 'serve')?.chunks, String),
  };
  const crowds = results.flatMap((run) => run.crowds);
  return tableOf(
    groupBy(crowds, ({ name }) => name),
    columns,
    2,
  );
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
  return {
    tables: {
      headline: headlineTable(results),
      forwarding: speedTable(scenariosOf(results, passesOn)),
      jobs: speedTable(scenariosOf(results, (scenario) => !passesOn(scenario))),
      latency: latencyTable(results),
      memory: memoryTable(results),
      'gateway-runs': `${describeRuns(results)}\nWith ${peers.join(', ')}.\n${warnings}`,
    },
    charts: { gateway: { title, captions: [SCALE, describeMachine(results[0]!)], columns: 2, panels } },
  };
}
