/** `npm run bench:gateway`: this package and its peers as gateways, over real sockets. See `--help`. */
import { createRequire } from 'node:module';
import { scenariosOf, speedTable } from '../report/gateway.ts';
import { describeMachine } from '../report/runs.ts';
import { type Command, runCommand } from '../shared/command.ts';
import { pinned } from '../shared/processes.ts';
import { measureCrowd } from './crowd.ts';
import { warningsOf } from './figures.ts';
import { measureNeighbour } from './neighbours.ts';
import { FLAGS, HELP, type Options, optionsOf } from './options.ts';
import { Race } from './race.ts';
import type { GatewayResults } from './results.ts';
import { Rig } from './rig.ts';
import { crowdTable, LEGEND, neighbourTable, scenarioTable } from './tables.ts';

const PEERS = ['undici', 'http-proxy', 'express', 'compression', '@fastify/busboy', 'eventsource-parser'];

function versionsOf({ nginx }: Options): Record<string, string> {
  const require = createRequire(import.meta.url);
  const versionOf = (name: string): string => (require(`${name}/package.json`) as { version: string }).version;
  return { ...Object.fromEntries(PEERS.map((name) => [name, versionOf(name)])), ...(nginx && { nginx }) };
}

async function measure(command: Command): Promise<GatewayResults> {
  const { print, stamp } = command;
  const options = optionsOf(command);
  const { rounds, seconds, connections } = options;
  print(`${describeMachine(stamp())}
${rounds} rounds of ${seconds} s on ${connections} connections.${pinned ? ' The gateway has a core to itself.' : ''}
${LEGEND}`);

  async function each<Item, Result>(
    items: Item[],
    run: (item: Item) => Promise<Result>,
    show: (result: Result) => string,
  ) {
    const results: Result[] = [];
    for (const item of items) {
      results.push(await run(item));
      print(show(results.at(-1)!));
    }
    return results;
  }

  const rig = new Rig(options);
  const scenarios = await each(options.scenarios, (scenario) => new Race(rig, scenario).run(), scenarioTable);
  const neighbours = await each(options.neighbours, (neighbour) => measureNeighbour(rig, neighbour), neighbourTable);
  const crowds = await each(options.crowds, (crowd) => measureCrowd(rig, crowd), crowdTable);
  await rig.stop();

  const settings = { rounds, seconds, connections, pinned };
  const warnings = warningsOf(scenarios);
  const results = { ...stamp(), versions: versionsOf(options), settings, scenarios, neighbours, crowds, warnings };
  if (scenarios.length > 1) {
    print('Requests for the same CPU time. Above 1, this package does more.');
    print(speedTable(scenariosOf([results], () => true)));
  }
  print(`It took ${results.seconds} s.`);
  for (const warning of warnings) console.error(`Warning: ${warning}`);
  return results;
}

await runCommand('bench:gateway', HELP, FLAGS, measure);
