import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { createSecureContext, type SecureContext } from 'node:tls';
import { TYPES } from './body.ts';
import type { Ports } from './gateway.ts';
import { addressOf, pathOf, type Plan } from './plan.ts';
import { type Outcome, Visit } from './visit.ts';

const HOST = '127.0.0.1';
/** A server of HTTP/2 hangs up on a connection that resets very many streams. */
const STREAMS_PER_SESSION = 1000;

type Headers = Record<string, string | number>;

function headersOf({ plan, body }: Visit): Headers {
  const headers: Headers = { 'accept-encoding': plan.coding, 'x-forwarded-for': addressOf(plan) };
  if (plan.upload === 'length') headers['content-length'] = body.length;
  if (plan.upload !== 'none') headers['content-type'] = TYPES[plan.request.format];
  if (plan.framing === 'trailers') headers.te = 'trailers';
  return headers;
}

/** The clients of the gateway. They use Node alone, and judge whether a body is whole by its framing alone. */
export class Visitors {
  readonly #ports: Ports;
  readonly #secureContext: SecureContext;
  readonly #agents = { http: new http.Agent({ keepAlive: true }), https: new https.Agent({ keepAlive: true }) };
  /** The connection of HTTP/2 to each port, and how many streams it has had. */
  readonly #sessions = new Map<number, { session: http2.ClientHttp2Session; streams: number }>();

  constructor(ports: Ports, ca: string) {
    this.#ports = ports;
    this.#secureContext = createSecureContext({ ca });
  }

  visit(plan: Plan): Promise<Outcome> {
    return new Promise((resolve) => {
      const visit = new Visit(plan, resolve);
      const method = plan.upload === 'none' ? 'GET' : 'POST';
      const headers = headersOf(visit);
      if (plan.protocol === 'tunnel') this.#throughTunnel(visit);
      else if (plan.protocol === 'http/1.1') this.#overHttp11(visit, method, headers);
      else if (plan.protocol === 'http/2') this.#overHttp2(visit, method, headers);
      else this.#overHttp10(visit, method, headers);
    });
  }

  close(): void {
    for (const agent of Object.values(this.#agents)) agent.destroy();
    for (const { session } of this.#sessions.values()) session.close();
  }

  #request(visit: Visit, method: string, headers: Headers): http.ClientRequest {
    const { plan } = visit;
    const isSecure = plan.host === 'serve-tls';
    // A client that leaves may do so just after its answer, when a shared connection would be serving another.
    const isShared = !plan.client.startsWith('leaves') && plan.protocol !== 'tunnel';
    const options = {
      host: HOST,
      port: this.#ports[plan.host],
      path: pathOf(plan),
      method,
      headers,
      agent: isShared && this.#agents[isSecure ? 'https' : 'http'],
      secureContext: this.#secureContext,
    };
    const request = (isSecure ? https : http).request(options, (res) => {
      visit.download(res.statusCode, res.headers, res);
      res.on('error', () => visit.end('cut'));
      res.on('end', () => {
        visit.trailers = res.trailers;
        visit.end('whole');
      });
    });
    return request.on('error', () => visit.end('cut'));
  }

  #overHttp11(visit: Visit, method: string, headers: Headers): void {
    const request = this.#request(visit, method, headers);
    visit.upload(
      request,
      () => request.end(),
      () => request.destroy(),
    );
  }

  /** It sends its upload, ends its side, and reads on. A tunnel has no framing, so the answer is whole by its size. */
  #throughTunnel(visit: Visit): void {
    const { plan } = visit;
    const headers = { connection: 'upgrade', upgrade: 'websocket', 'x-forwarded-for': addressOf(plan) };
    const resets = plan.share >= 0.5 && plan.host !== 'serve-tls';
    const request = this.#request(visit, 'GET', headers).end();
    request.on('upgrade', (res, socket, first) => {
      let size = 0;
      if (first.length > 0) socket.unshift(first);
      visit.download(res.statusCode, res.headers, socket);
      socket.on('data', (piece: Buffer) => (size += piece.length));
      socket
        .on('error', () => visit.end('cut'))
        .on('close', () => visit.end(size < plan.answer.size ? 'cut' : 'whole'));
      visit.upload(
        socket,
        () => socket.end(),
        () => (resets ? socket.resetAndDestroy() : socket.destroy()),
      );
    });
  }

  #sessionFor({ host }: Plan): http2.ClientHttp2Session {
    const port = this.#ports[host.startsWith('serve') ? host : 'http2'];
    const old = this.#sessions.get(port);
    if (old !== undefined && old.streams++ < STREAMS_PER_SESSION) return old.session;
    // Closing refuses the streams that have not gone out yet.
    setTimeout(() => old?.session.close(), 1000);
    const origin = `${host === 'serve-tls' ? 'https' : 'http'}://${HOST}:${port}`;
    const session = http2.connect(origin, { maxSessionMemory: 1000, secureContext: this.#secureContext });
    this.#sessions.set(port, { session, streams: 1 });
    return session;
  }

  #overHttp2(visit: Visit, method: string, headers: Headers): void {
    const aborter = new AbortController();
    const head = { ':path': pathOf(visit.plan), ':method': method, ...headers };
    const stream = this.#sessionFor(visit.plan).request(head, { signal: aborter.signal });
    stream.on('response', (answer) => visit.download(answer[':status'], answer, stream));
    stream.on('trailers', (trailers: http2.IncomingHttpHeaders) => (visit.trailers = trailers));
    stream.on('error', () => visit.end('cut')).on('close', () => visit.end(stream.rstCode ? 'cut' : 'whole'));
    visit.upload(
      stream,
      () => stream.end(),
      () => aborter.abort(),
    );
  }

  #overHttp10(visit: Visit, method: string, headers: Headers): void {
    const { plan } = visit;
    const socket = net.connect({ host: HOST, port: this.#ports[plan.host], allowHalfOpen: true });
    let head = '';
    let headSize = 0;
    const answer: Record<string, string> = {};
    const readHead = (piece: Buffer): void => {
      head += piece.toString('latin1');
      const end = head.indexOf('\r\n\r\n');
      if (end < 0) return;
      const rest = Buffer.from(head.slice((headSize = end + 4)), 'latin1');
      for (const [, name, value] of head.slice(0, end).matchAll(/^(\S+): (.*)/gm)) answer[name!.toLowerCase()] = value!;
      visit.download(Number(head.slice(9, 12)), answer, socket.off('data', readHead));
      if (rest.length > 0) socket.emit('data', rest);
    };
    socket.on('data', readHead).on('error', () => visit.end('cut'));
    socket.on('end', () => {
      const length = answer['content-length'];
      const isShort = headSize === 0 || socket.bytesRead - headSize < Number(length ?? 0);
      // Node reports a reset that comes with the last bytes as an orderly end. A write brings it to light.
      socket.write('', (error) => {
        visit.end(isShort || (error && length === undefined) ? 'cut' : 'whole');
        socket.destroy();
      });
    });
    const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    socket.write(`${method} ${pathOf(plan)} HTTP/1.0\r\n${fields.join('')}\r\n`);
    visit.upload(
      socket,
      () => {},
      () => socket.destroy(),
    );
  }
}
