/** `npm run bench:gateway`: this package and its peers as gateways, over real sockets. See `--help`. */
import { createRequire } from 'node:module';
import { describeMachine, machine, progress } from '../report.ts';
import { HELP, type Options, optionsOf } from './options.ts';
import { pinned, stop } from './processes.ts';
import { raceFamily } from './race.ts';
import type { GatewayResults, ScenarioResult } from './results.ts';
import { Rig } from './rig.ts';
import { raceSlowClients } from './slow-clients.ts';
import { scenarioTable, slowClientsTable, summaryTable, warningsOf } from './tables.ts';

const PEERS = ['undici', 'http-proxy', 'fastify', '@fastify/reply-from', 'raw-body'];

function versionsOf({ wrk, nginx }: Options): Record<string, string> {
  const require = createRequire(import.meta.url);
  const versionOf = (name: string): string => (require(`${name}/package.json`) as { version: string }).version;
  return {
    ...Object.fromEntries(PEERS.map((name) => [name, versionOf(name)])),
    ...(wrk && { wrk }),
    ...(nginx && { nginx }),
  };
}

function commandOf(args: string[]): string {
  const quoted = args.map((arg) => (/^[\w,.=/-]+$/.test(arg) ? arg : JSON.stringify(arg)));
  return ['npm run bench:gateway', ...(args.length > 0 ? ['--', ...quoted] : [])].join(' ');
}

async function run(options: Options, command: string): Promise<void> {
  const { rounds, seconds, connections } = options;
  const print = (text: string): void => {
    progress('');
    if (!options.json) console.log(text);
  };
  print(describeMachine());
  print(
    `Median of ${rounds} x ${seconds} s on ${connections} connections. The gateway is ${pinned ? '' : 'not '}pinned to a core.`,
  );
  print('"busy" is the share of a core that the gateway, the load generator and the upstream each used.\n');

  const rig = new Rig(options);
  const scenarios: ScenarioResult[] = [];
  for (const family of new Set(options.scenarios.map((scenario) => scenario.family))) {
    const members = options.scenarios.filter((scenario) => scenario.family === family);
    for await (const result of raceFamily(rig, members)) {
      scenarios.push(result);
      print(scenarioTable(result));
    }
  }
  const slowClients = options.slowClients ? await raceSlowClients(rig) : null;
  await stop(rig.load.child);
  if (slowClients) print(slowClientsTable(slowClients));
  if (scenarios.length > 1) print(summaryTable(scenarios));

  const results: GatewayResults = {
    benchmark: 'gateway',
    date: new Date().toISOString(),
    command,
    machine: machine(),
    versions: versionsOf(options),
    settings: { rounds, seconds, connections, pinned },
    scenarios,
    slowClients,
    warnings: warningsOf(scenarios, slowClients),
  };
  for (const warning of results.warnings) console.error(`Warning: ${warning}`);
  if (options.json) console.log(JSON.stringify(results, null, 2));
}

try {
  const args = process.argv.slice(2);
  const options = optionsOf(args);
  if (options === undefined) console.log(HELP);
  else await run(options, commandOf(args));
} catch (error) {
  progress('');
  console.error((error as Error).message);
  process.exit(1);
}
