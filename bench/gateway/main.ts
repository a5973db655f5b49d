/** `npm run bench:gateway`: this package and its peers as gateways, over real sockets. See `--help`. */
import { createRequire } from 'node:module';
import { commandOf, describeMachine, jsonOf, machine, progress } from '../report.ts';
import { measureCrowd } from './crowd.ts';
import { warningsOf } from './figures.ts';
import { HELP, type Options, optionsOf } from './options.ts';
import { pinned } from './processes.ts';
import { Race } from './race.ts';
import type { GatewayResults } from './results.ts';
import { Rig } from './rig.ts';
import { scenariosOf, speedTable } from './summary.ts';
import { crowdTable, LEGEND, scenarioTable } from './tables.ts';

const PEERS = ['undici', 'http-proxy', 'express', 'compression', '@fastify/busboy', 'eventsource-parser'];

function versionsOf({ nginx }: Options): Record<string, string> {
  const require = createRequire(import.meta.url);
  const versionOf = (name: string): string => (require(`${name}/package.json`) as { version: string }).version;
  return { ...Object.fromEntries(PEERS.map((name) => [name, versionOf(name)])), ...(nginx && { nginx }) };
}

async function run(options: Options): Promise<void> {
  const { rounds, seconds, connections } = options;
  const print = (text: string): void => {
    progress('');
    if (!options.json) console.log(text);
  };
  print(describeMachine());
  print(
    `${rounds} rounds of ${seconds} s on ${connections} connections.${pinned ? ' The gateway has a core to itself.' : ''}`,
  );
  print(`${LEGEND}\n`);

  const rig = new Rig(options);
  const scenarios = [];
  for (const scenario of options.scenarios) {
    const result = await new Race(rig, scenario).run();
    scenarios.push(result);
    print(scenarioTable(result));
  }
  const crowds = [];
  for (const crowd of options.crowds) {
    const result = await measureCrowd(rig, crowd);
    crowds.push(result);
    print(crowdTable(result));
  }
  await rig.stop();

  const results: GatewayResults = {
    benchmark: 'gateway',
    date: new Date().toISOString(),
    command: commandOf('bench:gateway'),
    machine: machine(),
    versions: versionsOf(options),
    settings: { rounds, seconds, connections, pinned },
    seconds: Math.round(process.uptime()),
    scenarios,
    crowds,
    warnings: warningsOf(scenarios),
  };
  if (scenarios.length > 1) {
    print(`Requests for the same CPU time. Above 1, this package does more.\n`);
    print(`${speedTable(scenariosOf([results], () => true))}\n`);
  }
  print(`It took ${results.seconds} s.`);
  for (const warning of results.warnings) console.error(`Warning: ${warning}`);
  if (options.json) console.log(jsonOf(results));
}

try {
  const options = optionsOf(process.argv.slice(2));
  if (options === undefined) console.log(HELP);
  else await run(options);
} catch (error) {
  progress('');
  console.error((error as Error).message);
  process.exit(1);
}
