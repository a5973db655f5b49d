/** What is measured, and the bytes that travel. Every process derives the same bodies from this file. */
import { createHash } from 'node:crypto';
import type { ContenderName, ScenarioResult } from './results.ts';

/** What a gateway does with a request. */
export type Job = 'forward' | 'json' | 'peek';

export interface Scenario {
  readonly name: string;
  /** The scenarios of a family share their processes, and with them the compiler's warm-up. */
  readonly family: ScenarioResult['family'];
  readonly title: string;
  readonly bytes: number;
  readonly job: Job;
  readonly path: string;
  /** The body of a POST. Without one, the request is a GET. */
  readonly upload?: { readonly type: string; readonly body: Buffer };
  readonly answer: Buffer;
  /** The size of the answer's chunks. Without one, the answer has a length. */
  readonly chunkSize?: number;
  /** The value of {@link SEEN} that proves that the gateway looked at the body. */
  readonly seen?: string;
}

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** The header of the answer in which a gateway says what it found in a body. */
export const SEEN = 'x-seen';
/** The header that asks the upstream for the SHA-256 of the upload, and in which it answers. */
export const CHECKSUM = 'x-checksum';
export const PEEK_SIZE = 16;

export const REQUEST_HEADERS = {
  'User-Agent': 'gateway-benchmark/1.0',
  Accept: '*/*',
  'X-Request-Id': '6f1c2a9e-53d7-4b08-9c41-e2a7d05b8f36',
};

/** The answer to each slow client: more at once than any gateway's buffers take, then as much as the client reads. */
export const SLOW = { path: '/endless', clients: 1000, burst: 768 * KIB, bytesPerSecond: 32 * KIB, arrivalRate: 500 };

const CONTENDERS: Record<Job, Partial<Record<ContenderName, string>>> = {
  forward: {
    ours: 'entity-stream',
    undici: 'undici',
    'node-http': 'node:http',
    'http-proxy': 'http-proxy',
    fastify: '@fastify/reply-from',
    fetch: 'fetch',
    nginx: 'nginx',
  },
  json: {
    ours: 'entity-stream',
    undici: 'undici + raw-body',
    'node-http': 'node:http + raw-body',
    fetch: 'fetch + clone()',
  },
  peek: { ours: 'entity-stream', undici: 'undici', 'node-http': 'node:http', fetch: 'fetch' },
};

export const CONTENDER_NAMES = Object.keys(CONTENDERS.forward) as ContenderName[];

/** What tables call a contender, or `undefined` if it does not take part in `job`. */
export function labelOf(name: ContenderName, job: Job): string | undefined {
  return CONTENDERS[job][name];
}

/** Bytes with no period, so that a chunk that is repeated or out of place shows. */
export const NOISE: Buffer = createHash('shake128', { outputLength: MIB }).update('gateway').digest();

const ORDER = {
  id: 'order-20417',
  customer: { id: 88213, name: 'Ada Lindqvist', email: 'ada@example.com' },
  items: Array.from({ length: 12 }, (_, i) => ({
    sku: `SKU-${4100 + i * 37}`,
    title: `Replacement part ${i + 1}`,
    quantity: 1 + (i % 3),
    price: 4.5 + i * 2.25,
  })),
};

const sizeOf = (bytes: number): string => (bytes < MIB ? `${bytes / KIB} KiB` : `${bytes / MIB} MiB`);

function scenario(family: Scenario['family'], title: string, bytes: number, rest: Partial<Scenario> = {}): Scenario {
  const name = `${family}-${sizeOf(bytes).replace(' ', '')}`;
  const answer = rest.upload ? Buffer.from('accepted') : NOISE.subarray(0, bytes);
  return {
    name,
    family,
    title: `${title}, ${sizeOf(bytes)}`,
    bytes,
    job: 'forward',
    path: `/${name}`,
    answer,
    ...rest,
  };
}

export const SCENARIOS: readonly Scenario[] = [
  ...[KIB, 64 * KIB, MIB].map((bytes) => scenario('download', 'Download with a length', bytes)),
  scenario('chunked', 'Answer in 4 chunks', KIB, { chunkSize: 256 }),
  scenario('chunked', 'Answer in 64 chunks', MIB, { chunkSize: 16 * KIB }),
  ...[KIB, MIB].map((bytes) => scenario('tls', 'Download from a TLS upstream', bytes)),
  ...[KIB, MIB].map((bytes) =>
    scenario('upload', 'Upload', bytes, {
      upload: { type: 'application/octet-stream', body: NOISE.subarray(0, bytes) },
    }),
  ),
  scenario('json', 'Buffer, parse and forward a JSON request', KIB, {
    job: 'json',
    // The blanks at its end would not survive being parsed and written again.
    upload: { type: 'application/json', body: Buffer.from(JSON.stringify(ORDER).padEnd(KIB)) },
    seen: ORDER.id,
  }),
  scenario('peek', 'Peek at an answer and pass it on', 64 * KIB, {
    job: 'peek',
    seen: NOISE.toString('hex', 0, PEEK_SIZE),
  }),
];

export function scenarioNamed(name: string): Scenario {
  const found = SCENARIOS.find((candidate) => candidate.name === name);
  if (found === undefined) throw new RangeError(`There is no scenario ${name}.`);
  return found;
}
