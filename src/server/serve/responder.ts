import type { Socket } from 'node:net';
import { type Containable, contained } from '../../base/contain.ts';
import { ProcessingError, type WebApplicationError } from '../../base/errors.ts';
import { HeaderMap } from '../../headers/header-map.ts';
import { type BodyOwner, BodyWriter, type FramedHead, writeWhole } from '../../http1/body-writer.ts';
import type { RequestHead } from '../../http1/request-head.ts';
import { afterWrites } from '../../http1/socket.ts';
import type { TunnelEnd } from '../../http1/tunnel.ts';
import { type QueuedWriter, queueWrite } from '../../http1/write-queue.ts';
import type { Channel } from '../../stream/channel.ts';
import type { Peer } from '../peer.ts';
import { mayWantUpload, type OutgoingResponse, type Responder, type ResponderListener } from '../responder.ts';
import { formatResponseHead, formatSwitch, type OutgoingResponseHead } from './response-head.ts';

/** The connection that a response goes out on. */
export interface ResponderOwner extends Containable {
  readonly socket: Socket;
  readonly peer: Peer;
  /** The lines that offer the connection for another request, unless this one must be its last. */
  readonly keepAlive: string | undefined;
  /** The `100 Continue` that the client waits for, if any, which is the caller's to write. */
  takeInvitation(): string;
  /** The whole response has left for the network. */
  answered(closes: boolean): void;
  /** Gives the socket to a tunnel. `over` is called when that has ended, and before the connection lets go of the request. */
  switchProtocols(upstream: TunnelEnd, over: (client: TunnelEnd) => void): void;
  destroy(): void;
}

/** Writes the response to one request of {@link serve} to its socket. */
export class SocketResponder implements Responder, BodyOwner, QueuedWriter {
  sent: 'nothing' | 'part' | 'all' = 'nothing';
  hasLeft = false;
  fault: WebApplicationError | undefined;
  readonly #owner: ResponderOwner;
  readonly #request: RequestHead;
  #listener!: ResponderListener;
  #response: OutgoingResponse | undefined;
  #head: OutgoingResponseHead | undefined;
  #writer: BodyWriter | undefined;
  #isQueued = false;
  #isOut = false;

  constructor(owner: ResponderOwner, request: RequestHead) {
    this.#owner = owner;
    this.#request = request;
  }

  get isHead(): boolean {
    return this.#request.method === 'HEAD';
  }

  get offersTunnel(): boolean {
    return this.#request.upgrades;
  }

  get peer(): Peer {
    return this.#owner.peer;
  }

  get connection(): Socket {
    return this.#owner.socket;
  }

  /** Whether the application has answered, and the answer depends on nothing that is still to come. */
  get isInMemory(): boolean {
    if (this.#response === undefined) return false;
    const { wire, body } = this.#response;
    return (wire.uncompressed ?? body)?.ended ?? true;
  }

  /** Whether the client would take an orderly end of the connection for the end of an unfinished body. */
  get needsReset(): boolean {
    return !this.#isOut && this.#head?.endsWithConnection === true;
  }

  requestHeader(name: string): string | undefined {
    return HeaderMap.ofLines(this.#request.lines).get(name);
  }

  listen(listener: ResponderListener): void {
    this.#listener = listener;
  }

  write(response: OutgoingResponse): void {
    this.#response = response;
    if (response.tunnel !== undefined) return this.#openTunnel(response, response.tunnel);
    // A body that is still arriving would have to be paused meanwhile.
    if (response.body?.open) return this.#start(response.body);
    this.#isQueued = true;
    queueWrite(this);
  }

  writeQueued(): void {
    if (!this.#isQueued) return;
    this.#isQueued = false;
    try {
      this.#start(this.#response!.body);
    } catch (error) {
      this.bodyFailed(error);
    }
  }

  stop(): void {
    this.#isQueued = false;
    // The callbacks of one that has written everything give its chunks back.
    if (this.#writer?.isRunning) this.#writer.stop();
    this.#writer = undefined;
  }

  crash(error: unknown): void {
    this.#owner.crash(error);
  }

  cut(): void {
    this.#owner.destroy();
  }

  /** Says that the connection is gone, or that the server has ended the request because of `fault`. */
  abort(fault: WebApplicationError | undefined): void {
    this.hasLeft = true;
    this.fault = fault;
    this.#listener.close(false);
  }

  // What the writer of the body says.

  frameHead(): FramedHead {
    const response = this.#response!;
    const invitation = this.#request.expectsContinue && mayWantUpload(response) ? this.#owner.takeInvitation() : '';
    const head = formatResponseHead(response, this.#request, this.#owner.keepAlive);
    this.#head = head;
    this.sent = 'part';
    return invitation === '' ? head : { ...head, text: invitation + head.text };
  }

  bodyWritten(): void {
    const { socket } = this.#owner;
    this.sent = 'all';
    if (socket.writableLength === 0) this.#flushed(socket.errored);
    else afterWrites(socket, this.#onFlush());
  }

  bodyFailed(error: unknown): void {
    this.#listener.fail(error);
  }

  writeFailed(): void {
    this.#owner.destroy();
  }

  #start(body: Channel | undefined): void {
    const { socket } = this.#owner;
    // A write to TLS never ends at once, and a second write to learn when it has would cost as much again.
    const sent = this.peer.tls === undefined ? undefined : this.#onFlush();
    if (writeWhole(body, socket, this, sent)) {
      this.sent = 'all';
      if (sent === undefined) this.bodyWritten();
      return;
    }
    this.#writer = new BodyWriter(body!, socket, this);
    this.#writer.start();
  }

  #openTunnel(response: OutgoingResponse, upstream: TunnelEnd): void {
    this.sent = 'part';
    this.#owner.socket.write(formatSwitch(response), 'latin1');
    this.#owner.switchProtocols(upstream, (client) => {
      const cause = upstream.failure;
      if (cause === undefined) return this.#listener.close(client.failure === undefined);
      const message = `The upstream's side of a tunnel broke off: ${cause.message}`;
      this.#listener.fail(new ProcessingError('ERR_ENTITY_TRUNCATED', message, { cause }));
    });
  }

  #onFlush(): (error?: Error | null) => void {
    return contained(this, (error) => this.#flushed(error));
  }

  #flushed(error: Error | null | undefined): void {
    // The connection hears of a failure from its socket.
    if (error || this.hasLeft || this.#owner.socket.destroyed) return;
    this.#isOut = true;
    this.#owner.answered(this.#head!.closes);
    this.#listener.close(true);
  }
}
