/** Several runs as summary tables. Each figure is the range from the lowest run to the highest. */
import { DASH, formatBytes, formatDuration, formatRange, formatRatio, median, tableOf } from '../report.ts';
import { bestRival, contenderOf, leadOver, rivalsOf } from './figures.ts';
import type { ContenderResult, CrowdResult, Footprint, GatewayResults, ScenarioResult } from './results.ts';
import { type ContenderName, isPeer } from './scenarios.ts';

/** One scenario in each of the runs. */
type Runs = readonly ScenarioResult[];
type Figure = (scenario: ScenarioResult) => number | undefined;

/** The scenarios that every reader asks about. */
export const HEADLINE = ['download-1KiB', 'download-64KiB', 'download-1MiB', 'upload-1KiB', 'upload-1MiB'];

function byName<T extends { name: string }>(all: readonly T[]): T[][] {
  const names = new Set(all.map(({ name }) => name));
  return [...names].map((name) => all.filter((one) => one.name === name));
}

export function scenariosOf(results: readonly GatewayResults[], wants: (scenario: ScenarioResult) => boolean): Runs[] {
  return byName(results.flatMap(({ scenarios }) => scenarios).filter(wants));
}

/** The lead of `name` over the contender `over`, or over the best rival. */
function lead(name: ContenderName, over?: ContenderName): Figure {
  return (scenario) => {
    const subject = contenderOf(scenario, name);
    const other = subject && (over ? contenderOf(scenario, over) : bestRival(scenario, subject));
    return other && leadOver(subject, other);
  };
}

const ratios = (runs: Runs, figure: Figure): string => formatRange(runs.map(figure), formatRatio);
const durations = (runs: Runs, figure: Figure): string => formatRange(runs.map(figure), formatDuration);

function bestRivals(runs: Runs): string {
  const labels = runs.flatMap((scenario) => bestRival(scenario, scenario.contenders[0]!)?.label ?? []);
  return [...new Set(labels)].join(', ') || DASH;
}

export function headlineTable(results: readonly GatewayResults[]): string {
  return tableOf(
    scenariosOf(results, ({ name }) => HEADLINE.includes(name)),
    {
      'Requests for the same CPU time': (runs) => runs[0]!.title,
      '`serve` / best Node peer': (runs) => ratios(runs, lead('serve')),
      '`handler` / best Node peer': (runs) => ratios(runs, lead('handler')),
      '`serve` / nginx': (runs) => ratios(runs, lead('serve', 'nginx')),
    },
  );
}

export function speedTable(scenarios: readonly Runs[]): string {
  const cpuMs: Figure = (scenario) => median(contenderOf(scenario, 'serve')?.cpuMicros ?? []) / 1000;
  const columns = {
    Scenario: (runs: Runs) => runs[0]!.title,
    'Best peer': bestRivals,
    '`serve`, CPU': (runs: Runs) => durations(runs, cpuMs),
    '`serve` / peer': (runs: Runs) => ratios(runs, lead('serve')),
    '`handler` / peer': (runs: Runs) => ratios(runs, lead('handler')),
    '`serve` / nginx': (runs: Runs) => ratios(runs, lead('serve', 'nginx')),
  };
  return tableOf(scenarios, columns, 2);
}

export function latencyTable(results: readonly GatewayResults[]): string {
  const scenarios = scenariosOf(results, ({ name }) => HEADLINE.includes(name));
  const rowOf = (runs: Runs, load: string, p99: (contender: ContenderResult) => number | undefined) => ({
    title: `${runs[0]!.title}, ${load}`,
    of: (name: ContenderName) =>
      durations(runs, (run) => run.contenders.filter((one) => one.name === name).map(p99)[0]),
    lowest: durations(runs, (run) => Math.min(...rivalsOf(run).map((rival) => p99(rival) ?? NaN))),
  });
  const rows = [
    ...scenarios.map((runs) => rowOf(runs, 'full load', ({ atFullLoad }) => atFullLoad.p99)),
    ...scenarios
      .filter((runs) => runs.some(({ arrivalRate }) => arrivalRate !== null))
      .map((runs) => rowOf(runs, 'fixed rate', ({ atFixedRate }) => atFixedRate?.p99)),
  ];
  return tableOf(rows, {
    p99: (row) => row.title,
    '`serve`': (row) => row.of('serve'),
    '`handler`': (row) => row.of('handler'),
    'Lowest Node peer': (row) => row.lowest,
    nginx: (row) => row.of('nginx'),
  });
}

export function memoryTable(results: readonly GatewayResults[]): string {
  const footprints = (runs: CrowdResult[], wants: (name: ContenderName) => boolean): Footprint[] =>
    runs.flatMap(({ contenders }) => contenders.filter(({ name }) => wants(name)));
  const column = (wants: (name: ContenderName) => boolean, figure: 'resident' | 'chunks') => (runs: CrowdResult[]) =>
    formatRange(
      footprints(runs, wants).map((footprint) => footprint[figure]),
      figure === 'chunks' ? String : formatBytes,
    );
  const columns = {
    'Resident memory for each of': (runs: CrowdResult[]) => runs[0]!.title,
    Peer: (runs: CrowdResult[]) => footprints(runs, isPeer)[0]?.label ?? DASH,
    '`serve`': column((name) => name === 'serve', 'resident'),
    '`handler`': column((name) => name === 'handler', 'resident'),
    'The peer': column(isPeer, 'resident'),
    nginx: column((name) => name === 'nginx', 'resident'),
    'Chunks that `serve` holds': column((name) => name === 'serve', 'chunks'),
  };
  return tableOf(byName(results.flatMap(({ crowds }) => crowds)), columns, 2);
}
