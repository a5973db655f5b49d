import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { FORM_TYPE } from './body.ts';
import type { Ports } from './gateway.ts';
import { pathOf, type Plan } from './plan.ts';
import { type Outcome, Visit } from './visit.ts';

const HOST = '127.0.0.1';
/** A server of HTTP/2 hangs up on a connection that resets very many streams. */
const STREAMS_PER_SESSION = 1000;

type Headers = Record<string, string | number>;

function headersOf({ plan, body }: Visit): Headers {
  const headers: Headers = { 'accept-encoding': plan.coding };
  if (plan.upload === 'length') headers['content-length'] = body.length;
  if (plan.route === 'parts-upload') headers['content-type'] = FORM_TYPE;
  return headers;
}

/** The clients of the gateway. They use Node alone, and judge whether a body is whole by its framing alone. */
export class Visitors {
  readonly #ports: Ports;
  readonly #agent = new http.Agent({ keepAlive: true });
  #session: http2.ClientHttp2Session | undefined;
  #streams = 0;

  constructor(ports: Ports) {
    this.#ports = ports;
  }

  visit(plan: Plan): Promise<Outcome> {
    return new Promise((resolve) => {
      const visit = new Visit(plan, resolve);
      const method = plan.upload === 'none' ? 'GET' : 'POST';
      const headers = headersOf(visit);
      if (plan.route === 'tunnel') this.#throughTunnel(visit);
      else if (plan.protocol === 'http/1.1') this.#overHttp11(visit, method, headers);
      else if (plan.protocol === 'http/2') this.#overHttp2(visit, method, headers);
      else this.#overHttp10(visit, method, headers);
    });
  }

  close(): void {
    this.#agent.destroy();
    this.#session?.close();
  }

  #overHttp11(visit: Visit, method: string, headers: Headers): void {
    const { plan } = visit;
    // A client that leaves may do so just after its answer, when a shared connection would be serving another.
    const agent = plan.client.startsWith('leaves') ? false : this.#agent;
    const request = http.request({
      host: HOST,
      port: this.#ports[plan.host],
      path: pathOf(plan),
      method,
      headers,
      agent,
    });
    request.on('error', () => visit.end('cut'));
    request.on('response', (res) => {
      visit.download(res.statusCode, res.headers['content-encoding'], res);
      res.on('end', () => visit.end('whole')).on('error', () => visit.end('cut'));
    });
    visit.upload(
      request,
      () => request.end(),
      () => request.destroy(),
    );
  }

  /** It sends its upload, ends its side, and reads on. A tunnel has no framing, so the answer is whole by its size. */
  #throughTunnel(visit: Visit): void {
    const { plan } = visit;
    const headers = { connection: 'upgrade', upgrade: 'websocket' };
    const request = http.get({ host: HOST, port: this.#ports[plan.host], path: pathOf(plan), headers, agent: false });
    request.on('error', () => visit.end('cut'));
    request.on('response', (res) => {
      visit.download(res.statusCode, undefined, res);
      res.on('end', () => visit.end('whole')).on('error', () => visit.end('cut'));
    });
    request.on('upgrade', (res, socket, first) => {
      let size = 0;
      if (first.length > 0) socket.unshift(first);
      visit.download(res.statusCode, undefined, socket);
      socket.on('data', (piece: Buffer) => (size += piece.length));
      socket.on('error', () => visit.end('cut')).on('close', () => visit.end(size < plan.answerSize ? 'cut' : 'whole'));
      visit.upload(
        socket,
        () => socket.end(),
        () => (plan.share < 0.5 ? socket.destroy() : socket.resetAndDestroy()),
      );
    });
  }

  #overHttp2(visit: Visit, method: string, headers: Headers): void {
    if (this.#streams++ % STREAMS_PER_SESSION === 0) {
      const old = this.#session;
      // Closing refuses the streams that have not gone out yet.
      setTimeout(() => old?.close(), 1000);
      this.#session = http2.connect(`http://${HOST}:${this.#ports.http2}`, { maxSessionMemory: 1000 });
    }
    const aborter = new AbortController();
    const head = { ':path': pathOf(visit.plan), ':method': method, ...headers };
    const stream = this.#session!.request(head, { signal: aborter.signal });
    stream.on('response', (answer) => visit.download(answer[':status'], answer['content-encoding'], stream));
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
    const readHead = (piece: Buffer): void => {
      head += piece.toString('latin1');
      const end = head.indexOf('\r\n\r\n');
      if (end < 0) return;
      const rest = Buffer.from(head.slice((headSize = end + 4)), 'latin1');
      head = head.slice(0, end);
      const coding = /^content-encoding: (\w+)/im.exec(head)?.[1];
      visit.download(Number(head.slice(9, 12)), coding, socket.off('data', readHead));
      if (rest.length > 0) socket.emit('data', rest);
    };
    socket.on('data', readHead).on('error', () => visit.end('cut'));
    socket.on('end', () => {
      const length = /^content-length: (\d+)/im.exec(head)?.[1];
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
