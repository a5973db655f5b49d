import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { formatBytes, progress } from '../../bench/report/format.ts';
import { Findings } from './findings.ts';
import type { Census, Ports, Setup } from './gateway.ts';
import { planOf } from './plan.ts';
import { type Identity, Upstream } from './upstream.ts';
import { Visitors } from './visitors.ts';

const USAGE = `Usage: npm run soak -- [--requests 200000 | --duration SECONDS] [--seed 1] [--concurrency 64]`;

/** Memory is measured between rounds, when no request runs. The first half of them warms the gateway up. */
const ROUNDS = 10;
const MAX_GROWTH = 2 << 20;
const SETTLE_MS = 10_000;

function readFlags(): { requests: number; duration: number; seed: number; concurrency: number } {
  const text = { type: 'string' } as const;
  try {
    const { values } = parseArgs({ options: { requests: text, duration: text, seed: text, concurrency: text } });
    const flag = (name: keyof typeof values, fallback: number): number => {
      const value = Number(values[name] ?? fallback);
      if (value > 0 || (name === 'seed' && value === 0)) return value;
      throw new RangeError(`--${name} must be a positive number, not ${values[name]}.`);
    };
    return {
      requests: flag('requests', values.duration === undefined ? 200_000 : Infinity),
      duration: flag('duration', Infinity) * 1000,
      seed: flag('seed', 1),
      concurrency: Math.ceil(flag('concurrency', 64)),
    };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    process.exit(2);
  }
}

const { requests, duration, seed, concurrency } = readFlags();
const findings = new Findings();
const directory = mkdtempSync(join(tmpdir(), 'entity-stream-soak-'));
process.on('exit', () => rmSync(directory, { recursive: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

// The tests' own JavaScript is not compiled, so from build/ it lies one folder further up.
const { certificate } = (await import(new URL('../../../test/support/certificates.js', import.meta.url).href)) as {
  certificate: (name: string, options?: object) => Identity;
};
const issuer = certificate('Soak authority');
const { key, cert } = certificate('Soak server', { issuer, hosts: ['127.0.0.1'] });

const upstream = new Upstream(seed, (damage, plan, detail) => findings.add(damage, plan, detail));
const socketPath = join(process.platform === 'win32' ? '\\\\?\\pipe' : '', directory, 'upstream');
const addresses = await upstream.listen({ key, cert }, socketPath);
const setup: Setup = { seed, upstream: addresses, identity: { key, cert }, ca: issuer.cert, directory };
const gateway = fork(new URL('gateway.js', import.meta.url), [JSON.stringify(setup)], { execArgv: ['--expose-gc'] });
gateway.on('exit', (code, signal) => {
  console.error(`FAILED: the gateway died (${signal ?? code}).`);
  process.exit(1);
});
const visitors = new Visitors(await reply<Ports>(), issuer.cert);

async function reply<T>(): Promise<T> {
  return (await once(gateway, 'message', { signal: AbortSignal.timeout(60_000) }))[0] as T;
}

/** The gateway's census, with the upstream's sockets, once `count` of it is 0 or it has had time enough. */
async function settled(count: (census: Census) => number): Promise<Census> {
  for (const deadline = Date.now() + SETTLE_MS; ; await sleep(100)) {
    gateway.send('census');
    const own = await reply<Census>();
    const census = { ...own, sockets: own.sockets + upstream.sockets.size };
    if (count(census) === 0 || Date.now() > deadline) return census;
  }
}

const started = Date.now();
const seconds = (): string => `${((Date.now() - started) / 1000).toFixed(0)} s`;
const ticker = setInterval(() => progress(`${sent} requests in ${seconds()}`), process.stderr.isTTY ? 500 : 10_000);
const memory: number[] = [];
let sent = 0;
let hasHung = false;

for (let round = 1; round <= ROUNDS && !hasHung; round++) {
  const isDue = (): boolean => sent < (requests * round) / ROUNDS && Date.now() - started < (duration * round) / ROUNDS;
  const work = async (): Promise<void> => {
    do {
      const plan = planOf(seed, sent++);
      const outcome = await visitors.visit(plan);
      findings.judge(plan, outcome);
      hasHung ||= outcome.ending === 'hung';
    } while (isDue() && !hasHung);
  };
  await Promise.all(Array.from({ length: concurrency }, work));
  const census = await settled(() => 0);
  memory.push(census.memory);
  const sizes = `${formatBytes(census.memory)} live, ${formatBytes(census.rss)} resident`;
  console.log(`round ${round} of ${ROUNDS}: ${sent} requests, ${seconds()}, ${sizes}`);
}
clearInterval(ticker);

visitors.close();
const last = await settled((left) => left.chunks + left.heldBytes + left.sockets + left.files + left.requests);
// The least of several, because a request that is just ending can only add.
const growth = Math.min(...memory.slice(-2)) - Math.min(...memory.slice(-2 - ROUNDS / 2, -ROUNDS / 2 + 1));
const checks: [name: string, value: number, most?: number][] = [
  ...Object.entries(findings.faults),
  ['unexpected errors in the gateway', last.mistakes],
  ['chunks in use or lost', last.chunks],
  ['bytes held', last.heldBytes],
  ['open sockets', last.sockets],
  ['open files', last.files],
  ['requests that never finished', last.requests],
  ['bytes of growth in the second half', Math.max(growth, 0), MAX_GROWTH],
];

const listOf = (counts: Map<string, number>): string =>
  [...counts]
    .sort()
    .map(([name, count]) => `${count} ${name}`)
    .join(', ');
console.log(
  `\n${sent} requests with seed ${seed}, ${formatBytes(findings.bytes)} of answers: ${listOf(findings.endings)}`,
);
console.log(`Whole answers: ${listOf(findings.features)}`);
const { user, system } = process.cpuUsage();
const each = (micros: number): string => `${(micros / sent).toFixed(0)} µs`;
console.log(`CPU time for a request: ${each(last.cpuMicros)} in the gateway, ${each(user + system)} around it`);
for (const [name, value, most = 0] of checks) {
  console.log(`${value > most ? 'FAILED' : 'ok    '} ${name}: ${value}${most > 0 ? ` (at most ${most})` : ''}`);
}
// The gateway ends when this process does. Whatever has leaked must not keep either alive.
process.exit(checks.some(([, value, most = 0]) => value > most) ? 1 : 0);
