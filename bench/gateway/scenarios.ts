/** What is measured, and who takes part. */
import { KIB, largeJson, MIB, TENANT } from '../shared/bodies.ts';
import { formatBytes } from '../report/format.ts';
import { ACCEPTED, completion, form, frame, NOISE, noise, orders, type Payload, withoutTenant } from './payloads.ts';
import { ADDRESS, page, replaced, SECRET } from './payloads.ts';

/** Those that can take part wherever a gateway only forwards. */
export const FORWARDERS = [
  'serve',
  'handler',
  'undici',
  'node-http',
  'http-proxy',
  'fastify',
  'fetch',
  'nginx',
] as const;
/** `plain` is `serve` when it only forwards, which is what a tap or a guard is compared with. */
export const CONTENDER_NAMES = [...FORWARDERS, 'express', 'node-http2', 'plain'] as const;
export type ContenderName = (typeof CONTENDER_NAMES)[number];

/** What a gateway does with a request. */
export type Job =
  | ('forward' | 'tunnel' | 'compress')
  | ('json' | 'route' | 'peek' | 'tap' | 'guard' | 'events' | 'multipart')
  | ('rewrite' | 'edit' | 'redact' | 'replace');

/** HTTP/1.1 over TLS, or HTTP/2 over TLS. Without one, a side speaks plain HTTP/1.1. */
export type Protocol = 'tls' | 'h2';

/** What one port of a gateway does. */
export interface Route {
  readonly job: Job;
  /** Towards clients. */
  readonly front?: Protocol;
  /** Towards the upstream. */
  readonly back?: Protocol;
}

export interface Scenario extends Route {
  /** Also the path of its requests. */
  readonly name: string;
  readonly title: string;
  /** Those that take part unless `--only` names others. */
  readonly contenders: readonly ContenderName[];
  /** The body of a POST, or the message of a tunnel. Without one, the request is a GET. */
  readonly upload?: Payload;
  readonly answer: Payload;
  /** The body that the client must get, where that is not the upstream's. */
  readonly delivered?: Buffer;
  /** The body that the upstream must get, where that is not the client's. */
  readonly forwarded?: Buffer;
  /** What the gateway must find in each body. */
  readonly finding?: string | number;
  /** Whether each request comes on a new connection. */
  readonly reconnects?: boolean;
  /** For a job so slow that one request on every connection would outlast a turn. */
  readonly maxConnections?: number;
}

export const PEEK_SIZE = 16;
/** The level at which the package writes gzip. The check holds every contender to it. */
export const GZIP_LEVEL = 4;

const TOKENS = 200;
const EVENTS_A_MIB = 5700;
const OURS = ['serve', 'handler'] as const;

function scenario(family: string, title: string, size: number, rest: Partial<Scenario>): Scenario {
  return {
    name: `${family}-${formatBytes(size).replace(' ', '')}`,
    title: `${title}, ${formatBytes(size)}`,
    job: 'forward',
    contenders: ['serve', 'undici', 'nginx'],
    answer: rest.upload ? ACCEPTED : noise(size),
    ...rest,
  };
}

const download = (size: number, ...peers: ContenderName[]): Scenario =>
  scenario('download', 'Download', size, { contenders: [...OURS, ...peers, 'nginx'] });

const upload = (size: number, ...peers: ContenderName[]): Scenario =>
  scenario('upload', 'Upload', size, { upload: noise(size), contenders: [...OURS, ...peers, 'nginx'] });

const tunnel = (size: number): Scenario =>
  scenario('tunnel', 'WebSocket message and reply', size, {
    job: 'tunnel',
    contenders: [...OURS, 'http-proxy', 'nginx'],
    upload: frame(size, 'client'),
    answer: frame(size, 'server'),
  });

/** nginx speaks no HTTP/2 to an upstream. */
const fromHttp2 = (size: number): Scenario =>
  scenario('h2-upstream', 'Download from an HTTP/2 upstream', size, {
    back: 'h2',
    contenders: ['serve', 'undici', 'node-http2'],
  });

/** A scenario in which the gateway does more than forward. */
const working = (job: Job, title: string, size: number, rest: Partial<Scenario>): Scenario =>
  scenario(job, title, size, { job, contenders: [...OURS, 'undici'], ...rest });

export const SCENARIOS: readonly Scenario[] = [
  download(KIB, 'undici', 'node-http', 'http-proxy'),
  download(64 * KIB, 'undici'),
  download(MIB, 'undici', 'node-http'),
  upload(KIB, 'undici'),
  upload(MIB, 'undici', 'node-http'),
  scenario('chunked', 'Download in 4 chunks', KIB, { answer: noise(KIB, 256) }),
  scenario('chunked', 'Download in 64 chunks', MIB, { answer: noise(MIB, 16 * KIB) }),
  scenario('tls', 'Download from a TLS upstream', KIB, { back: 'tls' }),
  scenario('tls', 'Download from a TLS upstream', MIB, { back: 'tls' }),
  scenario('https-get', 'Download by a TLS client', KIB, { front: 'tls' }),
  scenario('https-get', 'Download by a TLS client', MIB, { front: 'tls' }),
  scenario('https-post', 'Upload by a TLS client', MIB, { front: 'tls', upload: noise(MIB) }),
  scenario('reconnect', 'A connection for each download', KIB, { reconnects: true }),
  scenario('h2-get', 'Download by an HTTP/2 client', KIB, { front: 'h2' }),
  scenario('h2-get', 'Download by an HTTP/2 client', MIB, { front: 'h2' }),
  scenario('h2-post', 'Upload by an HTTP/2 client', MIB, { front: 'h2', upload: noise(MIB) }),
  fromHttp2(KIB),
  fromHttp2(MIB),
  tunnel(KIB),
  tunnel(MIB),
  working('tap', 'Count a download with `tap`', MIB, { contenders: ['serve', 'plain'], finding: MIB }),
  working('guard', 'Count an upload with `guard`', MIB, {
    contenders: ['serve', 'plain'],
    upload: noise(MIB),
    finding: MIB,
  }),
  working('peek', 'Peek at an answer', 64 * KIB, {
    contenders: ['serve', 'undici'],
    finding: NOISE.toString('hex', 0, PEEK_SIZE),
  }),
  working('json', 'Parse and forward a JSON request', KIB, { upload: orders(KIB), finding: TENANT }),
  working('route', 'Route on one field of a request', 64 * KIB, { upload: orders(64 * KIB), finding: TENANT }),
  working('rewrite', 'Remove a field from an answer', MIB, {
    answer: orders(MIB),
    delivered: withoutTenant(orders(MIB)),
    maxConnections: 8,
  }),
  working('events', '', 0, {
    name: 'events',
    title: `Read the usage from ${TOKENS} events`,
    answer: completion(TOKENS),
    finding: TOKENS,
  }),
  working('redact', '', 0, {
    name: 'redact',
    title: `Rewrite each of ${TOKENS} events`,
    contenders: ['serve', 'undici'],
    answer: completion(TOKENS),
    delivered: replaced(completion(TOKENS), SECRET),
  }),
  working('replace', 'Replace an address in a page', 64 * KIB, {
    contenders: ['serve', 'undici', 'nginx'],
    answer: page(64 * KIB),
    delivered: replaced(page(64 * KIB), ADDRESS),
  }),
  working('multipart', 'Guard a multipart upload', MIB, {
    contenders: [...OURS, 'node-http'],
    upload: form(MIB),
    finding: `holiday ${MIB}`,
  }),
  working('compress', 'Compress a JSON answer', 64 * KIB, {
    contenders: [...OURS, 'express'],
    answer: orders(64 * KIB),
  }),
];

const largeOrders = (mebibytes: number): Payload => ({
  type: 'application/json',
  body: Buffer.from(largeJson(mebibytes)),
});

/** The bodies of neighbours. They are made only in a process that asks for one, by a name such as `large-edit-16`. */
const LARGE = {
  download: (mebibytes) => ({ answer: largeOrders(mebibytes) }),
  upload: (mebibytes) => ({ upload: largeOrders(mebibytes) }),
  edit(mebibytes) {
    const upload = largeOrders(mebibytes);
    return { upload, forwarded: withoutTenant(upload) };
  },
  redact(mebibytes) {
    const { type, body } = completion(mebibytes * EVENTS_A_MIB);
    return { answer: { type, body }, delivered: replaced({ type, body }, SECRET) };
  },
} satisfies Record<string, (mebibytes: number) => Partial<Scenario>>;
type Large = keyof typeof LARGE;

const known = new Map(SCENARIOS.map((one) => [one.name, one]));

export function scenarioNamed(name: string): Scenario {
  if (name.startsWith('large-') && !known.has(name)) {
    const [, kind, mebibytes] = name.split('-');
    known.set(name, scenario('', '', 0, { ...LARGE[kind as Large](Number(mebibytes)), name }));
  }
  const found = known.get(name);
  if (found === undefined) throw new RangeError(`There is no scenario ${name}.`);
  return found;
}

/** Large bodies, which move through a gateway while its small requests are timed. */
export interface Neighbour {
  readonly name: string;
  readonly title: string;
  readonly job: Job;
  readonly large: Large;
  /** What nginx gets in its place, since it only forwards. */
  readonly plain: Large;
  readonly contenders: readonly ContenderName[];
}

function neighbour(name: string, title: string, job: Job, large: Large, plain = large): Neighbour {
  return { name: `beside-${name}`, title, job, large, plain, contenders: ['serve', 'undici', 'nginx'] };
}

export const NEIGHBOURS: readonly Neighbour[] = [
  neighbour('downloads', 'Downloads', 'forward', 'download'),
  neighbour('uploads', 'Uploads', 'forward', 'upload'),
  neighbour('edits', 'Edited JSON uploads', 'edit', 'edit', 'upload'),
  neighbour('redaction', 'Rewritten event streams', 'redact', 'redact', 'download'),
];

/** Many connections at once, whose cost is memory. */
export interface Crowd {
  readonly name: string;
  readonly title: string;
  readonly count: number;
  /** What warms the gateway up, and what each idle connection has done once. */
  readonly scenario: Scenario;
  readonly contenders: readonly ContenderName[];
}

/** The answer to each slow client: more at once than any gateway's buffers take, then as much as the client reads. */
export const SLOW = { name: 'slow-clients', burst: 768 * KIB, bytesPerSecond: 32 * KIB };

export const CROWDS: readonly Crowd[] = [
  {
    name: 'idle-connections',
    title: '10,000 idle connections',
    count: 10_000,
    scenario: scenarioNamed('download-1KiB'),
    contenders: [...OURS, 'undici', 'nginx'],
  },
  {
    name: 'idle-tunnels',
    title: '5,000 idle tunnels',
    count: 5000,
    scenario: scenarioNamed('tunnel-1KiB'),
    contenders: ['serve', 'http-proxy', 'nginx'],
  },
  {
    name: SLOW.name,
    title: '1,000 clients that read slowly',
    count: 1000,
    scenario: scenarioNamed('download-1KiB'),
    contenders: ['serve', 'undici', 'nginx'],
  },
];

const LABELS: Partial<Record<ContenderName, string>> = {
  'node-http': 'node:http',
  'node-http2': 'node:http2',
  fastify: '@fastify/reply-from',
  express: 'Express + compression',
  plain: 'serve, only forwarding',
};

const LIBRARIES: Partial<Record<Job, string>> = {
  json: 'JSON.parse',
  route: 'JSON.parse',
  rewrite: 'JSON.parse',
  edit: 'JSON.parse',
  events: 'eventsource-parser',
  redact: 'eventsource-parser',
  replace: 'replaceAll',
  multipart: 'busboy',
};

export function isPeer(name: ContenderName): boolean {
  return !['serve', 'handler', 'plain', 'nginx'].includes(name);
}

/** What tables call a contender. */
export function labelOf(name: ContenderName, job: Job): string {
  const label = LABELS[name] ?? name;
  return isPeer(name) && job in LIBRARIES ? `${label} + ${LIBRARIES[job]}` : label;
}
