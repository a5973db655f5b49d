import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest, ServerHttp2Stream } from 'node:http2';
import type { Readable } from 'node:stream';
import { IllegalStateError } from '../../base/errors.ts';
import { GRACE_MS, LINGER_MS, MAX_DISCARDED } from '../../server/lingering.ts';
import type { Channel } from '../../stream/channel.ts';
import { watchClose } from '../../base/watchers.ts';
import { whenSent } from '../../http2/stream-writer.ts';
import { carrierOf, type NodeRequest } from './closing.ts';

const unreadUploads = new WeakMap<NodeRequest, UnreadUpload>();

/** What a reader meets that comes for an upload too late. */
export function droppedAtAnswer(): IllegalStateError {
  return new IllegalStateError(
    'ERR_ENTITY_CLOSED',
    "The request's body was dropped when its answer ended. Read or buffer it before you answer.",
  );
}

/**
 * The rest of an upload that is answered before it has ended.
 *
 * It is read and dropped, within bounds, and a closing connection is only half closed until then.
 */
export class UnreadUpload {
  /** What the upload is read through, where nothing is sure to close that after the answer. */
  reader: Channel | undefined;
  readonly #request: NodeRequest;
  /** The bytes that may still be dropped, once dropping has begun. */
  #allowance: number | undefined;
  #answered = false;
  #reset = false;
  #timer: NodeJS.Timeout | undefined;

  private constructor(request: NodeRequest) {
    this.#request = request;
  }

  static of(request: NodeRequest): UnreadUpload {
    let unread = unreadUploads.get(request);
    if (unread === undefined) unreadUploads.set(request, (unread = new UnreadUpload(request)));
    return unread;
  }

  static isDiscarded(request: NodeRequest): boolean {
    const unread = unreadUploads.get(request);
    return unread !== undefined && unread.#allowance !== undefined;
  }

  /** Whether an HTTP/2 upload was reset, which ends its Readable as if it were whole. */
  static isReset(request: Http2ServerRequest): boolean {
    const unread = unreadUploads.get(request);
    return request.aborted || Boolean(request.stream.rstCode) || (unread !== undefined && unread.#reset);
  }

  /** Nobody will read the rest. */
  discard(): void {
    if (this.#allowance !== undefined) return;
    this.#allowance = MAX_DISCARDED;
    const upload: Readable = this.#request;
    upload.removeAllListeners('data').on('data', (piece: Buffer) => {
      if ((this.#allowance! -= piece.length) >= 0) return;
      upload.pause();
      this.#arm();
    });
    const disarm = (): void => clearTimeout(this.#timer);
    upload.once('end', disarm).once('close', disarm).resume();
    // node:http drops a request that nothing has read when its answer ends, and does so with no bound.
    while (upload.read() !== null);
    this.#arm();
  }

  /** An answer is about to be written to `response`. */
  precede(response: NodeJS.EventEmitter): void {
    const request = this.#request;
    const answered = (): void => {
      if (request.complete) return;
      this.#answered = true;
      if (!('stream' in request)) this.#linger(request);
      const { reader } = this;
      // A tap keeps the channel busy even while it asks for nothing.
      const isRead = reader !== undefined && ((reader.busy && reader.mark > 0) || reader.position > 0);
      const isWanted = reader ? isRead : request.readableDidRead || request.readableFlowing;
      if (!isWanted) {
        reader?.abort(droppedAtAnswer());
        this.discard();
      }
      this.#arm();
    };
    if (!('stream' in request)) return void response.prependOnceListener('finish', answered);
    this.#watchEnd(request.stream);
    whenSent(request.stream, answered);
  }

  /** After the answer, all that tells a reset with no error code from END_STREAM is that the stream closes first. */
  #watchEnd(stream: ServerHttp2Stream): void {
    if (stream.state.remoteClose) return;
    const push = stream.push.bind(stream);
    stream.push = (piece: unknown) => {
      if (piece === null) {
        this.#reset = stream.closed;
        stream.push = push;
      }
      return push(piece);
    };
  }

  #linger(request: IncomingMessage): void {
    const { socket } = request;
    // node:http has forgotten the request by now, and would not tell its reader that the client has left.
    const unwatch = watchClose(socket, () => request.complete || request.destroy());
    // The server's keepAliveTimeout runs from the answer on, and ends the upload unless the request listens for it.
    request.on('timeout', () => {});
    const destroySoon = socket.destroySoon?.bind(socket);
    socket.destroySoon = () => void socket.end();
    request.once('end', () => {
      unwatch();
      Reflect.deleteProperty(socket, 'destroySoon');
      if (socket.writableEnded) destroySoon?.();
    });
  }

  #arm(): void {
    const request = this.#request;
    if (!this.#answered || this.#allowance === undefined || request.readableEnded || request.destroyed) return;
    clearTimeout(this.#timer);
    // For HTTP/2 that is a reset with no error code, which keeps the answer valid (RFC 9113, 8.1). A mock may lack it.
    this.#timer = setTimeout(() => carrierOf(request).destroy?.(), this.#allowance < 0 ? GRACE_MS : LINGER_MS).unref();
  }
}
