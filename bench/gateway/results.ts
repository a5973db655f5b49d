/** What `npm run bench:gateway -- --json` prints. A figure that does not apply or was not measured is `null`. */
import type { Machine } from '../report.ts';

export type ContenderName = 'ours' | 'undici' | 'node-http' | 'http-proxy' | 'fastify' | 'fetch' | 'nginx';

export interface GatewayResults {
  benchmark: 'gateway';
  date: string;
  command: string;
  machine: Machine;
  /** The versions of the peers and of wrk, by package name. */
  versions: Record<string, string>;
  settings: { rounds: number; seconds: number; connections: number; pinned: boolean };
  scenarios: ScenarioResult[];
  slowClients: SlowClientsResult | null;
  warnings: string[];
}

export interface ScenarioResult {
  /** Such as `download-1KiB`: the family, then the size. */
  name: string;
  family: 'download' | 'chunked' | 'tls' | 'upload' | 'json' | 'peek';
  title: string;
  /** The size of the body that the scenario is about. */
  bytes: number;
  load: 'wrk' | 'node';
  upstream: 'nginx' | 'node';
  /** The requests a second at which `latency` was measured, the same for all contenders. */
  arrivalRate: number | null;
  /** The Node peer with the highest median. nginx is no Node peer. */
  bestPeer: ContenderName | null;
  /** The median of ours over that of `bestPeer`. */
  ratio: number | null;
  contenders: ContenderResult[];
}

export interface ContenderResult {
  name: ContenderName;
  /** For tables and charts, such as `undici + raw-body`. */
  label: string;
  /** The median of `rounds`. */
  requestsPerSecond: number;
  /** Half the range of `rounds`, as a fraction of the median. */
  spread: number;
  rounds: number[];
  /** The gateway's user and system time for a request, over all its threads: the median of the rounds. */
  cpuMicrosPerRequest: number | null;
  /** The part of that time that was spent in the kernel, from 0 to 1. */
  kernelShare: number | null;
  /** The CPU time of each process over the time that passed: 1 is a whole core. */
  busy: { gateway: number | null; load: number; upstream: number | null };
  /** `unknown`: no process was busy all the time, so they waited for each other or for other programs. */
  limitedBy: 'gateway' | 'load' | 'upstream' | 'unknown';
  latency: Latency | null;
  /** Ours only, over the timed rounds. `null` if they took no chunk. */
  poolHitRate: number | null;
  /** Bytes for each request in steady state, on the JavaScript heap and outside it. The 1 MiB download only. */
  allocated: { heap: number; buffers: number } | null;
}

/** In milliseconds, from when a request was due to the last byte of its answer. */
export interface Latency {
  p50: number;
  p99: number;
  p999: number;
  samples: number;
}

export interface SlowClientsResult {
  name: 'slow-clients';
  title: string;
  clients: number;
  /** The requests a second of the fast client. */
  arrivalRate: number;
  contenders: SlowContenderResult[];
}

export interface SlowContenderResult {
  name: ContenderName;
  label: string;
  /** The growth of the gateway's resident memory, in bytes for each slow client. */
  rssPerConnection: number | null;
  /** The growth of its heap and buffers after a full collection, in bytes for each slow client. */
  livePerConnection: number | null;
  /** How many of its upstream connections the gateway had stopped reading. */
  backPressured: number | null;
  /** Of the fast client. */
  latency: Latency;
}
