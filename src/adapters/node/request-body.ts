import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import type { Readable } from 'node:stream';
import { show } from '../../base/arguments.ts';
import type { ChunkPool } from '../../buffer/chunk-pool.ts';
import { IllegalStateError, WebApplicationError } from '../../base/errors.ts';
import { sameName } from '../../headers/header-map.ts';
import { Channel } from '../../stream/channel.ts';
import { ReadableSource } from '../../stream/sources.ts';
import type { NodeRequest } from './closing.ts';
import { droppedAtAnswer, UnreadUpload } from './unread-upload.ts';

/** The length of the body by its framing, or -1 where only its end will tell. */
export function uploadLength(req: NodeRequest): number {
  const { headers } = req;
  if (headers['transfer-encoding'] !== undefined) return -1;
  if (headers['content-length'] !== undefined) return Number(headers['content-length']);
  if ('stream' in req) return req.stream.endAfterHeaders ? 0 : -1;
  // A mock, such as that of fastify.inject(), was never parsed, and gives a stream no framing.
  return req.complete === undefined && headers['content-type'] !== undefined ? -1 : 0;
}

/** The body of `req`, if it has one. `res` gets any `100 Continue` that is due. */
export function bodyOf(req: NodeRequest, pool: ChunkPool, res: object | undefined): Channel | undefined {
  const length = uploadLength(req);
  if (length === 0) return undefined;
  const channel = Channel.empty(pool);
  const coding = req.headers['transfer-encoding'];
  if (req.readableDidRead || (req.readableFlowing !== null && !takeOver(req))) channel.fail(takenByMiddleware());
  else if (coding !== undefined && !sameName(coding, 'chunked')) {
    const message = `Transfer-Encoding ${show(coding)} is not supported, only chunked.`;
    channel.fail(new WebApplicationError(501, message, { code: 'ERR_UNSUPPORTED_ENCODING' }));
  } else new UploadSource(req, channel, res).start();
  if (res === undefined && channel.open) UnreadUpload.of(req).reader = channel;
  if (length > 0) channel.declare(length);

  return channel;
}

/** Takes the body from an earlier Request of `req`, unless that is reading it. Left unread, it would pause both. */
function takeOver(req: NodeRequest): boolean {
  const unread = UnreadUpload.of(req);
  if (unread.reader?.busy) return false;
  const message = 'A later Request for the same req has taken the body over. Make one, and pass it on.';
  unread.reader?.fail(new IllegalStateError('ERR_ENTITY_CONSUMED', message));
  unread.reader = undefined;
  return true;
}

function takenByMiddleware(): IllegalStateError {
  return new IllegalStateError(
    'ERR_ENTITY_CONSUMED',
    "The request's body was already taken, most likely by a body parser such as express.json(). " +
      'Put this route before the parser, or use the value that the parser made.',
  );
}

/** The body of a request. Unlike other Readables it is never destroyed, which would take the connection with it. */
class UploadSource extends ReadableSource<Readable & NodeRequest> {
  #res: object | undefined;

  constructor(req: NodeRequest, channel: Channel, res: object | undefined) {
    super(req, channel);
    this.#res = req.headers.expect === undefined ? undefined : res;
  }

  /** HTTP/2 may announce a body and send none. */
  override get firstByteWait(): number | undefined {
    const { headers } = this.readable;
    return headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined ? 0 : undefined;
  }

  override resume(): void {
    // A listener of 'checkContinue' invites the body only once it is wanted.
    if (this.#res !== undefined) invite(this.#res as ServerResponse | Http2ServerResponse);
    this.#res = undefined;
    super.resume();
  }

  override cancel(): void {
    UnreadUpload.of(this.readable).discard();
  }

  /** A request of HTTP/2 says `'close'` with its stream, though it may still hold the last bytes of a whole upload. */
  protected override closed(): void {
    const { readable } = this;
    const isWhole = 'stream' in readable && readable.stream.readableEnded && !UnreadUpload.isReset(readable);
    if (!isWhole || readable.destroyed) super.closed();
  }

  protected override ended(): void {
    const { readable, channel } = this;
    if (!channel.open) return;
    if ('stream' in readable && UnreadUpload.isReset(readable)) channel.fail(new Error('The client reset the stream.'));
    // A body that was dropped ends its Readable as if it were whole.
    else if (UnreadUpload.isDiscarded(readable) || readable.listenerCount('data') === 0)
      channel.fail(droppedAtAnswer());
    else channel.end();
  }
}

/** Sends the `100 Continue` that the client of `res` waits for, if it does. */
export function invite(res: ServerResponse | Http2ServerResponse): void {
  if (owesContinue(res)) res.writeContinue();
}

function owesContinue(res: ServerResponse | Http2ServerResponse): boolean {
  const { headers, httpVersion } = res.req;
  // HTTP/1.0 has no interim answers (RFC 9110, 10.1.1).
  if (res.headersSent || httpVersion === '1.0' || !/\b100-continue\b/i.test(headers.expect ?? '')) return false;
  // No public property of node:http says whether it has sent one.
  return 'stream' in res ? !res.stream.sentInfoHeaders?.length : '_sent100' in res && res._sent100 === false;
}
