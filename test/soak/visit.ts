import type { IncomingHttpHeaders } from 'node:http';
import type { Readable, Writable } from 'node:stream';
import { sentOf } from './body.ts';
import type { Plan } from './plan.ts';

/** The longest wait for the next piece of an answer. */
const PATIENCE_MS = 60_000;

/** What a client saw of one request. */
export interface Outcome {
  readonly ending: 'whole' | 'cut' | 'left' | 'hung';
  readonly status: number | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly trailers: IncomingHttpHeaders;
}

/** One request on its way. The first ending counts. */
export class Visit {
  readonly plan: Plan;
  /** The body that it uploads. */
  readonly body: Buffer;
  trailers: IncomingHttpHeaders = {};
  readonly #resolve: (outcome: Outcome) => void;
  readonly #watchdog = setTimeout(() => this.#leave('hung'), PATIENCE_MS);
  readonly #pieces: Buffer[] = [];
  #status: number | undefined;
  #headers: IncomingHttpHeaders = {};
  #hangUp: (() => void) | undefined;

  constructor(plan: Plan, resolve: (outcome: Outcome) => void) {
    this.plan = plan;
    this.body = sentOf(plan.request);
    this.#resolve = resolve;
  }

  upload(sink: Writable, finish: () => void, hangUp: () => void): void {
    const { client, share } = this.plan;
    const { body } = this;
    const split = Math.floor(share * body.length);
    const leaveSoon = (): unknown => setTimeout(() => this.#leave('left'), share * 10);
    this.#hangUp = hangUp;
    if (split > 0) sink.write(body.subarray(0, split));
    if (client === 'leaves-in-upload' && body.length > 0) return void leaveSoon();
    if (body.length > 0) sink.write(body.subarray(split));
    finish();
    if (client === 'leaves-at-once') leaveSoon();
  }

  download(status: number | undefined, headers: IncomingHttpHeaders, source: Readable): void {
    const { client, share, answer } = this.plan;
    let size = 0;
    this.#status = status;
    this.#headers = headers;
    source.on('data', (piece: Buffer) => {
      this.#watchdog.refresh();
      this.#pieces.push(piece);
      size += piece.length;
      if (client === 'leaves-in-answer' && size > share * answer.size) this.#leave('left');
      if (client !== 'slow') return;
      source.pause();
      setTimeout(() => source.resume(), 5);
    });
  }

  end(ending: Outcome['ending']): void {
    clearTimeout(this.#watchdog);
    const body = Buffer.concat(this.#pieces.splice(0));
    this.#resolve({ ending, status: this.#status, headers: this.#headers, body, trailers: this.trailers });
  }

  #leave(ending: 'left' | 'hung'): void {
    this.end(ending);
    this.#hangUp?.();
  }
}
