/** The upstream: raw sockets and answers that are made once. It refuses an upload in which any byte is wrong. */
import { createServer, Socket, type SocketConstructorOpts } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import type { Credentials } from './certificate.ts';
import { answerCalls, listenOn } from '../shared/child.ts';
import { Comparison, HANDSHAKE, NOISE, type Payload, REQUEST_HEADERS } from './payloads.ts';
import { LANDING, Scanner } from './scanner.ts';
import { type Scenario, SCENARIOS, SLOW } from './scenarios.ts';

type Feed = (bytes: Buffer, length: number) => void;

const NO_BYTES = Buffer.alloc(0);
const REFUSAL = 'HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n';
const SWITCH = `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${HANDSHAKE.accept}\r\n\r\n`;

function headOf(type: string, framing: string): Buffer {
  const usual = [
    'Server: upstream',
    `Date: ${new Date().toUTCString()}`,
    'Cache-Control: no-cache',
    'Connection: keep-alive',
    'Keep-Alive: timeout=600',
  ];
  return Buffer.from(['HTTP/1.1 200 OK', ...usual, `Content-Type: ${type}`, framing, '', ''].join('\r\n'));
}

function wireOf({ type, body, chunks }: Payload): Buffer {
  if (chunks === undefined) return Buffer.concat([headOf(type, `Content-Length: ${body.length}`), body]);
  const framed = [...chunks, NO_BYTES].flatMap((chunk) => [
    Buffer.from(`${chunk.length.toString(16)}\r\n`),
    chunk,
    Buffer.from('\r\n'),
  ]);
  return Buffer.concat([headOf(type, 'Transfer-Encoding: chunked'), ...framed]);
}

const ROUTES = new Map(SCENARIOS.map((scenario) => [scenario.name, { scenario, wire: wireOf(scenario.answer) }]));

/** Sends no faster than a slow client reads, or the kernel would queue megabytes for each of them. */
function trickle(socket: Socket): void {
  socket.write(headOf('application/octet-stream', `Content-Length: ${2 ** 30}`));
  socket.write(NOISE.subarray(0, SLOW.burst));
  const timer = setInterval(() => socket.write(NOISE.subarray(0, SLOW.bytesPerSecond)), 1000);
  socket.once('close', () => clearInterval(timer));
}

/** Accepts a handshake, and replies to each message that follows. */
function openTunnel(socket: Socket, { upload, answer }: Scenario): Feed {
  const comparison = new Comparison(upload!.body);
  socket.write(SWITCH);
  return (bytes, length) => {
    comparison.add(bytes, 0, length);
    if (!comparison.hasEnough) return;
    if (comparison.finish()) socket.write(answer.body);
    else socket.destroy();
  };
}

function answerOn(socket: Socket): Feed {
  let name = '';
  let hasHeaders = false;
  let comparison: Comparison;
  let tunnel: Feed | undefined;
  const scanner = new Scanner({
    head(text) {
      const start = text.indexOf('/') + 1;
      name = text.slice(start, text.indexOf(' ', start));
      hasHeaders = text.includes(REQUEST_HEADERS.Authorization);
      comparison = new Comparison(ROUTES.get(name)?.scenario.upload?.body ?? NO_BYTES);
    },
    body: (bytes, start, end) => comparison.add(bytes, start, end),
    end() {
      const route = ROUTES.get(name);
      if (name === SLOW.name) trickle(socket);
      else if (route?.scenario.job === 'tunnel') tunnel = openTunnel(socket, route.scenario);
      else socket.write(route && hasHeaders && comparison.finish() ? route.wire : REFUSAL);
    },
  });
  socket.on('error', () => socket.destroy());
  return (bytes, length) => (tunnel ? tunnel(bytes, length) : scanner.feed(bytes, length));
}

/**
 * A server has no `onread` option, so the accepted handle moves to a socket that has. Otherwise every read of an
 * upload would allocate, and the upstream would be slower than the gateways.
 */
function acceptPlain(accepted: Socket): void {
  const socket = new Socket({
    handle: (accepted as Socket & { _handle: unknown })._handle,
    onread: { buffer: LANDING, callback: (length: number) => feed(LANDING, length) },
  } as SocketConstructorOpts);
  const feed = answerOn(socket);
  socket.resume();
}

function acceptSecure(socket: Socket): void {
  const feed = answerOn(socket);
  socket.on('data', (bytes: Buffer) => feed(bytes, bytes.length));
}

/** Listens on one more port, and resolves to its origin. */
async function listen(credentials?: Credentials): Promise<string> {
  const server = credentials
    ? createTlsServer({ ...credentials, noDelay: true }, acceptSecure)
    : createServer({ noDelay: true, pauseOnConnect: true }, acceptPlain);
  return `${credentials ? 'https' : 'http'}://127.0.0.1:${await listenOn(server)}`;
}

const methods = { listen };
export type UpstreamMethods = typeof methods;
answerCalls(methods);
