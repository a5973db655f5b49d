import { type ChildProcess, fork } from 'node:child_process';
import { type ChunkPool, Client } from 'entity-stream';
import { KIB } from './bodies.ts';

/** Runs a file of this folder in a process of its own, and waits for its first message. */
export function spawn<T>(file: string, ...args: string[]): Promise<{ child: ChildProcess; message: T }> {
  return new Promise((resolve, reject) => {
    const child = fork(new URL(file, import.meta.url), args);
    child.once('message', (message) => resolve({ child, message: message as T }));
    child.once('error', reject);
    child.once('close', (code, signal) => reject(new Error(`${file} ended with ${signal ?? code} and no answer.`)));
  });
}

/** A `node:http` server on loopback, in another process. It owns the clients that it hands out. */
export class Upstream {
  readonly origin: string;
  readonly #child: ChildProcess;
  readonly #clients: Client[] = [];

  private constructor(child: ChildProcess, port: number) {
    this.#child = child;
    this.origin = `http://127.0.0.1:${port}`;
  }

  static async start(): Promise<Upstream> {
    const { child, message } = await spawn<number>('upstream-process.js');
    return new Upstream(child, message);
  }

  client(pool?: ChunkPool): Client {
    const client = new Client(this.origin, { pool });
    this.#clients.push(client);
    return client;
  }

  /** Runs small requests for a time, so that the first contender does not meet a server that is still compiling. */
  async warmUp(milliseconds: number): Promise<void> {
    const client = this.client();
    for (const end = performance.now() + milliseconds; performance.now() < end;) {
      await (await client.request({ path: `/json/${KIB}` })).bytes();
    }
  }

  stop(): void {
    for (const client of this.#clients) client.destroy();
    this.#child.kill();
  }
}
