/** The load generator. Its connections to a gateway stay open from one turn to the next. */
import { connect } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { answerCalls } from '../shared/child.ts';
import { http2Session } from './http2.ts';
import { type Connection, headOf, type Line, requestOf, SocketLine, streamLine } from './line.ts';
import { LANDING } from './scanner.ts';
import { type Scenario, scenarioNamed, SLOW } from './scenarios.ts';

export interface Turn {
  seconds: number;
  /** The milliseconds that each request took. */
  latencies: number[];
}

const STREAMS_A_SESSION = 8;

const gateways = new Map<number, Line[]>();
const sockets = new Set<Connection>();

/** The first error of any connection fails the running call, or the next one. */
let fail: (error: Error) => void;
let hasFailed = false;
const failure = new Promise<never>((_, reject) => (fail = reject));
failure.catch(() => (hasFailed = true));

function keep(socket: Connection): void {
  sockets.add(socket);
  socket.on('error', fail);
  socket.on('close', () => sockets.delete(socket));
}

function linesTo(port: number, scenario: Scenario, length: number): Line[] {
  const request = requestOf(scenario);
  if (scenario.front !== 'h2') return Array.from({ length }, () => new SocketLine(port, scenario, request, keep));
  const count = Math.ceil(length / STREAMS_A_SESSION);
  const sessions = Array.from({ length: count }, () => http2Session(`https://127.0.0.1:${port}`));
  sessions.forEach(keep);
  return Array.from({ length }, (_, i) => streamLine(sessions[i % count]!, scenario));
}

/** Opens lines to the gateway at `port`, for the turns that follow. */
async function open(port: number, name: string, count: number): Promise<void> {
  const lines = linesTo(port, scenarioNamed(name), count);
  gateways.set(port, lines);
  const opening = lines.map((line) => new Promise<void>((resolve) => (line.onReady = resolve)));
  await Promise.race([failure, Promise.all(opening)]);
}

/** Closes every connection, and returns how many were still open. */
function closeAll(): number {
  const { size } = sockets;
  for (const socket of sockets) socket.destroy();
  sockets.clear();
  gateways.clear();
  return size;
}

/** Each line sends its next request when the last is answered. In 0 seconds, each sends one. */
async function closedLoop(port: number, seconds: number): Promise<Turn> {
  const lines = gateways.get(port)!;
  const latencies: number[] = [];
  const start = performance.now();
  const run = (line: Line): Promise<void> =>
    new Promise((resolve) => {
      line.onReady = () => {
        const now = performance.now();
        latencies.push(now - line.due);
        if (now - start >= seconds * 1000) return resolve();
        line.due = now;
        line.send();
      };
      line.due = performance.now();
      line.send();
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
  const lines = gateways.get(port)!;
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
    if (hasFailed) return failure;
    const due = sent < total ? start + (sent * 1000) / rate : Infinity;
    const wait = due - performance.now();
    const line = wait <= 0 ? free.pop() : undefined;
    if (line !== undefined) {
      line.due = due;
      line.send();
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

/**
 * {@link openLoop} with a request for each millisecond, on the ticks of a timer. Between them it sleeps, and so leaves
 * its core to the large bodies. A request is due at its tick.
 */
async function everyMillisecond(port: number, seconds: number): Promise<number[]> {
  const free = [...gateways.get(port)!];
  const total = Math.ceil(seconds * 1000);
  const waiting: number[] = [];
  const latencies: number[] = [];
  function sendWaiting(): void {
    while (waiting.length > 0 && free.length > 0) {
      const line = free.pop()!;
      line.due = waiting.shift()!;
      line.send();
    }
  }
  for (const line of free) {
    line.onReady = () => {
      latencies.push(performance.now() - line.due);
      free.push(line);
      sendWaiting();
    };
  }
  const start = performance.now();
  for (let due = 0; latencies.length < total;) {
    await setTimeout(1);
    if (hasFailed) return failure;
    for (const now = performance.now(); due < Math.min(total, now - start); due++) waiting.push(now);
    sendWaiting();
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

const methods = { open, closeAll, closedLoop, openLoop, everyMillisecond, addSlowClients };
export type LoadMethods = typeof methods;
answerCalls(methods);
