/** A Node gateway: one contender, and the means to measure it from outside the path of a request. */
import { setTimeout } from 'node:timers/promises';
import { answerCalls } from '../shared/child.ts';
import { type Contender, findings } from './contenders/contender.ts';
import type { ContenderName, Job } from './scenarios.ts';

export interface Memory {
  resident: number;
  live: number | null;
  chunks: number | null;
}

let contender: Contender;

/** Does `job` on one more port, which it resolves to, or on the local socket `path`. */
async function listen(name: ContenderName, job: Job, origin: string, path?: string): Promise<number> {
  contender = (await import(`./contenders/${name}.js`)) as Contender;
  return contender.listen(job, new URL(origin), path);
}

function cpuMicros(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** In how many bodies the gateway has found `finding` since the last call. */
function timesFound(finding: unknown): number {
  const times = findings.get(finding) ?? 0;
  findings.clear();
  return times;
}

async function memory(): Promise<Memory> {
  // Buffers are freed some time after the collection that finds them dead.
  gc!();
  await setTimeout(20);
  gc!();
  const { rss, heapUsed, arrayBuffers } = process.memoryUsage();
  return { resident: rss, live: heapUsed + arrayBuffers, chunks: contender.pool?.stats().inUse ?? null };
}

const methods = { listen, cpuMicros, timesFound, memory };
export type GatewayMethods = typeof methods;
answerCalls(methods);
