import { once } from 'node:events';
import http, { type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import http2, { type ServerHttp2Stream } from 'node:http2';
import type { AddressInfo, Server, Socket } from 'node:net';
import type { Writable } from 'node:stream';
import tls from 'node:tls';
import { type Damage, damageOf, refusalsOf, sentOf, TYPES } from './body.ts';
import { type Plan, planAt } from './plan.ts';

const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

export type Identity = { key: string; cert: string };

/** Where the upstream listens. Its `tcp` port is also a proxy that leads to no other server than itself. */
export interface Addresses {
  readonly tcp: number;
  readonly tls: number;
  readonly http2: number;
  readonly socketPath: string;
}

/** How to break off one exchange: in a way that looks orderly, or with an error. */
interface Breaker {
  cut(): void;
  reset(): void;
}

type Found = (damage: Damage, plan: Plan, detail?: string) => void;

/** One server behind every transport. It checks each upload, and then answers or fails as its plan says. */
export class Upstream {
  /** It closes no idle connection, so one that the gateway forgets stays to be counted. */
  readonly sockets = new Set<Socket>();
  readonly #seed: number;
  readonly #found: Found;

  constructor(seed: number, found: Found) {
    this.#seed = seed;
    this.#found = found;
  }

  async listen(identity: Identity, socketPath: string): Promise<Addresses> {
    const serverOfHttp1 = (): http.Server =>
      http
        .createServer({ keepAliveTimeout: 0 }, (req, res) => this.#onRequest(req, res))
        .on('upgrade', (req, socket, first) => this.#onUpgrade(req, socket as Socket, first));
    const [tcp, unix] = [serverOfHttp1(), serverOfHttp1()];
    const multiplexed = http2.createServer({ maxSessionMemory: 1000 });
    multiplexed.on('stream', (stream, headers) => this.#onStream(stream, headers));
    const secure = tls.createServer({ ...identity, ALPNProtocols: ['h2', 'http/1.1'], noDelay: true }, (socket) => {
      handOver(socket, socket.alpnProtocol === 'h2' ? multiplexed : tcp);
    });
    const handOver = (socket: Socket, server: Server): void => {
      // Only the server of HTTP/1.1 closes a connection that its peer has ended, and its tunnels outlast that.
      socket.allowHalfOpen = server === tcp;
      server.emit('connection', socket);
    };
    tcp.on('connect', (req: IncomingMessage, socket: Socket) => {
      socket.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
      handOver(socket, req.url!.endsWith(`:${portOf(secure)}`) ? secure : tcp);
    });

    for (const server of [tcp, unix, secure, multiplexed] as Server[]) {
      server.on('connection', (socket) => this.sockets.add(socket.on('close', () => this.sockets.delete(socket))));
      await once(server.listen(server === unix ? { path: socketPath } : { host: '127.0.0.1', port: 0 }), 'listening');
    }
    return { tcp: portOf(tcp), tls: portOf(secure), http2: portOf(multiplexed), socketPath };
  }

  #check(plan: Plan, headers: IncomingHttpHeaders, pieces: Buffer[], lookedWhole: boolean): void {
    const damage = damageOf(plan.request, Buffer.concat(pieces), headers['content-type'], lookedWhole);
    if (damage !== undefined) this.#found(damage, plan);
    if (lookedWhole && refusalsOf(plan).length > 0)
      this.#found('cut bodies that looked whole', plan, 'past its refusal');
  }

  #onRequest(req: IncomingMessage, res: ServerResponse): void {
    const plan = planAt(this.#seed, req.url);
    const breaker = breakerOf(plan, req.socket);
    const pieces: Buffer[] = [];
    req.on('data', (piece: Buffer) => pieces.push(piece));
    req.on('close', () => this.#check(plan, req.headers, pieces, req.complete));
    req.on('end', () => {
      if (failsAtHead(plan, breaker)) return;
      const body = sentOf(plan.answer);
      if (plan.framing === 'close') res.setHeader('Connection', 'close').removeHeader('Transfer-Encoding');
      if (plan.framing === 'trailers') res.addTrailers(trailersOf(plan));
      sendBody(body, plan, res.writeHead(200, headersOf(plan, body)), breaker);
    });
  }

  #onStream(stream: ServerHttp2Stream, headers: http2.IncomingHttpHeaders): void {
    const plan = planAt(this.#seed, headers[':path']);
    const breaker = { cut: () => stream.destroy(), reset: () => stream.destroy(new Error('As planned.')) };
    const pieces: Buffer[] = [];
    let lookedWhole = false;
    stream.on('data', (piece: Buffer) => pieces.push(piece));
    stream.on('error', () => {}).on('close', () => this.#check(plan, headers, pieces, lookedWhole));
    stream.on('wantTrailers', () => stream.sendTrailers(trailersOf(plan)));
    stream.on('end', () => {
      // A stream that was reset ends too.
      lookedWhole = !stream.closed;
      if (!lookedWhole || failsAtHead(plan, breaker)) return;
      const body = sentOf(plan.answer);
      stream.respond(headersOf(plan, body), { waitForTrailers: plan.framing === 'trailers' });
      sendBody(body, plan, stream, breaker);
    });
  }

  /** It answers when the client has ended its side, and only if the whole upload came before that. */
  #onUpgrade(req: IncomingMessage, socket: Socket, first: Buffer): void {
    const plan = planAt(this.#seed, req.url);
    const breaker = breakerOf(plan, socket);
    const pieces = [first];
    socket.on('data', (piece: Buffer) => pieces.push(piece));
    socket.on('error', () => {}).on('close', () => this.#check(plan, req.headers, pieces, false));
    socket.on('end', () => {
      const size = pieces.reduce((sum, { length }) => sum + length, 0);
      if (size === plan.request.size && plan.fault !== 'stall-head')
        sendBody(sentOf(plan.answer), plan, socket, breaker);
      else socket.destroy();
    });
    if (!failsAtHead(plan, breaker)) socket.write(SWITCH);
  }
}

function portOf(server: Server): number {
  return (server.address() as AddressInfo).port;
}

function breakerOf({ upstream }: Plan, socket: Socket & { _parent?: Socket }): Breaker {
  const cut = (): unknown => socket.destroy();
  // Only TCP has resets, so one under TLS goes to the socket below.
  const reset = (): unknown => socket.destroyed || (socket._parent ?? socket).resetAndDestroy();
  return { cut, reset: upstream === 'unix' ? cut : reset };
}

function headersOf({ answer, framing }: Plan, body: Buffer): http.OutgoingHttpHeaders {
  const headers = { 'content-type': TYPES[answer.format] };
  return framing === 'length' ? { ...headers, 'content-length': body.length } : headers;
}

function trailersOf({ id }: Plan): Record<string, string> {
  return { 'x-id': String(id) };
}

function failsAtHead({ fault }: Plan, breaker: Breaker): boolean {
  if (fault === 'reset-head') breaker.reset();
  return fault.endsWith('head');
}

function sendBody(body: Buffer, { fault, share, answer }: Plan, sink: Writable, breaker: Breaker): void {
  if (fault === 'none' && share < 0.8) return void sink.end(body);
  let split = Math.floor(share * body.length);
  // A heartbeat needs a silence between two events that the coarse clock of timeouts can see.
  const needsSilence = answer.change === 'heartbeat';
  if (needsSilence && share < 0.5) split = body.lastIndexOf('data: ', split);
  sink.write(body.subarray(0, split), () => {
    if (fault === 'cut' || fault === 'reset') breaker[fault]();
  });
  if (fault === 'none') sink.end(body.subarray(split));
  else if (fault === 'pause') setTimeout(() => sink.end(body.subarray(split)), needsSilence ? 250 : 10);
}
