/** What `npm run bench:gateway -- --json` prints. */
import type { Stamp } from '../report/runs.ts';
import type { ContenderName, Job } from './scenarios.ts';

export interface GatewayResults extends Stamp {
  /** The versions of the peers, by package name. */
  versions: Record<string, string>;
  settings: { rounds: number; seconds: number; connections: number; pinned: boolean };
  scenarios: ScenarioResult[];
  neighbours?: NeighbourResult[];
  crowds: CrowdResult[];
  warnings: string[];
}

export interface ScenarioResult {
  name: string;
  title: string;
  job: Job;
  /** The requests a second at which `atFixedRate` was measured, the same for all contenders. */
  arrivalRate: number | null;
  contenders: ContenderResult[];
}

export interface ContenderResult {
  name: ContenderName;
  label: string;
  /** Whether it ran with the C allocator's thresholds raised. */
  isTuned: boolean;
  /** The gateway's user and system time for a request, over all its threads, in each round. */
  cpuMicros: number[];
  requestsPerSecond: number;
  /** The share of a core that the gateway used. Well below 1, the load generator or the upstream set the pace. */
  busy: number;
  /** With every connection busy, from sending a request to the last byte of its answer. */
  atFullLoad: Latency;
  /** From when a request was due to the last byte of its answer. */
  atFixedRate: Latency | null;
}

/** In milliseconds. */
export interface Latency {
  p50: number;
  p99: number;
  samples: number;
}

export interface NeighbourResult {
  name: string;
  title: string;
  contenders: Bystander[];
}

export interface Bystander extends Pick<ContenderResult, 'name' | 'label' | 'isTuned'> {
  /** From when a small request was due to the last byte of its answer. */
  small: Latency;
  largePerSecond: number;
}

export interface CrowdResult {
  name: string;
  title: string;
  contenders: Footprint[];
}

/** What a crowd added to a gateway's memory. A figure that a contender cannot give is `null`. */
export interface Footprint {
  name: ContenderName;
  label: string;
  /** Bytes of resident memory for each connection. */
  resident: number;
  /** Bytes of heap and buffers for each connection, after a full collection. */
  live: number | null;
  /** The pooled chunks that all the connections hold together. */
  chunks: number | null;
}
