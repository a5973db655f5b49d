import type { Writable } from 'node:stream';
import { connectionOf, hasLeft, watchClose, whenSent } from '../adapters/node/closing.ts';
import { Leftover } from '../adapters/node/unread-upload.ts';
import { uploadLength } from '../adapters/node/from-request.ts';
import { show } from '../arguments.ts';
import { IllegalStateError, WebApplicationError } from '../errors.ts';
import { endToEndFields } from '../headers/hop-by-hop.ts';
import type { MediaType } from '../headers/media-type.ts';
import { allowsEntity, Response } from '../message/response.ts';
import type { Settings } from '../message/settings.ts';
import { lengthToSend, toWire, type Wire } from '../message/writing.ts';
import type { Channel } from '../stream/channel.ts';
import { wireOf } from '../stream/lending.ts';
import { Pipe } from '../stream/pipe.ts';
import { decodeQueued } from '../stream/waiting.ts';
import { cutOff, flushHead, type NodeResponse, writeHead } from '../adapters/node/response.ts';
import { problemOf } from './problems.ts';

/**
 * Up to this many bytes leave faster as Latin-1 text joined to the head: Node then makes one plain write from its
 * stack, and allocates nothing.
 */
const MAX_JOINED = 12 * 1024;

/** How responses are written. */
export interface Policy {
  readonly settings: Settings;
  readonly produces: readonly MediaType[] | undefined;
}

/** Who hears how a delivery went. */
export interface Sender {
  report(error: unknown): void;
  /** The answer is out, or the client has left. Called once. */
  closed(answered: boolean): void;
}

/**
 * Writes one answer to a Node response, and closes it afterwards.
 *
 * The head goes out with the first bytes, so a failure until then is still answered: by a mapper, then by problem
 * details, then by a plain 500. After that the connection is cut.
 */
export class Delivery {
  readonly #res: NodeResponse;
  readonly #policy: Policy;
  readonly #sender: Sender;
  #response: Response | undefined;
  #wire: Wire | undefined;
  #pipe: BodyPipe | undefined;
  #failures = 0;
  /** Not the response's `writableEnded`, which a reset of an HTTP/2 stream sets too. */
  #ended = false;
  #closed = false;
  #unwatch: (() => void) | undefined;

  constructor(res: NodeResponse, policy: Policy, sender: Sender) {
    this.#res = res;
    this.#policy = policy;
    this.#sender = sender;
    const close = (): void => this.#close();
    res.on('close', close);
    if (res.destroyed || hasLeft(res.req)) queueMicrotask(close);
    // A pipelined response that waits its turn has no socket to hear from, and one of HTTP/2 misses some resets.
    else if (res.socket === null || 'stream' in res) this.#unwatch = watchClose(connectionOf(res.req), close);
    // It is the server that closes a finished response, and a serverless adapter or a mock has none.
    else if (!(res.socket as { server?: unknown } | undefined)?.server) res.on('finish', close);
  }

  /** Starts to write `response`. What fails at once is thrown, with nothing written; the rest goes to {@link fail}. */
  start(response: Response): void {
    if (this.#closed) return response.close();
    this.#response = response;
    const { buffering } = response.entity;
    if (buffering !== undefined) return this.#after(buffering, () => this.start(response));

    if (this.#res.headersSent)
      throw new IllegalStateError('ERR_ENTITY_CLOSED', 'This request has already been answered.');
    if (response.status < 200) {
      throw new RangeError(`Status ${response.status} is interim, and cannot end an exchange.`);
    }
    const { entity, headers, built } = response;
    const { settings, produces } = this.#policy;
    const insist = this.#failures > 0;
    if (!allowsEntity(response.status)) {
      entity.checkUsable();
      return this.#write({ headers, body: undefined, ready: undefined });
    }
    const accept = built && this.#res.req.headers.accept;
    const wire = toWire(entity, headers, built, settings, { accept, produces: insist ? undefined : produces, insist });
    this.#wire = wire;
    if (wire.ready === undefined) this.#write(wire);
    else this.#after(wire.ready, () => this.#write(wire));
  }

  /** Answers with `error` if that is still possible, and cuts the connection if not. */
  fail(error: unknown): void {
    const res = this.#res;
    const hasClient = !this.#closed && !hasLeft(res.req);
    const isLeaving = error instanceof WebApplicationError && error.code === 'ERR_CLIENT_GONE';
    if (hasClient || !isLeaving) this.#sender.report(error);
    // An answer that something else has given stands.
    if (!hasClient || (res.headersSent && res.writableEnded)) return;
    if (res.headersSent || this.#failures === 2) return cutOff(res, (this.#wire?.body?.declaredLength ?? -1) >= 0);
    this.#release();
    try {
      this.start(++this.#failures === 1 ? this.#answerTo(error) : problemOf(undefined));
    } catch (another) {
      this.fail(another);
    }
  }

  /** Writes the head unless that is done. */
  writeHead(): void {
    const res = this.#res;
    if (res.headersSent) return;
    const { req } = res;
    const { status, givenReason } = this.#response!;
    const wire = this.#wire!;
    const length = lengthToSend(status, wire, req.method === 'HEAD');
    if (!req.complete && uploadLength(req) !== 0) Leftover.of(req).precede(res);
    writeHead(res, status, givenReason, endToEndFields(wire.headers), length);
  }

  /** Ends the answer as a whole one. */
  end(): void {
    const res = this.#res;
    this.writeHead();
    this.#ended = true;
    res.end();
    if ('stream' in res) whenSent(res.stream, () => this.#close());
  }

  #write(wire: Wire): void {
    const res = this.#res;
    const { body } = (this.#wire = wire);
    body?.checkHealthy();
    if (body === undefined || res.req.method === 'HEAD') return this.end();
    const socket = body.ended && body.buffer.length <= MAX_JOINED ? wireOf(res) : undefined;
    if (socket === undefined) return (this.#pipe = new BodyPipe(body, res, this)).start();

    this.writeHead();
    // Uncorked before the end, whose empty write would otherwise join this one and make it a vectored write.
    socket.cork();
    (res as Writable).write(decodeQueued(body, latin1), 'latin1');
    socket.uncork();
    this.end();
  }

  #answerTo(error: unknown): Response {
    const mapper = this.#policy.settings.providers.mapperFor(error);
    if (mapper === undefined) return problemOf(error);
    const response = mapper.toResponse(error);
    if (response instanceof Response) return response;
    // An async mapper is refused, but its rejection must not end the process.
    Promise.resolve(response).catch((another: unknown) => this.#sender.report(another));
    throw new TypeError(`An exception mapper must return a Response, not ${show(response)}.`, { cause: error });
  }

  #after(promise: Promise<unknown>, next: () => void): void {
    promise.then(() => this.#closed || next()).catch((error: unknown) => this.fail(error));
  }

  #close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#unwatch?.();
    this.#pipe?.stop();
    this.#sender.closed(this.#ended);
    this.#release();
  }

  #release(): void {
    this.#pipe?.stop();
    this.#wire?.body?.close();
    this.#response?.close();
    this.#pipe = this.#wire = this.#response = undefined;
  }
}

function latin1(bytes: Buffer): string {
  return bytes.toString('latin1');
}

class BodyPipe extends Pipe<Writable & NodeResponse> {
  readonly #delivery: Delivery;

  constructor(channel: Channel, res: NodeResponse, delivery: Delivery) {
    super(channel, res);
    this.#delivery = delivery;
  }

  protected override write(bytes: Buffer, written?: (error?: Error | null) => void): boolean {
    this.#delivery.writeHead();
    return super.write(bytes, written);
  }

  protected override idle(): void {
    const res: NodeResponse & { flush?: () => void } = this.sink;
    // The head of an empty body is a whole answer, so it waits until the source has really ended.
    if (!res.headersSent && this.channel.declaredLength !== 0) {
      this.#delivery.writeHead();
      flushHead(res);
    }
    // Compression middleware holds an event back until it is told.
    if (this.channel.declaredLength < 0) res.flush?.();
  }

  protected ended(): void {
    this.#delivery.end();
  }

  protected failed(error: unknown): void {
    this.#delivery.fail(error);
  }
}
