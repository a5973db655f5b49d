/** undici's lowest level, `dispatch`, which makes no stream and no promise for a request. */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { Readable, type Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { createParser } from 'eventsource-parser';
import getRawBody from 'raw-body';
import { type Dispatcher, Pool } from 'undici';
import { listenOn } from '../../shared/child.ts';
import { CONNECTION_WINDOW, http2Server, STREAM_WINDOW } from '../http2.ts';
import { ADDRESS } from '../payloads.ts';
import { type Job, PEEK_SIZE } from '../scenarios.ts';
import { endToEnd, fail, findUsage, found, hasBody, IDLE_TIMEOUT, JSON_LIMIT } from './contender.ts';
import { listenWithNode, type Orders, redact, type Setup } from './contender.ts';

type Controller = Dispatcher.DispatchController;

/** Passes a body on to `res`. A subclass writes the head. */
abstract class BodyRelay<Target extends Writable> implements Dispatcher.DispatchHandler {
  protected readonly res: Target;

  constructor(res: Target) {
    this.res = res;
  }

  onRequestStart(controller: Controller): void {
    const { res } = this;
    if (res.destroyed) return controller.abort(new Error('The client left.'));
    res.on('close', () => res.writableEnded || controller.abort(new Error('The client left.')));
    res.on('drain', () => controller.resume());
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (!this.res.write(chunk)) controller.pause();
  }

  onResponseEnd(_controller: Controller): void;
  onResponseEnd(): void {
    this.res.end();
  }
}

class Relay extends BodyRelay<ServerResponse> {
  onResponseStart(_controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    if (status >= 200) this.res.writeHead(status, endToEnd(headers));
  }

  onResponseError(): void {
    fail(this.res);
  }
}

/** The streams of `node:http2` cost less than its compatibility objects, and so does ending with the last bytes. */
class Http2Relay extends BodyRelay<ServerHttp2Stream> {
  #left = NaN;

  onResponseStart(_controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    if (status < 200) return;
    this.#left = Number(headers['content-length']);
    this.res.respond(Object.assign(endToEnd(headers), { ':status': status }));
  }

  override onResponseData(controller: Controller, chunk: Buffer): void {
    this.#left -= chunk.length;
    if (this.#left === 0) this.res.end(chunk);
    else super.onResponseData(controller, chunk);
  }

  override onResponseEnd(): void {
    if (this.#left !== 0) this.res.end();
  }

  onResponseError(_controller: Controller, error: Error): void {
    this.res.destroy(error);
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
    const body = withoutTenant(Buffer.concat(this.#chunks));
    if (body === undefined) return fail(this.res);
    this.headers['content-length'] = String(body.length);
    this.res.writeHead(this.status, this.headers).end(body);
  }
}

/** What came in one read goes out in one write, since a write for each event would cost more than parsing it. */
abstract class BatchingRelay extends Relay {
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
    const pieces = this.#pending.splice(0);
    super.onResponseData(controller, this.pass(pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces)));
  }

  /** What to send for `bytes`. */
  protected abstract pass(bytes: Buffer): Buffer;
}

class EventRelay extends BatchingRelay {
  readonly #decoder = new StringDecoder();
  readonly #parser = createParser({ onEvent: ({ data }) => findUsage(data) });

  protected pass(bytes: Buffer): Buffer {
    this.#parser.feed(this.#decoder.write(bytes));
    return bytes;
  }
}

/** It writes only the data of an event, which is all that these have. */
class RedactingRelay extends BatchingRelay {
  readonly #decoder = new StringDecoder();
  readonly #parser = createParser({ onEvent: ({ data }) => (this.#text += `data: ${redact(data)}\n\n`) });
  #text = '';

  override onResponseStart(controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    super.onResponseStart(controller, status, withoutLength(headers));
  }

  protected pass(bytes: Buffer): Buffer {
    this.#text = '';
    this.#parser.feed(this.#decoder.write(bytes));
    return Buffer.from(this.#text);
  }
}

/** It works in Latin-1, which keeps every byte and costs least, and holds back a tail that could begin the address. */
class ReplacingRelay extends Relay {
  #tail = '';

  override onResponseStart(controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    super.onResponseStart(controller, status, withoutLength(headers));
  }

  override onResponseData(controller: Controller, chunk: Buffer): void {
    const [from, to] = ADDRESS;
    const text = this.#tail + chunk.toString('latin1');
    let cut = Math.max(0, text.length - from.length + 1);
    while (!from.startsWith(text.slice(cut))) cut++;
    this.#tail = text.slice(cut);
    if (!this.res.write(text.slice(0, cut).replaceAll(from, to), 'latin1')) controller.pause();
  }

  override onResponseEnd(): void {
    this.res.end(this.#tail, 'latin1');
  }
}

const RELAYS: Partial<Record<Job, typeof Relay>> = {
  peek: PeekingRelay,
  rewrite: RewritingRelay,
  events: EventRelay,
  redact: RedactingRelay,
  replace: ReplacingRelay,
};

function withoutLength(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  if (headers['content-length'] === undefined) return headers;
  return Object.fromEntries(Object.entries(headers).filter(([name]) => name !== 'content-length'));
}

function withoutTenant(body: Buffer): Buffer | undefined {
  const orders = parse(body);
  if (orders === undefined) return undefined;
  orders.tenant = undefined;
  return Buffer.from(JSON.stringify(orders));
}

function parse(body: Buffer): Orders | undefined {
  try {
    return JSON.parse(body.toString()) as Orders;
  } catch {
    return undefined;
  }
}

function poolOf({ origin, back }: Setup): Pool {
  // It opens a connection for each request in flight unless it is told to share one.
  const shared = { allowH2: true, connections: 1, pipelining: 100 };
  const windows = { initialWindowSize: STREAM_WINDOW, connectionWindowSize: CONNECTION_WINDOW };
  return new Pool(origin, { keepAliveTimeout: IDLE_TIMEOUT, ...(back === 'h2' && { ...shared, ...windows }) });
}

export function listenerOf(setup: Setup): RequestListener {
  const { job } = setup;
  const pool = poolOf(setup);
  const JobRelay = RELAYS[job] ?? Relay;
  const dispatch = (req: IncomingMessage, res: ServerResponse, body: Buffer | IncomingMessage | null): void => {
    pool.dispatch({ method: req.method!, path: req.url!, headers: endToEnd(req.headers), body }, new JobRelay(res));
  };
  if (job !== 'json' && job !== 'route' && job !== 'edit')
    return (req, res) => dispatch(req, res, hasBody(req) ? req : null);
  return (req, res) => {
    getRawBody(req, { length: req.headers['content-length'], limit: JSON_LIMIT }, (error, body) => {
      if (error) return fail(res, error.status);
      if (job === 'edit') return sendEdited(req, res, body);
      const orders = parse(body);
      if (orders === undefined) return fail(res, 400);
      found(orders.tenant);
      dispatch(req, res, body);
    });
  };

  function sendEdited(req: IncomingMessage, res: ServerResponse, body: Buffer): void {
    const edited = withoutTenant(body);
    if (edited === undefined) return fail(res, 400);
    req.headers['content-length'] = String(edited.length);
    dispatch(req, res, edited);
  }
}

/** undici destroys a body that it has sent, which would take the stream's answer with it. */
function bodyOf(stream: ServerHttp2Stream): Readable {
  const body = new Readable({ read: () => stream.resume() });
  stream.on('data', (bytes) => body.push(bytes) || stream.pause()).on('end', () => body.push(null));
  return body;
}

export function listen(setup: Setup): Promise<number> {
  if (setup.front !== 'h2') return listenWithNode(listenerOf(setup), setup);
  const pool = poolOf(setup);
  const server = http2Server(setup.credentials).on('stream', (stream, head) => {
    const body = stream.endAfterHeaders ? null : bodyOf(stream);
    const request = { method: head[':method']!, path: head[':path']!, headers: endToEnd(head), body };
    pool.dispatch(request, new Http2Relay(stream.on('error', () => {})));
  });
  return listenOn(server);
}
