import type { Http2Stream } from 'node:http2';
import { type Containable, contained } from '../base/contain.ts';
import { chargeTurn, SMALL_BODY } from '../base/turn.ts';
import type { Channel } from '../stream/channel.ts';
import { Pipe } from '../stream/pipe.ts';
import { headOfFields, sendHead } from './heads.ts';

/** About how many bytes Node frames, encrypts and sends in a millisecond. It does so at the end of the turn. */
const BYTES_PER_MS = 1 << 20;

/** Who has a body written to a stream, and hears how that goes. */
export interface StreamBodyOwner {
  /** Asked once, before the first bytes, or alone if they are late. A request's head has gone with its stream. */
  writeHead?(isEmpty: boolean): void;
  /** Bytes have left for the network. */
  bodyProgressed(): void;
  /** The last byte has been handed to the stream, where it may still wait. */
  bodyWritten(): void;
  /** The stream has not been ended. It is the owner's to reset. */
  bodyFailed(error: unknown): void;
}

/** Writes a body to a stream of node:http2, and ends that side. Its owner calls `stop` if the stream is reset. */
export class StreamWriter extends Pipe<Http2Stream> {
  readonly #owner: StreamBodyOwner;
  #hasHead: boolean;

  constructor(body: Channel, stream: Http2Stream, owner: StreamBodyOwner) {
    super(body, stream, stream);
    this.#owner = owner;
    this.#hasHead = owner.writeHead === undefined;
  }

  protected override get hasBegun(): boolean {
    return this.#hasHead;
  }

  protected override write(bytes: Buffer, written?: (error?: Error | null) => void): boolean {
    this.#writeHead(false);
    if (this.channel.position > SMALL_BODY) chargeTurn(bytes.length / BYTES_PER_MS);
    return this.sink.write(bytes, (error) => {
      // A reset calls back while the socket may still be sending from these bytes.
      if (error || this.sink.destroyed) return this.stop();
      this.#owner.bodyProgressed();
      written!();
    });
  }

  protected override idle(): void {
    if (!this.#hasHead && this.mayFlushHead()) this.#writeHead(false);
  }

  protected ended(): void {
    this.#writeHead(true);
    if (!this.sink.writableEnded) this.sink.end();
    this.#owner.bodyWritten();
  }

  protected failed(error: unknown): void {
    this.#owner.bodyFailed(error);
  }

  #writeHead(isEmpty: boolean): void {
    if (this.#hasHead) return;
    this.#owner.writeHead!(isEmpty);
    this.#hasHead = true;
  }
}

/** Whether `body` is whole and lies in one piece that needs no lending, so that {@link endWith} can send it. */
export function isOnePiece(body: Channel): boolean {
  const { buffer } = body;
  if (!body.ended || body.closed || body.busy || buffer.length > buffer.pool.smallSize) return false;
  return buffer.frontChunk === undefined && buffer.front(Infinity).length === buffer.length;
}

/** Writes a body that {@link isOnePiece}, if there is any, and ends that side of the stream. */
export function endWith(stream: Http2Stream, body: Channel | undefined): void {
  const bytes = body?.buffer.front(Infinity);
  body?.advance(bytes!.length);
  body?.finish(0);
  if (!stream.writableEnded) stream.end(bytes?.length ? bytes : undefined);
}

/**
 * Calls `sent` when all that was written to a stream has left, whether or not the peer has ended its side. The stream of
 * a HEAD request is finished from the start.
 */
export function whenSent(stream: Http2Stream, sent: () => void): void {
  if (stream.writableFinished) queueMicrotask(sent);
  else stream.once('finish', sent);
}

/** Sends `fields()`, which may be none, after the body of a stream whose head was sent with `waitForTrailers`. */
export function sendTrailersAtEnd(stream: Http2Stream, work: Containable, fields: () => readonly string[]): void {
  const send = (): void => sendHead(headOfFields(fields()), (head) => stream.sendTrailers(head));
  stream.once('wantTrailers', contained(work, send));
}
