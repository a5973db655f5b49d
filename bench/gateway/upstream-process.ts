/** The upstream: raw sockets and answers that are made once. It refuses an upload in which any byte is wrong. */
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { createServer, type Server, Socket, type SocketConstructorOpts } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import type { Credentials } from './certificate.ts';
import { answerCalls, listenOn } from '../shared/child.ts';
import { http2Server } from './http2.ts';
import { Comparison, HANDSHAKE, NOISE, type Payload, REQUEST_HEADERS } from './payloads.ts';
import { LANDING, Scanner } from './scanner.ts';
import { type Protocol, type Scenario, scenarioNamed, SLOW } from './scenarios.ts';

type Feed = (bytes: Buffer, length: number) => void;

const NO_BYTES = Buffer.alloc(0);
const REFUSAL = 'HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n';
const SWITCH = `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${HANDSHAKE.accept}\r\n\r\n`;

const USUAL = { Server: 'upstream', 'Cache-Control': 'no-cache' };

function headOf(type: string, framing: string): Buffer {
  const fields = { ...USUAL, Date: new Date().toUTCString(), Connection: 'keep-alive', 'Keep-Alive': 'timeout=600' };
  const usual = Object.entries(fields).map((field) => field.join(': '));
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

const wires = new Map<Scenario, Buffer>();

function answerTo(scenario: Scenario): Buffer {
  if (!wires.has(scenario)) wires.set(scenario, wireOf(scenario.answer));
  return wires.get(scenario)!;
}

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
  /** A slow client has none. */
  let scenario: Scenario | undefined;
  let hasHeaders = false;
  let comparison: Comparison;
  let tunnel: Feed | undefined;
  const scanner = new Scanner({
    head(text) {
      const start = text.indexOf('/') + 1;
      const name = text.slice(start, text.indexOf(' ', start));
      scenario = name === SLOW.name ? undefined : scenarioNamed(name);
      hasHeaders = text.includes(REQUEST_HEADERS.Authorization);
      comparison = new Comparison(scenario?.forwarded ?? scenario?.upload?.body ?? NO_BYTES);
    },
    body: (bytes, start, end) => comparison.add(bytes, start, end),
    end() {
      if (scenario === undefined) trickle(socket);
      else if (scenario.job === 'tunnel') tunnel = openTunnel(socket, scenario);
      else socket.write(hasHeaders && comparison.finish() ? answerTo(scenario) : REFUSAL);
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

/** No scenario uploads to an HTTP/2 upstream. */
function answerStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
  const { type, body } = scenarioNamed(headers[':path']!.slice(1)).answer;
  const status = headers.authorization === REQUEST_HEADERS.Authorization ? 200 : 400;
  stream.on('error', () => {});
  stream.respond({ ':status': status, ...USUAL, 'content-type': type, 'content-length': body.length });
  stream.end(body);
}

function serverOf(credentials: Credentials, protocol?: Protocol): Server {
  if (protocol === 'h2') return http2Server(credentials).on('stream', answerStream);
  if (protocol === 'tls') return createTlsServer({ ...credentials, noDelay: true }, acceptSecure);
  return createServer({ noDelay: true, pauseOnConnect: true }, acceptPlain);
}

/** Listens on one more port, and resolves to its origin. */
async function listen(credentials: Credentials, protocol?: Protocol): Promise<string> {
  return `${protocol ? 'https' : 'http'}://127.0.0.1:${await listenOn(serverOf(credentials, protocol))}`;
}

const methods = { listen };
export type UpstreamMethods = typeof methods;
answerCalls(methods);
