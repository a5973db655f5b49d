/** The three sides of a measurement: the load generator, the gateways and the upstream. */
import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { progress } from '../report/format.ts';
import { Failure } from '../shared/command.ts';
import { selfSigned } from './certificate.ts';
import type { Setup } from './contenders/contender.ts';
import type { GatewayMethods, Memory } from './gateway-process.ts';
import type { LoadMethods } from './load-process.ts';
import { startNginx } from './nginx.ts';
import type { Options } from './options.ts';
import { Remote, scratch, stop } from '../shared/processes.ts';
import { type ContenderName, type Job, type Route, type Scenario, scenarioNamed } from './scenarios.ts';
import type { UpstreamMethods } from './upstream-process.ts';

export interface Gateway {
  readonly child: ChildProcess;
  readonly port: number;
  cpuMicros(): Promise<number>;
  memory(): Promise<Memory>;
  /** Absent for nginx, which looks at no body. */
  timesFound?(finding: unknown): Promise<number>;
}

/** A contender, with one setting of the C allocator. */
export interface Variant {
  readonly name: ContenderName;
  readonly isTuned: boolean;
}

/** Few requests arrive at a fixed rate. In turns of the usual length, one stall of the machine would decide the p99. */
export const FIXED_RATE_STRETCH = 6;

type NodeProcess = Remote<GatewayMethods>;

/** With these, glibc keeps freed buffers for the next request, in place of handing them back to the kernel. */
const TUNED_ALLOCATOR = { MALLOC_TRIM_THRESHOLD_: String(256 << 20), MALLOC_MMAP_THRESHOLD_: String(16 << 20) };

/** V8 shrinks the heap of a process that is idle, as each gateway is while the others take their turns. */
const NODE_OPTIONS = ['--expose-gc', '--no-memory-reducer'];

/** V8 compiles what it has run often, and small requests get it there soonest. */
const FIRST_LOAD = ['download-1KiB', 'upload-1KiB'].map(scenarioNamed);

const beside = (file: string): URL => new URL(file, import.meta.url);

export class Rig {
  readonly options: Options;
  readonly credentials = selfSigned();
  readonly load: Remote<LoadMethods>;
  /** Moves the bodies of neighbours. It and their upstream give way to those that time the small requests. */
  readonly largeLoad: Remote<LoadMethods>;
  readonly #upstream = new Remote<UpstreamMethods>('rest', beside('upstream-process.js'));
  readonly #largeUpstream: Remote<UpstreamMethods>;
  /** The one way to trust a certificate that the global fetch has too. */
  readonly #trust = { NODE_TLS_REJECT_UNAUTHORIZED: '1', NODE_EXTRA_CA_CERTS: join(scratch, 'cert.pem') };
  readonly #processes = new Map<string, NodeProcess>();
  readonly #gateways = new Map<string, Gateway[]>();

  constructor(options: Options) {
    this.options = options;
    writeFileSync(this.#trust.NODE_EXTRA_CA_CERTS, this.credentials.cert);
    this.load = new Remote('rest', beside('load-process.js'), [], this.#trust);
    this.largeLoad = new Remote(options.largeSide, beside('load-process.js'));
    this.#largeUpstream = new Remote(options.largeSide, beside('upstream-process.js'));
  }

  /** A contender has one process for all scenarios, as a gateway has for all its routes, and a port for each route. */
  async gateway(variant: Variant, { job, front, back }: Route): Promise<Gateway> {
    const setups = async () => [await this.#setup({ job, front, back })];
    return (await this.#ports(variant, `${job} ${front} ${back}`, setups))[0]!;
  }

  /** Two ports of one process: the first forwards small requests, and the second does `job` with large bodies. */
  pair(variant: Variant, job: Job): Promise<Gateway[]> {
    const setups = async () => [await this.#setup({ job: 'forward' }), await this.#setup({ job }, this.#largeUpstream)];
    return this.#ports(variant, `beside ${job}`, setups);
  }

  /**
   * A gateway in a new process. The caller stops it.
   * @param path - A local socket to listen on, beside the port.
   */
  async freshGateway(name: ContenderName, job: Job, tag: string, path?: string): Promise<Gateway> {
    const setup = await this.#setup({ job });
    const node = name === 'nginx' ? undefined : this.#startNode(`${name}-${tag}`, false);
    return (await listen(node, name, path ? [setup, { ...setup, path }] : [setup]))[0]!;
  }

  /** Gives each entrant a turn. Each pass starts with another, so that none always has the same place. */
  async inTurns<Entrant extends Variant>(
    where: string,
    entrants: readonly Entrant[],
    pass: number,
    work: (entrant: Entrant) => Promise<unknown>,
  ): Promise<void> {
    const { seconds, warmUp } = this.options;
    if (pass === 0) progress(where);
    for (let place = 0; place < entrants.length; place++) {
      const entrant = entrants[(pass + place) % entrants.length]!;
      await step(`${entrant.name} in ${where}`, seconds * FIXED_RATE_STRETCH + warmUp, () => work(entrant));
    }
  }

  async warmUp({ port }: Gateway, scenario: Scenario, seconds: number): Promise<void> {
    await this.load.call('open', port, scenario.name, this.options.connections);
    await this.load.call('closedLoop', port, seconds);
    await this.load.call('closeAll');
  }

  async stop(): Promise<void> {
    const all = [...this.#gateways.values(), this.load, this.largeLoad, this.#upstream, this.#largeUpstream].flat();
    await Promise.all([...new Set(all.map(({ child }) => child))].map(stop));
  }

  async #setup(route: Route, upstream = this.#upstream): Promise<Setup> {
    const { credentials } = this;
    return { ...route, credentials, origin: await upstream.call('listen', credentials, route.back) };
  }

  async #ports(variant: Variant, route: string, setups: () => Promise<Setup[]>): Promise<Gateway[]> {
    const { name, isTuned } = variant;
    const tag = isTuned ? `${name}-tuned` : name;
    if (name !== 'nginx' && !this.#processes.has(tag)) {
      this.#processes.set(tag, this.#startNode(tag, isTuned));
      progress(`warming up ${tag}`);
      // node:http2 cannot reach the upstream of the usual first load.
      const loads = name === 'node-http2' ? [scenarioNamed('h2-upstream-1KiB')] : FIRST_LOAD;
      for (const load of loads)
        await this.warmUp(await this.gateway(variant, load), load, this.options.warmUp / loads.length);
    }
    const key = `${tag} ${route}`;
    if (!this.#gateways.has(key)) this.#gateways.set(key, await listen(this.#processes.get(tag), name, await setups()));
    return this.#gateways.get(key)!;
  }

  #startNode(tag: string, isTuned: boolean): NodeProcess {
    const nodeOptions = this.options.nodeOptions.map((option) => option.replaceAll('{name}', tag));
    const env = { ...this.#trust, ...(isTuned && TUNED_ALLOCATOR) };
    return new Remote('gateway', beside('gateway-process.js'), [...NODE_OPTIONS, ...nodeOptions], env);
  }
}

/** A port for each of `setups`: on `node`, or without one on a new nginx. */
async function listen(node: NodeProcess | undefined, name: ContenderName, setups: Setup[]): Promise<Gateway[]> {
  if (node === undefined) return startNginx(setups);
  const ports: number[] = [];
  for (const setup of setups) ports.push(await node.call('listen', name, setup));
  return ports.map((port) => ({
    child: node.child,
    port,
    cpuMicros: () => node.call('cpuMicros'),
    memory: () => node.call('memory'),
    timesFound: (finding) => node.call('timesFound', finding),
  }));
}

/** Names the step in its failure, and fails one that takes a minute longer than its `seconds`. */
export async function step<T>(what: string, seconds: number, work: () => Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error('It hangs.')), (seconds + 60) * 1000);
  });
  try {
    return await Promise.race([work(), late]);
  } catch (cause) {
    throw new Failure(`${what}: ${(cause as Error).message}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}
