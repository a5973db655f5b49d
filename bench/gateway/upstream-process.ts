/** The upstream: raw sockets and answers that are made once. */
import { createHash, type Hash } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer, Socket, type SocketConstructorOpts } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import type { Credentials } from './certificate.ts';
import { cpu, serve } from './child.ts';
import { LANDING, Scanner } from './scanner.ts';
import { CHECKSUM, NOISE, type Scenario, SCENARIOS, SLOW } from './scenarios.ts';

function headOf(...fields: string[]): Buffer {
  const usual = [
    'Server: upstream',
    `Date: ${new Date().toUTCString()}`,
    'Content-Type: application/octet-stream',
    'Cache-Control: no-cache',
    'Connection: keep-alive',
    'Keep-Alive: timeout=600',
  ];
  return Buffer.from(['HTTP/1.1 200 OK', ...usual, ...fields, '', ''].join('\r\n'));
}

function wireOf({ answer, chunkSize }: Scenario, ...fields: string[]): Buffer {
  if (chunkSize === undefined) return Buffer.concat([headOf(`Content-Length: ${answer.length}`, ...fields), answer]);
  const parts = [headOf('Transfer-Encoding: chunked', ...fields)];
  for (let at = 0; at < answer.length; at += chunkSize) {
    const chunk = answer.subarray(at, at + chunkSize);
    parts.push(Buffer.from(`${chunk.length.toString(16)}\r\n`), chunk, Buffer.from('\r\n'));
  }
  return Buffer.concat([...parts, Buffer.from('0\r\n\r\n')]);
}

const ROUTES = new Map(SCENARIOS.map((scenario) => [scenario.path, { scenario, wire: wireOf(scenario) }]));
const REFUSAL = 'HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n';

/** Sends no faster than a slow client reads, or the kernel would queue megabytes for each of them. */
function trickle(socket: Socket): void {
  socket.write(headOf(`Content-Length: ${2 ** 30}`));
  socket.write(NOISE.subarray(0, SLOW.burst));
  const timer = setInterval(() => socket.write(NOISE.subarray(0, SLOW.bytesPerSecond)), 1000);
  socket.once('close', () => clearInterval(timer));
}

function answerOn(socket: Socket): Scanner {
  let path = '';
  let received = 0;
  let hash: Hash | undefined;
  // The load generator leaves in the middle of requests, and the gateway passes that on.
  socket.on('error', () => socket.destroy());
  return new Scanner({
    head(text) {
      const start = text.indexOf(' ') + 1;
      path = text.slice(start, text.indexOf(' ', start));
      received = 0;
      hash = text.includes(CHECKSUM) ? createHash('sha256') : undefined;
    },
    body(bytes, start, end) {
      received += end - start;
      hash?.update(bytes.subarray(start, end));
    },
    end() {
      const route = ROUTES.get(path);
      if (path === SLOW.path) trickle(socket);
      else if (route === undefined || received !== (route.scenario.upload?.body.length ?? 0)) socket.write(REFUSAL);
      else socket.write(hash ? wireOf(route.scenario, `${CHECKSUM}: ${hash.digest('hex')}`) : route.wire);
    },
  });
}

/**
 * A server has no `onread` option, so the accepted handle moves to a socket that has. Otherwise every read of an
 * upload would allocate, and the upstream would be slower than the gateways.
 */
function acceptPlain(accepted: Socket): void {
  const socket = new Socket({
    handle: (accepted as Socket & { _handle: unknown })._handle,
    onread: { buffer: LANDING, callback: (length: number) => scanner.feed(LANDING, length) },
  } as SocketConstructorOpts);
  const scanner = answerOn(socket);
  socket.resume();
}

function acceptSecure(socket: Socket): void {
  const scanner = answerOn(socket);
  socket.on('data', (bytes: Buffer) => scanner.feed(bytes, bytes.length));
}

/** Resolves to the port. */
async function listen(credentials: Credentials | undefined): Promise<number> {
  const server = credentials
    ? createTlsServer({ ...credentials, noDelay: true }, acceptSecure)
    : createServer({ noDelay: true, pauseOnConnect: true }, acceptPlain);
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
  return (server.address() as AddressInfo).port;
}

const methods = { listen, cpu };
export type UpstreamMethods = typeof methods;
serve(methods);
