/**
 * The name of every option of the package. It is one list, because people share one options object between calls. A
 * test holds it to the API report.
 */
export const OPTION_NAMES: readonly string[] = [
  // Pools.
  'chunkSize',
  'debug',
  'maxHeldBytes',
  'maxIdleBytes',
  'maxSpilledBytes',
  'spillDirectory',
  // Messages.
  'cacheEntity',
  'defaultMediaType',
  'detectConsumed',
  'limits',
  'maxEntitySize',
  'onMalformed',
  'pool',
  'annotations',
  'headers',
  'maxLag',
  'method',
  'providers',
  'status',
  'url',
  'spillUpTo',
  'onEnd',
  'name',
  'filename',
  // Clients and their requests.
  'bodyTimeout',
  'connectTimeout',
  'headersTimeout',
  'idleTimeout',
  'lenient',
  'maxConnectionAge',
  'maxConnections',
  'maxHeadSize',
  'retries',
  'socketPath',
  'tls',
  'xForwarded',
  'entity',
  'mount',
  'path',
  'signal',
  'http2',
  'lookup',
  'proxy',
  'timeout',
  // Servers.
  'accept',
  'compress',
  'consumes',
  'host',
  'keepAliveTimeout',
  'onError',
  'onFinish',
  'port',
  'produces',
  'sendTimeout',
  'maxConcurrentStreams',
  'trustProxy',
];

/** A program that passes data as options must not fill its log, or this set. */
const MAX_WARNINGS = 100;

/** The names that need no warning: the known ones, and those that have had theirs. */
const quiet = new Set(OPTION_NAMES);

/** Gives one process warning for each name that nothing in the package knows. Refusing it would break programs. */
export function warnOfUnknownOptions(options: object | undefined): void {
  for (const name in options) if (!quiet.has(name)) warn(name);
}

function warn(name: string): void {
  if (quiet.size >= OPTION_NAMES.length + MAX_WARNINGS) return;
  quiet.add(name);
  const shown = name.slice(0, 60);
  process.emitWarning(
    `entity-stream has no option ${JSON.stringify(shown)}, and ignores it. The nearest is "${nearestTo(shown)}".`,
    { code: 'ENTITY_STREAM_UNKNOWN_OPTION' },
  );
}

function nearestTo(name: string): string {
  const distances = OPTION_NAMES.map((known) => editDistance(name.toLowerCase(), known.toLowerCase()));
  return OPTION_NAMES[distances.indexOf(Math.min(...distances))]!;
}

/** How many characters must be added, dropped or changed to make `a` into `b`. */
function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const changed = above[j]! + (a[i] === b[j] ? 0 : 1);
      row.push(Math.min(changed, above[j + 1]! + 1, row[j]! + 1));
    }
    above = row;
  }
  return above[b.length]!;
}
