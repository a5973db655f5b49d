/** undici's lowest level, `dispatch`, which makes no stream and no promise for a request. */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { StringDecoder } from 'node:string_decoder';
import { createParser } from 'eventsource-parser';
import getRawBody from 'raw-body';
import { type Dispatcher, Pool } from 'undici';
import { type Job, PEEK_SIZE } from '../scenarios.ts';
import { endToEnd, fail, findUsage, found, hasBody, IDLE_TIMEOUT, JSON_LIMIT } from './contender.ts';
import { listenWithNode, type Orders } from './contender.ts';

type Controller = Dispatcher.DispatchController;

class Relay implements Dispatcher.DispatchHandler {
  protected readonly res: ServerResponse;

  constructor(res: ServerResponse) {
    this.res = res;
  }

  onRequestStart(controller: Controller): void {
    const { res } = this;
    if (res.destroyed) return controller.abort(new Error('The client left.'));
    res.on('close', () => res.writableEnded || controller.abort(new Error('The client left.')));
    res.on('drain', () => controller.resume());
  }

  onResponseStart(_controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    if (status >= 200) this.res.writeHead(status, endToEnd(headers));
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (!this.res.write(chunk)) controller.pause();
  }

  onResponseEnd(_controller: Controller): void;
  onResponseEnd(): void {
    this.res.end();
  }

  onResponseError(): void {
    fail(this.res);
  }
}

/** Holds the head back, and the body with it, until a subclass has seen enough. */
class HoldingRelay extends Relay {
  protected status = 0;
  protected headers: IncomingHttpHeaders = {};

  override onResponseStart(_controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    this.status = status;
    this.headers = endToEnd(headers);
  }
}

class PeekingRelay extends HoldingRelay {
  #first: Buffer | undefined;

  override onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.res.headersSent) return super.onResponseData(controller, chunk);
    this.#first = this.#first ? Buffer.concat([this.#first, chunk]) : chunk;
    if (this.#first.length >= PEEK_SIZE) this.#release(controller);
  }

  override onResponseEnd(controller: Controller): void {
    if (!this.res.headersSent) this.#release(controller);
    super.onResponseEnd(controller);
  }

  #release(controller: Controller): void {
    found(this.#first?.toString('hex', 0, PEEK_SIZE));
    this.res.writeHead(this.status, this.headers);
    if (this.#first) super.onResponseData(controller, this.#first);
  }
}

class RewritingRelay extends HoldingRelay {
  readonly #chunks: Buffer[] = [];

  override onResponseData(_controller: Controller, chunk: Buffer): void {
    this.#chunks.push(chunk);
  }

  override onResponseEnd(): void {
    const orders = parse(Buffer.concat(this.#chunks));
    if (orders === undefined) return fail(this.res);
    orders.tenant = undefined;
    const body = Buffer.from(JSON.stringify(orders));
    this.headers['content-length'] = String(body.length);
    this.res.writeHead(this.status, this.headers).end(body);
  }
}

/** Events that came in one read go out in one write, since a write for each would cost more than parsing them. */
class EventRelay extends Relay {
  readonly #decoder = new StringDecoder();
  readonly #parser = createParser({ onEvent: ({ data }) => findUsage(data) });
  readonly #pending: Buffer[] = [];

  override onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.#pending.push(chunk) === 1) process.nextTick(() => this.#flush(controller));
  }

  override onResponseEnd(controller: Controller): void {
    this.#flush(controller);
    super.onResponseEnd(controller);
  }

  #flush(controller: Controller): void {
    if (this.#pending.length === 0) return;
    const bytes = Buffer.concat(this.#pending.splice(0));
    this.#parser.feed(this.#decoder.write(bytes));
    super.onResponseData(controller, bytes);
  }
}

const RELAYS: Partial<Record<Job, typeof Relay>> = { peek: PeekingRelay, rewrite: RewritingRelay, events: EventRelay };

function parse(body: Buffer): Orders | undefined {
  try {
    return JSON.parse(body.toString()) as Orders;
  } catch {
    return undefined;
  }
}

export function listenerOf(job: Job, origin: URL): RequestListener {
  const pool = new Pool(origin, { keepAliveTimeout: IDLE_TIMEOUT });
  const JobRelay = RELAYS[job] ?? Relay;
  const dispatch = (req: IncomingMessage, res: ServerResponse, body: Buffer | IncomingMessage | null): void => {
    pool.dispatch({ method: req.method!, path: req.url!, headers: endToEnd(req.headers), body }, new JobRelay(res));
  };
  if (job !== 'json' && job !== 'route') return (req, res) => dispatch(req, res, hasBody(req) ? req : null);
  return (req, res) => {
    getRawBody(req, { length: req.headers['content-length'], limit: JSON_LIMIT }, (error, body) => {
      if (error) return fail(res, error.status);
      const orders = parse(body);
      if (orders === undefined) return fail(res, 400);
      found(orders.tenant);
      dispatch(req, res, body);
    });
  };
}

export function listen(job: Job, origin: URL, path?: string): Promise<number> {
  return listenWithNode(listenerOf(job, origin), path);
}
