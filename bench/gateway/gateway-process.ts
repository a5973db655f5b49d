/** A Node gateway: one contender, and the means to measure it from outside the path of a request. */
import { setTimeout } from 'node:timers/promises';
import { answerCalls } from '../shared/child.ts';
import { type Contender, findings, type Setup } from './contenders/contender.ts';
import type { ContenderName } from './scenarios.ts';

export interface Memory {
  resident: number;
  live: number | null;
  chunks: number | null;
}

let contender: Contender;

async function listen(name: ContenderName, setup: Setup): Promise<number> {
  contender = (await import(`./contenders/${name}.js`)) as Contender;
  return contender.listen(setup);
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
