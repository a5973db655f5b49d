import type { SocketListener, SocketReader } from '../../../http1/socket-reader.ts';

/** As much of the preface of HTTP/2 as no request of HTTP/1.1 begins with (RFC 9113, 3.4). */
const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n');

/** Stands before the listener of a new socket until the first bytes have told which version its client speaks. */
export class PrefaceWatch implements SocketListener {
  readonly expectsBody = false;
  readonly #reader: SocketReader;
  readonly #http1: SocketListener;
  readonly #found: () => void;
  #seen = Buffer.alloc(0);

  /** @param found - Called if it is HTTP/2, once the socket has its bytes back. */
  constructor(reader: SocketReader, found: () => void) {
    this.#reader = reader;
    this.#http1 = reader.listener;
    this.#found = found;
  }

  received(bytes: Buffer, length: number): void {
    const seen = Buffer.concat([this.#seen, bytes.subarray(0, length)]);
    const compared = Math.min(seen.length, PREFACE.length);
    const matches = seen.compare(PREFACE, 0, compared, 0, compared) === 0;
    this.#seen = seen;
    if (matches && compared < PREFACE.length) return;
    this.#reader.listener = this.#http1;
    if (!matches) return this.#http1.received(seen, seen.length);
    this.#reader.socket.pause().removeAllListeners('data').unshift(seen);
    this.#found();
  }

  ended(): void {
    this.#http1.ended();
  }

  closed(error: Error | undefined): void {
    this.#http1.closed(error);
  }

  crash(error: unknown): void {
    this.#http1.crash(error);
  }
}
