/** The three sides of a measurement: the load generator, the gateways and the upstream. */
import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { progress } from '../report/format.ts';
import { selfSigned } from './certificate.ts';
import type { GatewayMethods, Memory } from './gateway-process.ts';
import type { LoadMethods } from './load-process.ts';
import { startNginx } from './nginx.ts';
import type { Options } from './options.ts';
import { Remote, scratch, stop } from '../shared/processes.ts';
import { type ContenderName, type Job, type Scenario, scenarioNamed } from './scenarios.ts';
import type { UpstreamMethods } from './upstream-process.ts';

export interface Gateway {
  readonly child: ChildProcess;
  readonly port: number;
  cpuMicros(): Promise<number>;
  memory(): Promise<Memory>;
  /** Absent for nginx, which looks at no body. */
  timesFound?(finding: unknown): Promise<number>;
}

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
  readonly load: Remote<LoadMethods> = new Remote('rest', beside('load-process.js'));
  readonly #upstream = new Remote<UpstreamMethods>('rest', beside('upstream-process.js'));
  readonly #credentials = selfSigned();
  readonly #trusted = join(scratch, 'cert.pem');
  readonly #origins = new Map<boolean, string>();
  readonly #processes = new Map<string, NodeProcess>();
  readonly #gateways = new Map<string, Gateway>();

  constructor(options: Options) {
    this.options = options;
    writeFileSync(this.#trusted, this.#credentials.cert);
  }

  /** A contender has one process for all scenarios, as a gateway has for all its routes, and a port for each job. */
  async gateway(name: ContenderName, isTuned: boolean, job: Job, hasTlsUpstream = false): Promise<Gateway> {
    const origin = await kept(this.#origins, hasTlsUpstream, () =>
      this.#upstream.call('listen', hasTlsUpstream ? this.#credentials : undefined),
    );
    const tag = isTuned ? `${name}-tuned` : name;
    const isNew = name !== 'nginx' && !this.#processes.has(tag);
    if (isNew) {
      this.#processes.set(tag, this.#startNode(tag, isTuned));
      progress(`warming up ${tag}`);
      const forwarding = await this.gateway(name, isTuned, 'forward');
      for (const scenario of FIRST_LOAD) await this.warmUp(forwarding, scenario, this.options.warmUp / 2);
    }
    return kept(this.#gateways, `${tag} ${job} ${origin}`, () =>
      name === 'nginx'
        ? startNginx(job, new URL(origin), this.#trusted)
        : listen(this.#processes.get(tag)!, name, job, origin),
    );
  }

  /**
   * A gateway in a new process, in front of a new port of the upstream. The caller stops it.
   * @param path - A local socket to listen on, beside the port.
   */
  async freshGateway(name: ContenderName, job: Job, tag: string, path?: string): Promise<Gateway> {
    const origin = await this.#upstream.call('listen');
    if (name === 'nginx') return startNginx(job, new URL(origin), this.#trusted, path);
    const node = this.#startNode(`${name}-${tag}`, false);
    if (path !== undefined) await node.call('listen', name, job, origin, path);
    return listen(node, name, job, origin);
  }

  async warmUp({ port }: Gateway, scenario: Scenario, seconds: number): Promise<void> {
    await this.load.call('open', port, scenario.name, this.options.connections);
    await this.load.call('closedLoop', port, seconds);
    await this.load.call('closeAll');
  }

  async stop(): Promise<void> {
    const all = [...this.#gateways.values(), this.load, this.#upstream];
    await Promise.all([...new Set(all.map(({ child }) => child))].map(stop));
  }

  #startNode(tag: string, isTuned: boolean): NodeProcess {
    const nodeOptions = this.options.nodeOptions.map((option) => option.replaceAll('{name}', tag));
    // The one way to trust a certificate that the global fetch has too.
    const trust = { NODE_TLS_REJECT_UNAUTHORIZED: '1', NODE_EXTRA_CA_CERTS: this.#trusted };
    const env = { ...trust, ...(isTuned && TUNED_ALLOCATOR) };
    return new Remote('gateway', beside('gateway-process.js'), [...NODE_OPTIONS, ...nodeOptions], env);
  }
}

async function kept<Key, Value>(cache: Map<Key, Value>, key: Key, make: () => Promise<Value>): Promise<Value> {
  if (!cache.has(key)) cache.set(key, await make());
  return cache.get(key)!;
}

async function listen(node: NodeProcess, name: ContenderName, job: Job, origin: string): Promise<Gateway> {
  return {
    child: node.child,
    port: await node.call('listen', name, job, origin),
    cpuMicros: () => node.call('cpuMicros'),
    memory: () => node.call('memory'),
    timesFound: (finding) => node.call('timesFound', finding),
  };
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
    throw new Error(`${what}: ${(cause as Error).message}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}
