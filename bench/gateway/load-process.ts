/** The load generator: raw sockets, requests that are made once, and one buffer for all answers. */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { cpu, serve } from './child.ts';
import { LANDING, type MessageListener, Scanner } from './scanner.ts';
import { REQUEST_HEADERS, type Scenario, scenarioNamed, SLOW } from './scenarios.ts';

export interface Load {
  port: number;
  scenario: string;
  connections: number;
  seconds: number;
}

export interface Throughput {
  requests: number;
  seconds: number;
  cpuMicros: number;
}

function requestOf({ path, upload }: Pick<Scenario, 'path' | 'upload'>): Buffer {
  const fields = Object.entries(REQUEST_HEADERS).map(([name, value]) => `${name}: ${value}`);
  if (upload) fields.push(`Content-Type: ${upload.type}`, `Content-Length: ${upload.body.length}`);
  const head = [`${upload ? 'POST' : 'GET'} ${path} HTTP/1.1`, 'Host: 127.0.0.1', ...fields, '', ''].join('\r\n');
  return Buffer.concat([Buffer.from(head), upload?.body ?? Buffer.alloc(0)]);
}

/** A connection with one request at a time. Any answer but a 200 of the right size is a failure. */
class Line implements MessageListener {
  readonly socket: Socket;
  /** When the running request was due. */
  due = 0;
  readonly #size: number;
  readonly #answered: (line: Line) => void;
  #received = 0;

  constructor(port: number, size: number, answered: (line: Line) => void) {
    this.#size = size;
    this.#answered = answered;
    const scanner = new Scanner(this);
    const callback = (length: number): boolean => (scanner.feed(LANDING, length), true);
    this.socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer: LANDING, callback } });
    this.socket.on('end', () => this.#fail('The gateway closed a connection.'));
  }

  head(text: string): void {
    this.#received = 0;
    if (!text.startsWith('HTTP/1.1 200')) this.#fail(`The gateway answered ${text.split('\r', 1)[0]}.`);
  }

  body(_bytes: Buffer, start: number, end: number): void {
    this.#received += end - start;
  }

  end(): void {
    if (this.#received !== this.#size) this.#fail(`An answer had ${this.#received} bytes, not ${this.#size}.`);
    else if (!this.socket.destroyed) this.#answered(this);
  }

  #fail(message: string): void {
    this.socket.destroy(new Error(message));
  }
}

/** Runs `work` on open connections, until it is done or one of them fails. */
async function withLines<T>(load: Load, answered: (line: Line) => void, work: (lines: Line[]) => Promise<T>) {
  const size = scenarioNamed(load.scenario).answer.length;
  const lines = Array.from({ length: load.connections }, () => new Line(load.port, size, answered));
  const failure = new Promise<never>((_, reject) => lines.forEach((line) => line.socket.on('error', reject)));
  const connected = Promise.all(lines.map((line) => once(line.socket, 'connect')));
  try {
    return await Promise.race([failure, connected.then(() => work(lines))]);
  } finally {
    for (const line of lines) line.socket.destroy();
  }
}

/** Each connection sends its next request when the last is answered. In 0 seconds, each sends one. */
function closedLoop(load: Load): Promise<Throughput> {
  const request = requestOf(scenarioNamed(load.scenario));
  let requests = 0;
  let running = load.connections;
  let deadline: number;
  let finish: () => void;
  const answered = (line: Line): void => {
    requests++;
    if (performance.now() < deadline) line.socket.write(request);
    else if (--running === 0) finish();
  };
  return withLines(load, answered, async (lines) => {
    const before = cpu().total;
    const start = performance.now();
    deadline = start + load.seconds * 1000;
    for (const line of lines) line.socket.write(request);
    await new Promise<void>((resolve) => (finish = resolve));
    return { requests, seconds: (performance.now() - start) / 1000, cpuMicros: cpu().total - before };
  });
}

const NEVER_SET = new Int32Array(new SharedArrayBuffer(4));

/**
 * Sends `rate` requests a second, whatever the gateway does, and resolves to the milliseconds from when each was due
 * to the end of its answer. One that finds no free connection waits for one, and that time counts.
 */
function openLoop(load: Load, rate: number): Promise<number[]> {
  const request = requestOf(scenarioNamed(load.scenario));
  const total = Math.ceil(rate * load.seconds);
  const latencies: number[] = [];
  const free: Line[] = [];
  const answered = (line: Line): void => {
    latencies.push(performance.now() - line.due);
    free.push(line);
  };
  return withLines(load, answered, async (lines) => {
    free.push(...lines);
    const start = performance.now() + 5;
    let sent = 0;
    while (latencies.length < total && !lines[0]!.socket.destroyed) {
      const due = sent < total ? start + (sent * 1000) / rate : Infinity;
      const wait = due - performance.now();
      const line = wait <= 0 ? free.pop() : undefined;
      if (line !== undefined) {
        line.due = due;
        line.socket.write(request);
        sent++;
      } else if (wait > 2.5) await setTimeout(1);
      else {
        // Timers are too coarse, and spinning would take the core from the upstream. So it sleeps, but only for a
        // moment while an answer may come.
        Atomics.wait(NEVER_SET, 0, 0, sent === latencies.length ? wait - 0.05 : 0.01);
        await setImmediate();
      }
    }
    return latencies;
  });
}

const slowClients = new Set<Socket>();

/** Resolves when its answer has begun. It then takes one small read a second. */
function slowClient(path: string): Promise<void> {
  const buffer = LANDING.subarray(0, SLOW.bytesPerSecond);
  return new Promise((resolve, reject) => {
    let begun = false;
    const callback = (): boolean => {
      if (begun || buffer.toString('latin1', 0, 12) === 'HTTP/1.1 200') resolve();
      else socket.destroy(new Error('The gateway refused a slow client.'));
      begun = true;
      return false;
    };
    const socket = connect({ path, onread: { buffer, callback } });
    const timer = setInterval(() => socket.resume(), 1000);
    slowClients.add(socket);
    socket.on('error', reject).on('close', () => {
      clearInterval(timer);
      slowClients.delete(socket);
      reject(new Error('The gateway hung up on a slow client.'));
    });
    socket.write(requestOf(SLOW));
  });
}

async function addSlowClients(path: string): Promise<void> {
  // A local socket refuses connections beyond its backlog.
  const batch = 50;
  for (let count = 0; count < SLOW.clients; count += batch) {
    await Promise.all(Array.from({ length: batch }, () => slowClient(path)));
  }
}

/** Returns how many were still connected. */
function dropSlowClients(): number {
  const { size } = slowClients;
  for (const socket of slowClients) socket.destroy();
  return size;
}

const methods = { closedLoop, openLoop, addSlowClients, dropSlowClients };
export type LoadMethods = typeof methods;
serve(methods);
