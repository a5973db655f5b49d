/** undici's lowest level, `dispatch`, which makes no stream and no promise for a request. */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { type Dispatcher, Pool } from 'undici';
import { type Job, PEEK_SIZE, SEEN } from '../scenarios.ts';
import { endToEnd, fail, hasBody, IDLE_TIMEOUT } from './contender.ts';
import { parsing } from './raw-body.ts';

type Controller = Dispatcher.DispatchController;

class Relay implements Dispatcher.DispatchHandler {
  readonly #res: ServerResponse;
  readonly #seen: string | undefined;

  constructor(res: ServerResponse, seen?: string) {
    this.#res = res;
    this.#seen = seen;
  }

  onRequestStart(controller: Controller): void {
    const res = this.#res;
    if (res.destroyed) return controller.abort(new Error('The client left.'));
    res.on('close', () => res.writableEnded || controller.abort(new Error('The client left.')));
    res.on('drain', () => controller.resume());
  }

  onResponseStart(_controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    if (status < 200) return;
    const kept = endToEnd(headers);
    if (this.#seen !== undefined) kept[SEEN] = this.#seen;
    this.#res.writeHead(status, kept);
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (!this.#res.write(chunk)) controller.pause();
  }

  onResponseEnd(_controller: Controller): void;
  onResponseEnd(): void {
    this.#res.end();
  }

  onResponseError(): void {
    fail(this.#res);
  }
}

/** Holds the head back until the first bytes have come. */
class PeekingRelay extends Relay {
  #held: { status: number; headers: IncomingHttpHeaders; first?: Buffer } | undefined;

  override onResponseStart(_controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    this.#held = { status, headers };
  }

  override onResponseData(controller: Controller, chunk: Buffer): void {
    const held = this.#held;
    if (held === undefined) return super.onResponseData(controller, chunk);
    held.first = held.first ? Buffer.concat([held.first, chunk]) : chunk;
    if (held.first.length >= PEEK_SIZE) this.#release(controller);
  }

  override onResponseEnd(controller: Controller): void {
    this.#release(controller);
    super.onResponseEnd(controller);
  }

  #release(controller: Controller): void {
    if (this.#held === undefined) return;
    const { status, headers, first } = this.#held;
    this.#held = undefined;
    headers[SEEN] = first?.toString('hex', 0, PEEK_SIZE) ?? '';
    super.onResponseStart(controller, status, headers);
    if (first) super.onResponseData(controller, first);
  }
}

export function create(job: Job, origin: URL): RequestListener {
  const pool = new Pool(origin, { keepAliveTimeout: IDLE_TIMEOUT });
  const dispatch = (req: IncomingMessage, relay: Relay, body: Buffer | IncomingMessage | null): void => {
    pool.dispatch({ method: req.method!, path: req.url!, headers: endToEnd(req.headers), body }, relay);
  };
  switch (job) {
    case 'forward':
      return (req, res) => dispatch(req, new Relay(res), hasBody(req) ? req : null);
    case 'json':
      return parsing((req, res, body, seen) => dispatch(req, new Relay(res, seen), body));
    case 'peek':
      return (req, res) => dispatch(req, new PeekingRelay(res), hasBody(req) ? req : null);
  }
}
