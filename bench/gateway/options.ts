/** The command line. */
import { parseArgs } from 'node:util';
import { nginxVersion } from './nginx.ts';
import type { ContenderName } from './results.ts';
import { CONTENDER_NAMES, labelOf, type Scenario, SCENARIOS } from './scenarios.ts';
import { wrkVersion } from './wrk.ts';

export interface Options {
  scenarios: Scenario[];
  slowClients: boolean;
  contenders: ContenderName[];
  rounds: number;
  seconds: number;
  warmUp: number;
  connections: number;
  latency: string;
  rate: number | undefined;
  nodeOptions: string[];
  /** The version of each, if it is installed and wanted. */
  wrk: string | undefined;
  nginx: string | undefined;
  json: boolean;
}

const FULL = { rounds: 5, seconds: 0.5, warmUp: 3 };
const QUICK = { rounds: 1, seconds: 0.3, warmUp: 0.4 };
const NAMES = [...SCENARIOS.map(({ name }) => name), 'slow-clients'];

export const HELP = `Compares gateways over real sockets, with load, gateway and upstream in separate processes.

Usage: npm run bench:gateway -- [words] [options]

Words choose the scenarios whose name has any of them, such as "upload", "1MiB" or "tls-1KiB":
  ${NAMES.slice(0, 7).join(' ')}
  ${NAMES.slice(7).join(' ')}

  --only a,b         some of ${CONTENDER_NAMES.join(', ')}
  --rounds N         turns for each contender (${FULL.rounds})
  --seconds S        the length of a turn (${FULL.seconds})
  --warm-up S        the load on a new gateway before it is timed (${FULL.warmUp})
  --quick            ${QUICK.rounds} round of ${QUICK.seconds} s after ${QUICK.warmUp} s of warm-up: rough figures in about 90 s
  --connections N    requests at once (32)
  --latency WHERE    where to measure at a fixed arrival rate too: download (the default), all or none
  --rate N           that rate, in requests a second (half the throughput of the slowest contender)
  --no-wrk           do without wrk, even if it is installed
  --no-nginx         do without nginx, as a contender and as the upstream
  --node-options=X   options for the Node gateways, also read from GATEWAY_NODE_OPTIONS. {name} becomes the
                     contender and the family: --node-options="--cpu-prof --cpu-prof-name={name}.cpuprofile"
  --json             print JSON, and nothing else, on stdout
  --help             print this

The gateways run on the Node that runs this.`;

function positive(flag: string, given: string | undefined, whole = false): number | undefined {
  if (given === undefined) return undefined;
  const value = Number(given);
  if (value > 0 && (whole ? Number.isInteger(value) : Number.isFinite(value))) return value;
  throw new RangeError(`--${flag} takes a ${whole ? 'whole ' : ''}number above 0, not "${given}".`);
}

function contendersOf(only: string | undefined, hasNginx: boolean): ContenderName[] {
  if (only === undefined) return CONTENDER_NAMES.filter((name) => hasNginx || name !== 'nginx');
  const wanted = only.split(',');
  const unknown = wanted.find((name) => !CONTENDER_NAMES.includes(name as ContenderName));
  if (unknown !== undefined) throw new RangeError(`--only takes ${CONTENDER_NAMES.join(', ')}, not "${unknown}".`);
  if (wanted.includes('nginx') && !hasNginx) throw new RangeError('nginx is not installed, or is turned off.');
  return CONTENDER_NAMES.filter((name) => wanted.includes(name));
}

/** `undefined` if help is wanted. */
export function optionsOf(args: string[]): Options | undefined {
  const text = { type: 'string' } as const;
  const flag = { type: 'boolean' } as const;
  const { values, positionals: words } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      only: text,
      rounds: text,
      seconds: text,
      'warm-up': text,
      quick: flag,
      connections: text,
      latency: text,
      rate: text,
      'no-wrk': flag,
      'no-nginx': flag,
      'node-options': text,
      json: flag,
      help: { ...flag, short: 'h' },
    },
  });
  if (values.help) return undefined;

  const has = (name: string, word: string): boolean => name.toLowerCase().includes(word.toLowerCase());
  const stray = words.find((word) => !NAMES.some((name) => has(name, word)));
  if (stray !== undefined) throw new RangeError(`No scenario has "${stray}" in its name. See --help.`);
  const chosen = (name: string): boolean => words.length === 0 || words.some((word) => has(name, word));
  const { latency = 'download' } = values;
  if (!['download', 'all', 'none'].includes(latency)) {
    throw new RangeError(`--latency takes download, all or none, not "${latency}".`);
  }
  const nginx = values['no-nginx'] ? undefined : nginxVersion();
  const contenders = contendersOf(values.only, nginx !== undefined);
  const scenarios = SCENARIOS.filter(({ name, job }) => chosen(name) && contenders.some((one) => labelOf(one, job)));
  const slowClients = chosen('slow-clients');
  if (scenarios.length === 0 && !slowClients) throw new RangeError('None of these contenders has such a scenario.');
  const defaults = values.quick ? QUICK : FULL;
  return {
    scenarios,
    slowClients,
    contenders,
    rounds: positive('rounds', values.rounds, true) ?? defaults.rounds,
    seconds: positive('seconds', values.seconds) ?? defaults.seconds,
    warmUp: positive('warm-up', values['warm-up']) ?? defaults.warmUp,
    connections: positive('connections', values.connections, true) ?? 32,
    latency,
    rate: positive('rate', values.rate),
    nodeOptions: (values['node-options'] ?? process.env.GATEWAY_NODE_OPTIONS ?? '').split(/\s+/).filter(Boolean),
    wrk: values['no-wrk'] ? undefined : wrkVersion(),
    nginx,
    json: values.json ?? false,
  };
}
