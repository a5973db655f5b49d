/** One connection of the load generator: a raw socket that checks every byte of every answer, and copies none. */
import { connect, type Socket } from 'node:net';
import { Comparison, HANDSHAKE, REQUEST_HEADERS } from './payloads.ts';
import { LANDING, type MessageListener, Scanner } from './scanner.ts';
import type { Scenario } from './scenarios.ts';

const UPGRADE = [
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  `Sec-WebSocket-Key: ${HANDSHAKE.key}`,
];

export function headOf(method: string, name: string, ...fields: string[]): Buffer {
  const usual = Object.entries(REQUEST_HEADERS).map(([field, value]) => `${field}: ${value}`);
  return Buffer.from([`${method} /${name} HTTP/1.1`, 'Host: 127.0.0.1', ...usual, ...fields, '', ''].join('\r\n'));
}

/** What a line sends for one request, or for one message of a tunnel. */
export function requestOf({ name, job, upload }: Scenario): Buffer {
  if (upload === undefined) return headOf('GET', name);
  if (job === 'tunnel') return upload.body;
  const head = headOf('POST', name, `Content-Type: ${upload.type}`, `Content-Length: ${upload.body.length}`);
  return Buffer.concat([head, upload.body]);
}

/** It has one request at a time. A wrong answer ends its socket with an error. */
export class Line implements MessageListener {
  readonly socket: Socket;
  /** When the running request was due. */
  due = 0;
  /** Called once when the line is open, and then after each answer. */
  onReady: (line: Line) => void = () => {};
  readonly #scenario: Scenario;
  readonly #scanner = new Scanner(this);
  readonly #comparison: Comparison;
  #isTunnel = false;

  constructor(port: number, scenario: Scenario) {
    this.#scenario = scenario;
    this.#comparison = new Comparison(scenario.delivered ?? scenario.answer.body);
    const onread = { buffer: LANDING, callback: (length: number) => this.#read(length) };
    this.socket = connect({ host: '127.0.0.1', port, noDelay: true, onread });
    this.socket.on('end', () => this.#fail('The gateway closed a connection.'));
    if (scenario.job === 'tunnel') this.socket.write(headOf('GET', scenario.name, ...UPGRADE));
    else this.socket.once('connect', () => this.onReady(this));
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
    const { job } = this.#scenario;
    if (job === 'tunnel' && !this.#isTunnel) this.#isTunnel = true;
    // Undoing gzip would slow the load down, so compressed answers are compared before and after it.
    else if (job !== 'compress' && !this.#comparison.finish()) this.#fail('The gateway changed the body of an answer.');
    if (!this.socket.destroyed) this.onReady(this);
  }

  #fail(message: string): void {
    this.socket.destroy(new Error(message));
  }
}
