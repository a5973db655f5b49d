/** Starts the child processes on their cores, and makes sure that none outlives the benchmark. */
import { type ChildProcess, spawn, type SpawnOptions, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Call, Reply } from './child.ts';

/**
 * The gateway has a core to itself, and the load generator and the upstream share the rest. A `spare` process runs
 * there only while those have nothing to do.
 */
export type Side = 'gateway' | 'rest' | 'spare' | 'anywhere';

/** What a program prints, or `undefined` if it is not installed. */
export function outputOf(command: string, ...args: string[]): string | undefined {
  const { error, stdout, stderr } = spawnSync(command, args, { encoding: 'utf8' });
  return error ? undefined : stdout + stderr;
}

function allowedCores(): number[] {
  const list = /: ([\d,-]+)\s*$/.exec(outputOf('taskset', '-cp', String(process.pid)) ?? '')?.[1];
  return (list?.split(',') ?? []).flatMap((range) => {
    const [first = 0, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  });
}

const cores = allowedCores();
export const pinned: boolean = cores.length > 1;

const WHEN_IDLE = outputOf('chrt', '--idle', '0', 'true') === '' ? ['chrt', '--idle', '0'] : [];

const running = new Set<ChildProcess>();

/** For certificates, configurations and local sockets. It is removed at the end. */
export const scratch: string = mkdtempSync(join(tmpdir(), 'bench-'));

process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});
for (const [signal, number] of Object.entries({ SIGHUP: 1, SIGINT: 2, SIGTERM: 15 })) {
  process.on(signal, () => process.exit(128 + number));
}

export function start(side: Side, command: string, args: string[], options: SpawnOptions): ChildProcess {
  const own = side === 'gateway' ? cores.slice(-1) : cores.slice(0, -1);
  const pinning = pinned && side !== 'anywhere' ? ['taskset', '-c', own.join()] : [];
  const [program, ...words] = [...pinning, ...(side === 'spare' ? WHEN_IDLE : []), command, ...args];
  const child = spawn(program!, words, options);
  running.add(child);
  return child.on('exit', () => running.delete(child));
}

/** Asks a child to end, and waits until it has. */
export async function stop(child: ChildProcess): Promise<void> {
  if (!running.has(child)) return;
  const timer = setTimeout(() => child.kill('SIGKILL'), 30_000);
  if (child.connected) child.disconnect();
  else child.kill();
  await new Promise((resolve) => child.once('exit', resolve));
  clearTimeout(timer);
}

/** A Node child that runs `answerCalls(methods)`. It takes one call at a time. */
export class Remote<Methods extends Record<string, (...args: never[]) => unknown>> {
  readonly child: ChildProcess;
  readonly #script: string;
  #settle: ((reply: Reply) => void) | undefined;

  constructor(side: Side, file: URL, nodeOptions: string[] = [], env: NodeJS.ProcessEnv = {}) {
    const script = (this.#script = basename(file.pathname));
    this.child = start(side, process.execPath, [...nodeOptions, fileURLToPath(file)], {
      // What a child prints goes to stderr, since stdout may be JSON.
      stdio: ['ignore', 2, 2, 'ipc'],
      serialization: 'advanced',
      env: { ...process.env, ...env },
    });
    this.child.on('message', (reply: Reply) => this.#settle?.(reply));
    this.child.on('error', (error) => this.#settle?.({ error: `${script}: ${error.message}` }));
    this.child.on('exit', (code, signal) => this.#settle?.({ error: `${script} ended with ${signal ?? code}.` }));
  }

  call<Name extends keyof Methods & string>(
    method: Name,
    ...args: Parameters<Methods[Name]>
  ): Promise<Awaited<ReturnType<Methods[Name]>>> {
    return new Promise((resolve, reject) => {
      if (!this.child.connected) throw new Error(`${this.#script} has ended.`);
      this.#settle = (reply) =>
        'error' in reply ? reject(new Error(reply.error)) : resolve(reply.value as Awaited<ReturnType<Methods[Name]>>);
      this.child.send({ method, args } satisfies Call);
    });
  }
}
