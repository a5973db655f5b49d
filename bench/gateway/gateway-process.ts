/** A Node gateway: one contender, and the means to measure it from outside the path of a request. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { GCProfiler, getHeapStatistics, setFlagsFromString } from 'node:v8';
import type { ChunkPoolStats } from 'entity-stream';
import { cpu, serve } from './child.ts';
import type { Contender } from './contenders/contender.ts';
import type { ContenderName } from './results.ts';
import type { Job } from './scenarios.ts';

let contender: Contender;

/** Listens on a free port, which it resolves to, and on the local socket `path` if there is one. */
async function listen(name: ContenderName, job: Job, origin: string, path: string | undefined): Promise<number> {
  contender = (await import(`./contenders/${name}.js`)) as Contender;
  const listener = await contender.create(job, new URL(origin));
  if (path !== undefined) await once(createServer(listener).listen(path), 'listening');
  const server = createServer({ keepAliveTimeout: 60_000 }, listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

function pool(): ChunkPoolStats | undefined {
  return contender.pool?.stats();
}

async function memory(): Promise<{ rss: number; live: number }> {
  // Buffers are freed some time after the collection that finds them dead.
  gc!();
  await setTimeout(20);
  gc!();
  const { rss, heapUsed, arrayBuffers } = process.memoryUsage();
  return { rss, live: heapUsed + arrayBuffers };
}

const profiler = new GCProfiler();
let baseline = getHeapStatistics();

function watchAllocation(): void {
  // A buffer that is freed in the background would show in no collection's figures.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  gc!();
  profiler.start();
  baseline = getHeapStatistics();
}

/** The bytes allocated since `watchAllocation`: what memory has grown by, and what collections have freed. */
function allocation(): { heap: number; buffers: number } {
  const now = getHeapStatistics();
  let heap = now.used_heap_size - baseline.used_heap_size;
  let buffers = now.external_memory - baseline.external_memory;
  for (const { beforeGC, afterGC } of profiler.stop().statistics) {
    heap += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
    buffers += beforeGC.heapStatistics.externalMemory - afterGC.heapStatistics.externalMemory;
  }
  setFlagsFromString('--concurrent-array-buffer-sweeping');
  return { heap, buffers };
}

const methods = { listen, cpu, pool, memory, watchAllocation, allocation };
export type GatewayMethods = typeof methods;
serve(methods);
