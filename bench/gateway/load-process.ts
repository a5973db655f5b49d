/** The load generator. Its connections to a gateway stay open from one turn to the next. */
import { connect, type Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { answerCalls } from '../shared/child.ts';
import { headOf, Line, requestOf } from './line.ts';
import { LANDING } from './scanner.ts';
import { scenarioNamed, SLOW } from './scenarios.ts';

export interface Turn {
  seconds: number;
  /** The milliseconds that each request took. */
  latencies: number[];
}

const gateways = new Map<number, { lines: Line[]; request: Buffer }>();
const sockets = new Set<Socket>();

/** The first error of any socket fails the running call, or the next one. */
let fail: (error: Error) => void;
const failure = new Promise<never>((_, reject) => (fail = reject));
failure.catch(() => {});

function keep(socket: Socket): void {
  sockets.add(socket);
  socket.on('error', fail).on('close', () => sockets.delete(socket));
}

/** Opens connections to the gateway at `port`, for the turns that follow. */
async function open(port: number, name: string, connections: number): Promise<void> {
  const scenario = scenarioNamed(name);
  const lines = Array.from({ length: connections }, () => new Line(port, scenario));
  for (const line of lines) keep(line.socket);
  gateways.set(port, { lines, request: requestOf(scenario) });
  await Promise.race([failure, Promise.all(lines.map((line) => new Promise((resolve) => (line.onReady = resolve))))]);
}

/** Closes every connection, and returns how many were still open. */
function closeAll(): number {
  const { size } = sockets;
  for (const socket of sockets) socket.destroy();
  sockets.clear();
  gateways.clear();
  return size;
}

/** Each connection sends its next request when the last is answered. In 0 seconds, each sends one. */
async function closedLoop(port: number, seconds: number): Promise<Turn> {
  const { lines, request } = gateways.get(port)!;
  const latencies: number[] = [];
  const start = performance.now();
  const run = (line: Line): Promise<void> =>
    new Promise((resolve) => {
      line.onReady = () => {
        const now = performance.now();
        latencies.push(now - line.due);
        if (now - start >= seconds * 1000) return resolve();
        line.due = now;
        line.socket.write(request);
      };
      line.due = performance.now();
      line.socket.write(request);
    });
  await Promise.race([failure, Promise.all(lines.map(run))]);
  return { seconds: (performance.now() - start) / 1000, latencies };
}

const NEVER_SET = new Int32Array(new SharedArrayBuffer(4));

/**
 * Sends `rate` requests a second, whatever the gateway does, and resolves to the milliseconds from when each was due
 * to the end of its answer. One that finds no free connection waits for one, and that time counts.
 */
async function openLoop(port: number, seconds: number, rate: number): Promise<number[]> {
  const { lines, request } = gateways.get(port)!;
  const total = Math.ceil(rate * seconds);
  const latencies: number[] = [];
  const free = [...lines];
  for (const line of lines) {
    line.onReady = () => {
      latencies.push(performance.now() - line.due);
      free.push(line);
    };
  }
  const start = performance.now() + 5;
  let sent = 0;
  while (latencies.length < total) {
    if (lines.some(({ socket }) => socket.destroyed)) return failure;
    const due = sent < total ? start + (sent * 1000) / rate : Infinity;
    const wait = due - performance.now();
    const line = wait <= 0 ? free.pop() : undefined;
    if (line !== undefined) {
      line.due = due;
      line.socket.write(request);
      sent++;
    } else if (wait > 2.5) {
      await setTimeout(1);
    } else {
      // Timers are too coarse, and spinning would take the core from the upstream. So it sleeps, but only for a
      // moment while an answer may come.
      Atomics.wait(NEVER_SET, 0, 0, sent === latencies.length ? wait - 0.05 : 0.01);
      await setImmediate();
    }
  }
  return latencies;
}

/** Resolves when its answer has begun. It then takes one small read a second. */
function slowClient(path: string): Promise<void> {
  const buffer = LANDING.subarray(0, SLOW.bytesPerSecond);
  return new Promise((resolve) => {
    let hasBegun = false;
    const callback = (): boolean => {
      if (hasBegun || buffer.toString('latin1', 0, 12) === 'HTTP/1.1 200') resolve();
      else socket.destroy(new Error('The gateway refused a slow client.'));
      hasBegun = true;
      return false;
    };
    const socket = connect({ path, onread: { buffer, callback } });
    const timer = setInterval(() => socket.resume(), 1000);
    keep(socket.on('close', () => clearInterval(timer)));
    socket.write(headOf('GET', SLOW.name));
  });
}

async function addSlowClients(path: string, count: number): Promise<void> {
  await Promise.race([failure, Promise.all(Array.from({ length: count }, () => slowClient(path)))]);
}

const methods = { open, closeAll, closedLoop, openLoop, addSlowClients };
export type LoadMethods = typeof methods;
answerCalls(methods);
