/** The command line. */
import { type Command, has, UsageError } from '../shared/command.ts';
import { nginxCan, nginxVersion } from './nginx.ts';
import { CONTENDER_NAMES, type ContenderName, type Crowd, CROWDS, FORWARDERS } from './scenarios.ts';
import { type Neighbour, NEIGHBOURS, type Route, type Scenario, SCENARIOS } from './scenarios.ts';

export interface Options {
  /** Each with the contenders that take part in this run. */
  scenarios: Scenario[];
  neighbours: Neighbour[];
  crowds: Crowd[];
  rounds: number;
  seconds: number;
  warmUp: number;
  connections: number;
  largeMiB: number;
  tunesPeers: boolean;
  /** Where the clients and the upstream of large bodies run. */
  largeSide: 'spare' | 'rest';
  wantsFixedRate: (scenario: string) => boolean;
  rate: number | undefined;
  nodeOptions: string[];
  /** Its version, if it is installed and wanted. */
  nginx: string | undefined;
}

const DEFAULTS = { rounds: 5, seconds: 0.1, warmUp: 2, connections: 32, large: 16, latency: 'download-1KiB' };
const QUICK = { words: ['download-1KiB', 'download-1MiB', 'upload-1MiB'], contenders: ['serve', 'undici', 'nginx'] };
const NAMES = [...SCENARIOS, ...NEIGHBOURS, ...CROWDS].map(({ name }) => name);

export const HELP = `Compares gateways by their CPU time for a request, with load, gateway and upstream in separate processes.

Usage: npm run bench:gateway -- [words] [options]

Words choose the scenarios whose name has any of them, such as "upload", "1MiB" or "tls-1KiB":
${NAMES.join(' ').replace(/(.{1,100})(?: |$)/g, '  $1\n')}
  --quick            ${QUICK.contenders.join(', ')} in ${QUICK.words.join(', ')}
  --only a,b         some of ${CONTENDER_NAMES.join(', ')};
                     "ours" is serve and handler, and fastify and fetch run only if they are named
  --rounds N         turns for each contender (${DEFAULTS.rounds})
  --seconds S        the length of a turn (${DEFAULTS.seconds})
  --warm-up S        the load on a new gateway, and the most that it gets before each scenario (${DEFAULTS.warmUp})
  --connections N    requests at once (${DEFAULTS.connections})
  --large N          the MiB of each large body in the "beside" scenarios (${DEFAULTS.large})
  --latency WHERE    where to measure at a fixed arrival rate too: a word (${DEFAULTS.latency}), all or none
  --rate N           that rate, in requests a second (half the throughput of the slowest contender)
  --no-nginx         do without nginx, even if it is installed
  --no-tuning        run no peer with the C allocator's thresholds raised
  --no-idle          move large bodies at normal priority; at idle priority a busy machine would starve them
  --no-wrk           has no effect, since the load never comes from wrk
  --node-options=X   options for the Node gateways, also read from GATEWAY_NODE_OPTIONS. {name} becomes the
                     contender: --node-options="--cpu-prof --cpu-prof-name={name}.cpuprofile"
  --json             print JSON, and nothing else, on stdout
  --help             print this

The gateways run on the Node that runs this.`;

const TEXTS = [
  'only',
  'rounds',
  'seconds',
  'warm-up',
  'connections',
  'large',
  'latency',
  'rate',
  'node-options',
] as const;
export const FLAGS = {
  ...Object.fromEntries(TEXTS.map((name) => [name, { type: 'string' } as const])),
  'no-idle': { type: 'boolean' },
  'no-wrk': { type: 'boolean' },
  'no-nginx': { type: 'boolean' },
  'no-tuning': { type: 'boolean' },
} as const;

const isKnown = (word: string): boolean => NAMES.some((name) => has(name, word));

function positive(flag: string, given: string | undefined, whole = false): number | undefined {
  if (given === undefined) return undefined;
  const value = Number(given);
  if (value > 0 && (whole ? Number.isInteger(value) : Number.isFinite(value))) return value;
  throw new UsageError(`--${flag} takes a ${whole ? 'whole ' : ''}number above 0, not "${given}".`);
}

function namesIn(only: string, hasNginx: boolean): string[] {
  const names = only.split(',').flatMap((name) => (name === 'ours' ? ['serve', 'handler'] : name));
  const unknown = names.find((name) => !CONTENDER_NAMES.includes(name as ContenderName));
  if (unknown !== undefined) throw new UsageError(`--only takes ${CONTENDER_NAMES.join(', ')}, not "${unknown}".`);
  if (names.includes('nginx') && !hasNginx) throw new UsageError('nginx is not installed, or is turned off.');
  return names;
}

export function optionsOf({ flags, words: positionals }: Command): Options {
  const values = flags as Partial<Record<(typeof TEXTS)[number], string>>;
  const stray = positionals.find((word) => !isKnown(word));
  if (stray !== undefined) throw new UsageError(`No scenario has "${stray}" in its name. See --help.`);
  const { latency = DEFAULTS.latency } = values;
  if (latency !== 'all' && latency !== 'none' && !isKnown(latency)) {
    throw new UsageError(`--latency takes a word from a scenario's name, all or none, not "${latency}".`);
  }

  const isQuickSet = flags.quick && positionals.length === 0;
  const words = isQuickSet ? QUICK.words : positionals;
  const nginx = flags['no-nginx'] ? undefined : nginxVersion();
  const named = values.only === undefined ? undefined : namesIn(values.only, nginx !== undefined);
  const only = named ?? (isQuickSet ? QUICK.contenders : undefined);
  const choose = <T extends Scenario | Neighbour | Crowd>(candidate: T, route: Route): T[] => {
    const isForAll = route.job === 'forward' && route.front !== 'h2' && route.back !== 'h2';
    const able: readonly ContenderName[] = only && isForAll ? FORWARDERS : candidate.contenders;
    const hasNginx = nginx !== undefined && nginxCan(route);
    const contenders = able.filter((name) => (only?.includes(name) ?? true) && (hasNginx || name !== 'nginx'));
    const isChosen = words.length === 0 || words.some((word) => has(candidate.name, word));
    return isChosen && contenders.length > 0 ? [{ ...candidate, contenders }] : [];
  };
  const scenarios = SCENARIOS.flatMap((scenario) => choose(scenario, scenario));
  const neighbours = NEIGHBOURS.flatMap((neighbour) => choose(neighbour, neighbour));
  const crowds = CROWDS.flatMap((crowd) => choose(crowd, crowd.scenario));
  if (scenarios.length + neighbours.length + crowds.length === 0)
    throw new UsageError('None of these contenders has such a scenario.');

  return {
    scenarios,
    neighbours,
    crowds,
    rounds: positive('rounds', values.rounds, true) ?? DEFAULTS.rounds,
    seconds: positive('seconds', values.seconds) ?? DEFAULTS.seconds,
    warmUp: positive('warm-up', values['warm-up']) ?? DEFAULTS.warmUp,
    connections: positive('connections', values.connections, true) ?? DEFAULTS.connections,
    largeMiB: positive('large', values.large, true) ?? DEFAULTS.large,
    tunesPeers: !flags['no-tuning'],
    largeSide: flags['no-idle'] ? 'rest' : 'spare',
    wantsFixedRate: (name) => latency === 'all' || has(name, latency),
    rate: positive('rate', values.rate),
    nodeOptions: (values['node-options'] ?? process.env.GATEWAY_NODE_OPTIONS ?? '').split(/\s+/).filter(Boolean),
    nginx,
  };
}
