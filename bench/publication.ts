/** What BENCHMARKS.md and the README show of the runs in bench/results/. */
import { adviceOf } from './advice.ts';
import type { Bar, Chart } from './bar-chart.ts';
import type { GatewayResults, ScenarioResult } from './gateway/results.ts';
import { HEADLINE, headlineTable, latencyTable, memoryTable, scenariosOf, speedTable } from './gateway/summary.ts';
import { describeMachine, formatNumber, formatRange, median } from './report.ts';
import { type Results, rowsOf } from './results.ts';
import { flatMemoryTable, linearityTable, peersTable, strategiesTable } from './summary.ts';

export interface Publication {
  /** Markdown, by the ID of its marker. */
  tables: Record<string, string>;
  /** By the name of their file. */
  charts: Record<string, Chart>;
}

const SCALE = 'Longer is better. A bar is the median of the runs, and each panel has a scale of its own, from zero.';

function describeRuns(runs: readonly (Results | GatewayResults)[]): string {
  const distinct = (text: (run: Results | GatewayResults) => string): string =>
    [...new Set(runs.map(text))].join(' and ');
  const count = runs.length === 1 ? 'One run' : `${runs.length} runs`;
  const seconds = formatRange(
    runs.map((run) => run.seconds),
    (value) => `${value} s`,
  );
  return `${count} of ${distinct(({ command }) => `\`${command}\``)}, ${seconds} long, on ${distinct(({ date }) => date.slice(0, 10))}:
${distinct(({ machine }) => describeMachine(machine))}.`;
}

/** @param values - One for each run. */
function barOf(label: string, values: number[], highlighted: boolean): Bar {
  return { label, value: median(values), text: formatRange(values, formatNumber), highlighted };
}

export function publishInProcess(runs: readonly Results[]): Publication {
  const rows = runs.flatMap(({ tables }) => rowsOf(tables, 'strategies-socket-once'));
  const panels = [...new Set(rows.map(({ group }) => group))].map((group) => ({
    title: group,
    bars: [...new Set(rows.map(({ name }) => name))].map((name) => {
      const rates = rows.filter((row) => row.group === group && row.name === name).map((row) => row.opsPerSecond);
      return barOf(name, rates, name !== 'caching' && name !== 'buffering');
    }),
  }));
  const title = 'Bodies a second from a socket, by strategy';
  return {
    tables: {
      advice: adviceOf(runs.map(({ tables }) => tables)),
      strategies: strategiesTable(runs),
      peers: peersTable(runs),
      linearity: linearityTable(runs),
      'flat-memory': flatMemoryTable(runs),
      'in-process-runs': describeRuns(runs),
    },
    charts: {
      strategies: { title, captions: [SCALE, 'The grey strategies parse the body as JSON.'], columns: 3, panels },
    },
  };
}

/** A bar for each contender. Of a peer's two settings of the allocator, the better one in each run counts. */
function barsOf(runs: readonly ScenarioResult[]): Bar[] {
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

export function publishGateway(runs: readonly GatewayResults[]): Publication {
  const passesOn = ({ job }: ScenarioResult): boolean => job === 'forward' || job === 'tunnel';
  const peers = Object.entries(runs[0]!.versions).map((entry) => entry.join(' '));
  const warnings = runs.flatMap((run) => run.warnings).join(' ') || 'No run gave a warning.';
  const panels = scenariosOf(runs, ({ name }) => [...HEADLINE, 'tunnel-1MiB'].includes(name)).map((scenario) => ({
    title: scenario[0]!.title,
    bars: barsOf(scenario),
  }));
  const title = 'Requests for each second of the gateway’s CPU time';
  return {
    tables: {
      headline: headlineTable(runs),
      forwarding: speedTable(scenariosOf(runs, passesOn)),
      jobs: speedTable(scenariosOf(runs, (scenario) => !passesOn(scenario))),
      latency: latencyTable(runs),
      memory: memoryTable(runs),
      'gateway-runs': `${describeRuns(runs)}\nWith ${peers.join(', ')}.\n${warnings}`,
    },
    charts: { gateway: { title, captions: [SCALE, describeMachine(runs[0]!.machine)], columns: 2, panels } },
  };
}
