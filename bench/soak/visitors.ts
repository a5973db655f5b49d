import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { uploadOf } from './body.ts';
import type { Ports } from './gateway.ts';
import { pathOf, type Plan } from './plan.ts';

const HOST = '127.0.0.1';
const PATIENCE_MS = 30_000;
/** A server of HTTP/2 hangs up on a connection that resets very many streams. */
const STREAMS_PER_SESSION = 1000;

/** What a client saw of one request. */
export interface Outcome {
  readonly ending: 'whole' | 'cut' | 'left' | 'hung';
  readonly status: number | undefined;
  readonly body: Buffer;
}

/** One request on its way. The first ending counts. */
class Visit {
  readonly plan: Plan;
  readonly #resolve: (outcome: Outcome) => void;
  readonly #watchdog = setTimeout(() => this.#leave('hung'), PATIENCE_MS);
  readonly #pieces: Buffer[] = [];
  #status: number | undefined;
  #hangUp: (() => void) | undefined;

  constructor(plan: Plan, resolve: (outcome: Outcome) => void) {
    this.plan = plan;
    this.#resolve = resolve;
  }

  upload(sink: Writable, finish: () => void, hangUp: () => void): void {
    const { client, share } = this.plan;
    const body = uploadOf(this.plan);
    const split = Math.floor(share * body.length);
    const leaveSoon = (): unknown => setTimeout(() => this.#leave('left'), share * 10);
    this.#hangUp = hangUp;
    if (split > 0) sink.write(body.subarray(0, split));
    if (client === 'leaves-in-upload' && body.length > 0) return void leaveSoon();
    if (body.length > 0) sink.write(body.subarray(split));
    finish();
    if (client === 'leaves-at-once') leaveSoon();
  }

  download(status: number | undefined, source: Readable): void {
    const { client, share, answerSize } = this.plan;
    let size = 0;
    this.#status = status;
    source.on('data', (piece: Buffer) => {
      this.#pieces.push(piece);
      size += piece.length;
      if (client === 'leaves-in-answer' && size > share * answerSize) this.#leave('left');
      if (client !== 'slow') return;
      source.pause();
      setTimeout(() => source.resume(), 5);
    });
  }

  end(ending: Outcome['ending']): void {
    clearTimeout(this.#watchdog);
    this.#resolve({ ending, status: this.#status, body: Buffer.concat(this.#pieces.splice(0)) });
  }

  #leave(ending: 'left' | 'hung'): void {
    this.end(ending);
    this.#hangUp?.();
  }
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
      const headers = plan.upload === 'length' ? { 'content-length': plan.uploadSize } : {};
      if (plan.protocol === 'http/1.1') this.#overHttp11(visit, method, headers);
      else if (plan.protocol === 'http/2') this.#overHttp2(visit, method, headers);
      else this.#overHttp10(visit, method);
    });
  }

  close(): void {
    this.#agent.destroy();
    this.#session?.close();
  }

  #overHttp11(visit: Visit, method: string, headers: http.OutgoingHttpHeaders): void {
    const { plan } = visit;
    // A client that leaves may do so just after its answer, when a shared connection would be serving another.
    const agent = plan.client.startsWith('leaves') ? false : this.#agent;
    const request = http.request({ host: HOST, port: this.#ports.http1, path: pathOf(plan), method, headers, agent });
    request.on('error', () => visit.end('cut'));
    request.on('response', (res) => {
      visit.download(res.statusCode, res);
      res.on('end', () => visit.end('whole')).on('error', () => visit.end('cut'));
    });
    visit.upload(
      request,
      () => request.end(),
      () => request.destroy(),
    );
  }

  #overHttp2(visit: Visit, method: string, headers: http.OutgoingHttpHeaders): void {
    if (this.#streams++ % STREAMS_PER_SESSION === 0) {
      const old = this.#session;
      // Closing refuses the streams that have not gone out yet.
      setTimeout(() => old?.close(), 1000);
      this.#session = http2.connect(`http://${HOST}:${this.#ports.http2}`, { maxSessionMemory: 1000 });
    }
    const aborter = new AbortController();
    const head = { ':path': pathOf(visit.plan), ':method': method, ...headers };
    const stream = this.#session!.request(head, { signal: aborter.signal });
    stream.on('response', (answer) => visit.download(answer[':status'], stream));
    stream.on('error', () => visit.end('cut')).on('close', () => visit.end(stream.rstCode ? 'cut' : 'whole'));
    visit.upload(
      stream,
      () => stream.end(),
      () => aborter.abort(),
    );
  }

  #overHttp10(visit: Visit, method: string): void {
    const { plan } = visit;
    const socket = net.connect({ host: HOST, port: this.#ports.http1, allowHalfOpen: true });
    let head = '';
    let headSize = 0;
    const readHead = (piece: Buffer): void => {
      head += piece.toString('latin1');
      const end = head.indexOf('\r\n\r\n');
      if (end < 0) return;
      const rest = Buffer.from(head.slice((headSize = end + 4)), 'latin1');
      head = head.slice(0, end);
      visit.download(Number(head.slice(9, 12)), socket.off('data', readHead));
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
    socket.write(`${method} ${pathOf(plan)} HTTP/1.0\r\nContent-Length: ${plan.uploadSize}\r\n\r\n`);
    visit.upload(
      socket,
      () => {},
      () => socket.destroy(),
    );
  }
}
