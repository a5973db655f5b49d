/** The three sides of a measurement, each behind one interface whatever program plays it. */
import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { selfSigned } from './certificate.ts';
import type { CpuTime } from './child.ts';
import type { GatewayMethods } from './gateway-process.ts';
import type { Load, LoadMethods, Throughput } from './load-process.ts';
import { nginxGateway, nginxUpstream } from './nginx.ts';
import type { Options } from './options.ts';
import { cpuOf } from './proc.ts';
import { Remote, scratch } from './processes.ts';
import type { ContenderName, ScenarioResult } from './results.ts';
import { KIB, labelOf, type Scenario, SCENARIOS } from './scenarios.ts';
import type { UpstreamMethods } from './upstream-process.ts';
import { wrk } from './wrk.ts';

interface Server {
  readonly child: ChildProcess;
  readonly port: number;
  cpu(): Promise<CpuTime | null>;
}

export interface Upstream extends Server {
  readonly kind: ScenarioResult['upstream'];
  readonly origin: string;
}

export interface Gateway extends Server {
  readonly name: ContenderName;
  readonly label: string;
  /** Absent for nginx. */
  readonly node?: Remote<GatewayMethods>;
}

const nativeCpu = (child: ChildProcess) => () => Promise.resolve(cpuOf(child.pid!));

export class Rig {
  readonly options: Options;
  readonly load: Remote<LoadMethods> = new Remote('rest', 'load-process.js');
  readonly #credentials = selfSigned();
  readonly #files = { key: join(scratch, 'key.pem'), cert: join(scratch, 'cert.pem') };

  constructor(options: Options) {
    this.options = options;
    writeFileSync(this.#files.key, this.#credentials.key);
    writeFileSync(this.#files.cert, this.#credentials.cert);
  }

  /** nginx serves files for less than Node does, but has no chunked answer or checksum to give. */
  async upstream(family: Scenario['family'] | 'slow'): Promise<Upstream> {
    const secure = family === 'tls';
    const originOf = (port: number): string => `${secure ? 'https' : 'http'}://127.0.0.1:${port}`;
    if (this.options.nginx && ['download', 'tls', 'peek'].includes(family)) {
      const scenarios = SCENARIOS.filter((scenario) => scenario.family === family);
      const { child, port } = await nginxUpstream(scenarios, secure ? this.#files : undefined);
      return { kind: 'nginx', child, port, origin: originOf(port), cpu: nativeCpu(child) };
    }
    const node = new Remote<UpstreamMethods>('rest', 'upstream-process.js');
    const port = await node.call('listen', secure ? this.#credentials : undefined);
    return { kind: 'node', child: node.child, port, origin: originOf(port), cpu: () => node.call('cpu') };
  }

  /** @param path - A local socket to listen on, beside the port. */
  async gateway(name: ContenderName, { job, family }: Scenario, { origin }: Upstream, path?: string): Promise<Gateway> {
    const label = labelOf(name, job)!;
    if (name === 'nginx') {
      const { child, port } = await nginxGateway(new URL(origin), this.#files.cert, path);
      return { name, label, child, port, cpu: nativeCpu(child) };
    }
    const tag = `${name}-${path === undefined ? family : 'slow'}`;
    const nodeOptions = this.options.nodeOptions.map((option) => option.replaceAll('{name}', tag));
    // The one way to trust a certificate that the global fetch has too.
    const env = {
      NODE_TLS_REJECT_UNAUTHORIZED: '1',
      ...(family === 'tls' && { NODE_EXTRA_CA_CERTS: this.#files.cert }),
    };
    const node = new Remote<GatewayMethods>('gateway', 'gateway-process.js', ['--expose-gc', ...nodeOptions], env);
    const port = await node.call('listen', name, job, origin, path);
    return { name, label, node, child: node.child, port, cpu: () => node.call('cpu') };
  }

  /** wrk costs less than the Node generator on small bodies only. At 1 MiB it costs more, and would be the limit. */
  loadFor(scenario: Scenario): ScenarioResult['load'] {
    return this.options.wrk && scenario.bytes < 64 * KIB ? 'wrk' : 'node';
  }

  loadOn({ port }: Gateway, scenario: Scenario, seconds: number): Load {
    return { port, scenario: scenario.name, connections: this.options.connections, seconds };
  }

  /** One request on each connection. wrk leaves in the middle of requests, which ends their upstream connections. */
  async reconnect(gateway: Gateway, scenario: Scenario): Promise<void> {
    await this.load.call('closedLoop', this.loadOn(gateway, scenario, 0));
  }

  saturate(gateway: Gateway, scenario: Scenario, seconds: number): Promise<Throughput> {
    const load = this.loadOn(gateway, scenario, seconds);
    return this.loadFor(scenario) === 'wrk' ? wrk(load) : this.load.call('closedLoop', load);
  }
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
