import type { Readable, Writable } from 'node:stream';
import { uploadOf } from './body.ts';
import type { Plan } from './plan.ts';

const PATIENCE_MS = 30_000;

/** What a client saw of one request. */
export interface Outcome {
  readonly ending: 'whole' | 'cut' | 'left' | 'hung';
  readonly status: number | undefined;
  readonly coding: string | undefined;
  readonly body: Buffer;
}

/** One request on its way. The first ending counts. */
export class Visit {
  readonly plan: Plan;
  /** The body that it uploads. */
  readonly body: Buffer;
  readonly #resolve: (outcome: Outcome) => void;
  readonly #watchdog = setTimeout(() => this.#leave('hung'), PATIENCE_MS);
  readonly #pieces: Buffer[] = [];
  #status: number | undefined;
  #coding: string | undefined;
  #hangUp: (() => void) | undefined;

  constructor(plan: Plan, resolve: (outcome: Outcome) => void) {
    this.plan = plan;
    this.body = uploadOf(plan);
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

  download(status: number | undefined, coding: string | undefined, source: Readable): void {
    const { client, share, answerSize } = this.plan;
    let size = 0;
    this.#status = status;
    this.#coding = coding;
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
    this.#resolve({ ending, status: this.#status, coding: this.#coding, body: Buffer.concat(this.#pieces.splice(0)) });
  }

  #leave(ending: 'left' | 'hung'): void {
    this.end(ending);
    this.#hangUp?.();
  }
}
