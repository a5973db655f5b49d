/** wrk as the closed-loop load. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { Load, Throughput } from './load-process.ts';
import { cpuOf } from './proc.ts';
import { outputOf, scratch, start } from './processes.ts';
import { REQUEST_HEADERS, type Scenario, scenarioNamed } from './scenarios.ts';

/** One core is the gateway's and, where there are enough, one the upstream's. */
export const WRK_THREADS: number = Math.max(1, Math.min(4, availableParallelism() - 2));

export function wrkVersion(): string | undefined {
  return /^wrk (\S+)/.exec(outputOf('wrk', '-v') ?? '')?.[1];
}

/** It has no `request` or `response` function, so no Lua runs for a request. */
function scriptFor({ name, upload }: Scenario): string {
  const file = join(scratch, `${name}.lua`);
  const lines = Object.entries(REQUEST_HEADERS).map(([field, value]) => `wrk.headers["${field}"] = "${value}"`);
  if (upload) {
    writeFileSync(`${file}.body`, upload.body);
    lines.push('wrk.method = "POST"', `wrk.headers["Content-Type"] = "${upload.type}"`);
    lines.push(`wrk.body = io.open([[${file}.body]], "rb"):read("*a")`);
  }
  lines.push('function init() print("starting") io.flush() end');
  lines.push(`function done(summary)
    local e = summary.errors
    print("result", summary.requests, summary.duration, summary.bytes, os.clock(), e.status, e.connect + e.read + e.write)
  end`);
  writeFileSync(file, lines.join('\n'));
  return file;
}

export async function wrk({ port, scenario: name, connections, seconds }: Load): Promise<Throughput> {
  const scenario = scenarioNamed(name);
  const threads = Math.min(WRK_THREADS, connections);
  const args = [`-t${threads}`, `-c${connections}`, `-d${Math.ceil(seconds) + 1}`, '-s', scriptFor(scenario)];
  const child = start('rest', 'wrk', [...args, `http://127.0.0.1:${port}${scenario.path}`], {
    stdio: ['ignore', 'pipe', 2],
  });
  const closed = once(child, 'close');
  let output = '';
  child.stdout!.on('data', (bytes: Buffer) => (output += bytes.toString()));
  await Promise.race([once(child.stdout!, 'data'), closed]);
  const hasEnded = (): boolean => child.exitCode !== null || child.signalCode !== null;
  const used = (): number => (hasEnded() ? NaN : (cpuOf(child.pid!)?.total ?? NaN));
  const [before, started] = [used(), performance.now()];
  // It takes whole seconds only, but looks for an interrupt every 100 ms and then reports as usual.
  await setTimeout(Math.max(150, seconds * 1000 - 50));
  // Its own count of CPU time includes its start and the work on its statistics.
  const busy = (used() - before) / 1000 / (performance.now() - started);
  child.kill('SIGINT');
  await closed;
  const figures = /^result\t(.*)/m.exec(output)?.[1]?.split('\t').map(Number);
  if (figures === undefined) throw new Error('wrk gave no result. Try --no-wrk.');
  const [requests = 0, micros = 0, bytes = 0, cpuSeconds = 0, refused = 0, broken = 0] = figures;
  if (refused + broken > 0) throw new Error(`wrk met ${refused} error statuses and ${broken} broken connections.`);
  if (bytes < requests * scenario.answer.length) throw new Error('wrk got answers that were too short.');
  return { requests, seconds: micros / 1e6, cpuMicros: Number.isNaN(busy) ? cpuSeconds * 1e6 : busy * micros };
}
