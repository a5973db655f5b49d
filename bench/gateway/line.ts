/** The load generator's lines. Each has one request at a time, and checks every byte of every answer. */
import type { ClientHttp2Session } from 'node:http2';
import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { Comparison, HANDSHAKE, REQUEST_HEADERS } from './payloads.ts';
import { LANDING, type MessageListener, Scanner } from './scanner.ts';
import type { Scenario } from './scenarios.ts';

export type Connection = Socket | ClientHttp2Session;

/** A wrong answer ends its connection with an error. */
export interface Line {
  /** When the running request was due. */
  due: number;
  /** Called once when the line is open, and then after each answer. */
  onReady: () => void;
  send(): void;
}

const UPGRADE = [
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  `Sec-WebSocket-Key: ${HANDSHAKE.key}`,
];
const CHANGED = 'The gateway changed the body of an answer.';

export function headOf(method: string, name: string, ...fields: string[]): Buffer {
  const usual = Object.entries(REQUEST_HEADERS).map(([field, value]) => `${field}: ${value}`);
  return Buffer.from([`${method} /${name} HTTP/1.1`, 'Host: 127.0.0.1', ...usual, ...fields, '', ''].join('\r\n'));
}

/** What a socket sends for one request, or for one message of a tunnel. */
export function requestOf({ name, job, upload, reconnects }: Scenario): Buffer {
  if (upload === undefined) return headOf('GET', name, ...(reconnects ? ['Connection: close'] : []));
  if (job === 'tunnel') return upload.body;
  const head = headOf('POST', name, `Content-Type: ${upload.type}`, `Content-Length: ${upload.body.length}`);
  return Buffer.concat([head, upload.body]);
}

/** HTTP/1.1 on a raw socket, which copies no byte. */
export class SocketLine implements Line, MessageListener {
  due = 0;
  onReady = (): void => {};
  readonly #port: number;
  readonly #scenario: Scenario;
  readonly #request: Buffer;
  readonly #keep: (socket: Socket) => void;
  readonly #scanner = new Scanner(this);
  readonly #comparison: Comparison;
  #socket: Socket;
  #isTunnel = false;
  #expectsClose = false;

  /** @param keep - Is given each socket that the line opens. */
  constructor(port: number, scenario: Scenario, request: Buffer, keep: (socket: Socket) => void) {
    this.#port = port;
    this.#scenario = scenario;
    this.#request = request;
    this.#keep = keep;
    this.#comparison = new Comparison(scenario.delivered ?? scenario.answer.body);
    this.#socket = this.#connect();
  }

  send(): void {
    this.#socket.write(this.#request);
  }

  #connect(): Socket {
    const { name, job, front } = this.#scenario;
    const onread = { buffer: LANDING, callback: (length: number) => this.#read(length) };
    const options = { host: '127.0.0.1', port: this.#port, onread };
    const socket = (front ? connectTls(options) : connect(options)).setNoDelay();
    this.#keep(socket.on('end', () => this.#closed()));
    if (job === 'tunnel') socket.write(headOf('GET', name, ...UPGRADE));
    else socket.once(front ? 'secureConnect' : 'connect', () => this.onReady());
    return socket;
  }

  #closed(): void {
    if (!this.#expectsClose) return this.#fail('The gateway closed a connection.');
    this.#expectsClose = false;
    this.#socket.destroy();
    this.#socket = this.#connect();
  }

  #read(length: number): boolean {
    if (this.#isTunnel) {
      this.#comparison.add(LANDING, 0, length);
      if (this.#comparison.hasEnough) this.end();
    } else {
      this.#scanner.feed(LANDING, length);
    }
    return true;
  }

  head(text: string): void {
    const isExpected =
      this.#scenario.job === 'tunnel'
        ? text.startsWith('HTTP/1.1 101') && text.includes(HANDSHAKE.accept)
        : text.startsWith('HTTP/1.1 200');
    if (!isExpected) this.#fail(`The gateway answered ${text.split('\r', 1)[0]}.`);
  }

  body(bytes: Buffer, start: number, end: number): void {
    this.#comparison.add(bytes, start, end);
  }

  end(): void {
    const { job, reconnects } = this.#scenario;
    if (job === 'tunnel' && !this.#isTunnel) this.#isTunnel = true;
    // Undoing gzip would slow the load down, so compressed answers are compared before and after it.
    else if (job !== 'compress' && !this.#comparison.finish()) this.#fail(CHANGED);
    if (reconnects) this.#expectsClose = true;
    else if (!this.#socket.destroyed) this.onReady();
  }

  #fail(message: string): void {
    this.#socket.destroy(new Error(message));
  }
}

/** One HTTP/2 stream after another, on a session that it shares with other lines. */
export function streamLine(session: ClientHttp2Session, { name, upload, answer, delivered }: Scenario): Line {
  const comparison = new Comparison(delivered ?? answer.body);
  const posting = upload && { ':method': 'POST', 'content-type': upload.type, 'content-length': upload.body.length };
  const headers = { ':path': `/${name}`, ...posting, ...REQUEST_HEADERS };
  const fail = (message: string): void => session.destroy(new Error(message));

  function send(): void {
    const stream = session.request(headers, { endStream: !upload });
    stream.on('error', (error: Error) => fail(error.message));
    stream.on('response', ({ ':status': status }) => status === 200 || fail(`The gateway answered ${status}.`));
    stream.on('data', (bytes: Buffer) => comparison.add(bytes, 0, bytes.length));
    stream.on('end', () => session.destroyed || (comparison.finish() ? line.onReady() : fail(CHANGED)));
    if (upload) stream.end(upload.body);
  }

  const line = { due: 0, onReady() {}, send };
  session.once('connect', () => line.onReady());
  return line;
}
