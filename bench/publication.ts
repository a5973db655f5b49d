/** What BENCHMARKS.md shows of each file of results. */
import type { Chart, Panel } from './bar-chart.ts';
import type { GatewayResults } from './gateway/results.ts';
import { scenarioTable, slowClientsTable, summaryTable } from './gateway/tables.ts';
import { describeMachine, formatNumber } from './report.ts';
import { markdownOf, type Results } from './results.ts';

export interface Publication {
  /** Markdown, by the ID of its marker. */
  tables: [id: string, markdown: string][];
  /** By the name of their file. */
  charts: [name: string, Chart][];
}

const SCALE = 'Longer is better. Each panel has a scale of its own, from zero.';

function describeRun({ command, date, machine }: Results | GatewayResults, rounds: string): string {
  return `\`${command}\` on ${date.slice(0, 10)}, ${rounds}: ${describeMachine(machine)}.`;
}

export function publishInProcess(results: Results): Publication {
  /** A panel for each body of each of `tables`. */
  const panels = (tables: Record<string, string>, isHighlighted: (name: string) => boolean): Panel[] =>
    Object.entries(tables).flatMap(([id, title]) => {
      const table = results.tables.find((candidate) => candidate.id === id);
      if (table?.kind !== 'speed' && table?.kind !== 'race') return [];
      return [...new Set(table.rows.map(({ group }) => group))].map((group) => ({
        title: `${title}, ${group}`,
        bars: table.rows
          .filter((row) => row.group === group)
          .map(({ name, opsPerSecond: value }) => ({
            label: name,
            value,
            text: formatNumber(value),
            highlighted: isHighlighted(name),
          })),
      }));
    });
  const machine = describeMachine(results.machine);
  // In memory, raw touches no byte, and beside it the other two bars could not be seen.
  const strategies: Chart = {
    title: 'Cache, buffer or stream raw: bodies a second, from a socket',
    captions: [`${SCALE} Raw, in grey, parses nothing.`, machine],
    columns: 3,
    panels: panels(
      {
        'strategies-socket-once': 'Needed once',
        'strategies-socket-several': 'Needed several times',
      },
      (name) => name !== 'raw',
    ),
  };
  const peers: Chart = {
    title: 'A body that has already arrived: operations a second',
    captions: [SCALE, machine],
    columns: 2,
    panels: panels(
      {
        'peers-json': 'JSON',
        'peers-text': 'ASCII text',
        'peers-replay': 'Replay',
        'peers-drain': 'Drain',
      },
      (name) => name.startsWith('entity-stream'),
      // Two sizes fit side by side. The tables have the third.
    ).filter(({ title }) => !title.endsWith('MiB')),
  };
  return {
    tables: [
      ['in-process-run', describeRun(results, `${results.effort.rounds} interleaved rounds`)],
      ...results.tables.map((table): [string, string] => [table.id, markdownOf(table)]),
    ],
    charts: [
      ['strategies', strategies],
      ['peers', peers],
    ],
  };
}

export function publishGateway(results: GatewayResults): Publication {
  const { scenarios, slowClients, settings, versions, warnings } = results;
  const rounds = `${settings.rounds} interleaved rounds of ${settings.seconds} s, ${settings.connections} connections`;
  const peers = Object.entries(versions).map((entry) => entry.join(' '));
  const tables: Publication['tables'] = [
    ['gateway-run', `${describeRun(results, rounds)} With ${peers.join(', ')}.`],
    ['gateway-summary', summaryTable(scenarios)],
    ...scenarios.map((scenario): [string, string] => [`gateway-${scenario.name}`, scenarioTable(scenario)]),
    ['gateway-warnings', warnings.map((warning) => `- ${warning}`).join('\n') || 'The run gave no warning.'],
  ];
  if (slowClients) tables.push(['gateway-slow-clients', slowClientsTable(slowClients)]);
  const chart: Chart = {
    title: 'Through a gateway: requests a second',
    captions: [SCALE, describeMachine(results.machine)],
    columns: 2,
    panels: scenarios.map(({ title, contenders }) => ({
      title,
      bars: contenders
        .map(({ name, label, requestsPerSecond: value }) => ({
          label,
          value,
          text: formatNumber(value),
          highlighted: name === 'ours',
        }))
        .sort((a, b) => b.value - a.value),
    })),
  };
  return { tables, charts: [['gateway', chart]] };
}

/** The same tables for a run on Node 24, under IDs of their own and with no chart. */
export function publishOnNode24(results: GatewayResults): Publication {
  return { tables: publishGateway(results).tables.map(([id, markdown]) => [`node24-${id}`, markdown]), charts: [] };
}
