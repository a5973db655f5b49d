import type { Writable } from 'node:stream';
import { contained } from '../../base/contain.ts';
import type { WebApplicationError } from '../../base/errors.ts';
import { endToEndFields } from '../../headers/hop-by-hop.ts';
import { isSmallAndWhole, takeAsText } from '../../http1/body-writer.ts';
import { hasToken } from '../../http1/header-lines.ts';
import { whenSent } from '../../http2/stream-writer.ts';
import type { DownstreamConnection } from '../../message/downstream.ts';
import { lengthToSend } from '../../message/writing.ts';
import type { Peer } from '../../server/peer.ts';
import {
  mayHaveTrailers,
  mayWantUpload,
  type OutgoingResponse,
  type Responder,
  type ResponderListener,
  trailersOf,
} from '../../server/responder.ts';
import type { TrustedProxies } from '../../server/trust.ts';
import type { Channel } from '../../stream/channel.ts';
import { wireOf } from '../../stream/lending.ts';
import { Pipe } from '../../stream/pipe.ts';
import { watchClose } from '../../base/watchers.ts';
import { carrierOf, connectionOf, hasLeft, peerOf } from './closing.ts';
import { timeoutOf } from './refusals.ts';
import { invite, uploadLength } from './request-body.ts';
import { addTrailers, cutOff, flushHead, type NodeResponse, writeHead } from './response.ts';
import { UnreadUpload } from './unread-upload.ts';

/** Answers through a response of `node:http` or `node:http2`, which middleware may have patched or begun. */
export class NodeResponder implements Responder {
  /** A handshake that has not come by the server's `'upgrade'` event cannot get its socket. */
  readonly offersTunnel = false;
  readonly peer: Peer;
  readonly #res: NodeResponse;
  #listener!: ResponderListener;
  #response: OutgoingResponse | undefined;
  #pipe: ResponsePipe | undefined;
  /** Not the response's `writableEnded`, which a reset of an HTTP/2 stream sets too. */
  #ended = false;
  #hasTrailers = false;
  #unwatch: (() => void) | undefined;

  constructor(res: NodeResponse, proxies?: TrustedProxies) {
    this.#res = res;
    this.peer = peerOf(res.req, proxies);
  }

  get isHead(): boolean {
    return this.#res.req.method === 'HEAD';
  }

  get connection(): DownstreamConnection | undefined {
    return connectionOf(this.#res.req);
  }

  get hasLeft(): boolean {
    return hasLeft(this.#res.req);
  }

  get fault(): WebApplicationError | undefined {
    return timeoutOf(this.#res.req);
  }

  get sent(): 'nothing' | 'part' | 'all' {
    if (!this.#res.headersSent) return 'nothing';
    return this.#res.writableEnded ? 'all' : 'part';
  }

  requestHeader(name: string): string | undefined {
    return this.#res.req.headers[name] as string | undefined;
  }

  listen(listener: ResponderListener): void {
    const res = this.#res;
    const close = contained(this, () => this.#close());
    this.#listener = listener;
    res.on('close', close);
    if (res.destroyed || this.hasLeft) queueMicrotask(close);
    // A pipelined response that waits its turn has no socket to hear from, and one of HTTP/2 misses some resets.
    else if (res.socket === null || 'stream' in res) this.#unwatch = watchClose(carrierOf(res.req), close);
    // It is the server that closes a finished response, and a serverless adapter or a mock has none.
    else if (!(res.socket as { server?: unknown } | undefined)?.server) res.on('finish', close);
  }

  write(response: OutgoingResponse): void {
    const res = this.#res;
    const { body } = response;
    this.#response = response;
    if (body === undefined) return this.end();
    const socket = isSmallAndWhole(body) ? wireOf(res) : undefined;
    if (socket === undefined) {
      this.#pipe = new ResponsePipe(body, res, this);
      return this.#pipe.start();
    }
    this.writeHead();
    // Uncorked before the end, whose empty write would otherwise join this one and make it a vectored write.
    socket.cork();
    (res as Writable).write(takeAsText(body), 'latin1');
    socket.uncork();
    this.end();
  }

  stop(): void {
    this.#pipe?.stop();
    this.#pipe = undefined;
  }

  cut(): void {
    cutOff(this.#res, (this.#response?.body?.declaredLength ?? -1) >= 0);
  }

  crash(): void {
    this.cut();
  }

  // What the pipe asks.

  /** Writes the head unless that is done. `isEmpty` says that no byte follows it. */
  writeHead(isEmpty = false): void {
    const res = this.#res;
    if (res.headersSent) return;
    const { req } = res;
    const { status, reason, wire } = this.#response!;
    if (!req.complete && uploadLength(req) !== 0) {
      if (mayWantUpload(this.#response!) && !UnreadUpload.isDiscarded(req)) invite(res);
      UnreadUpload.of(req).precede(res);
    }
    const isHttp2 = 'stream' in res;
    const takesTrailers = (): boolean =>
      isHttp2 || (req.httpVersion !== '1.0' && hasToken(this.requestHeader('te'), 'trailers'));
    this.#hasTrailers = mayHaveTrailers(this.#response!, this.isHead) && takesTrailers();
    const length = lengthToSend(status, wire, this.isHead);
    const keepsLength = !this.#hasTrailers || (isHttp2 && wire.body?.declaredLength === length);
    writeHead(
      res,
      status,
      reason,
      endToEndFields(wire.headers),
      keepsLength ? length : -1,
      isEmpty && !this.#hasTrailers,
    );
  }

  /** Ends the answer as a whole one. */
  end(): void {
    const res = this.#res;
    this.writeHead(true);
    if (this.#hasTrailers) addTrailers(res, trailersOf(this.#response!));
    this.#ended = true;
    res.end();
    if ('stream' in res)
      whenSent(
        res.stream,
        contained(this, () => this.#close()),
      );
  }

  fail(error: unknown): void {
    this.#listener.fail(error);
  }

  #close(): void {
    this.#unwatch?.();
    this.#listener.close(this.#ended);
  }
}

class ResponsePipe extends Pipe<Writable & NodeResponse> {
  readonly #responder: NodeResponder;

  constructor(channel: Channel, res: NodeResponse, responder: NodeResponder) {
    super(channel, res);
    this.#responder = responder;
  }

  protected override get hasBegun(): boolean {
    return this.sink.headersSent;
  }

  protected override write(bytes: Buffer, written?: (error?: Error | null) => void): boolean {
    this.#responder.writeHead();
    return super.write(bytes, written);
  }

  protected override idle(): void {
    const res: NodeResponse & { flush?: () => void } = this.sink;
    if (!res.headersSent && this.mayFlushHead()) {
      this.#responder.writeHead();
      flushHead(res);
    }
    // Compression middleware holds an event back until it is told.
    if (this.channel.declaredLength < 0) res.flush?.();
  }

  protected ended(): void {
    this.#responder.end();
  }

  protected failed(error: unknown): void {
    this.#responder.fail(error);
  }
}
