import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import type { Readable } from 'node:stream';
import { show } from '../../arguments.ts';
import { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { IllegalStateError, WebApplicationError } from '../../errors.ts';
import { HeaderMap, sameName } from '../../headers/header-map.ts';
import { Entity } from '../../message/entity.ts';
import { clientGone, type Downstream, type UpstreamRequest } from '../../message/downstream.ts';
import { Request, splitAbsoluteTarget } from '../../message/request.ts';
import { type MessageOptions, type Settings, settingsOf } from '../../message/settings.ts';
import { Channel } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { ReadableSource } from '../../stream/sources.ts';
import { connectionOf, hasLeft, watchClose } from './closing.ts';
import { droppedAtAnswer, UnreadUpload, type NodeRequest } from './unread-upload.ts';

/**
 * The {@link Request} for a request of `node:http` or `node:http2`, as Express and Fastify also have one. Closing it
 * drops what is left of the body, and leaves the connection open for the answer.
 *
 * @example
 * ```ts
 * app.use(async (req, res) => send(await upstream.forward(fromNodeRequest(req)), res));
 * ```
 */
export function fromNodeRequest(req: NodeRequest, options?: MessageOptions): Request {
  if (!Array.isArray((req as Partial<NodeRequest> | undefined)?.rawHeaders)) {
    throw new TypeError(`fromNodeRequest() takes Node's own request (request.raw in Fastify), not ${show(req)}.`);
  }
  return requestOf(req, settingsOf('request', options), new Caller(req));
}

/** @param res - Given by a caller that closes the request after its answer. It gets any `100 Continue` that is due. */
export function requestOf(req: NodeRequest, settings: Settings, downstream: Downstream, res?: object): Request {
  const headers = 'stream' in req ? http2Headers(req.rawHeaders) : HeaderMap.adopt(req.rawHeaders);
  let url = req.url ?? '/';
  // The application must decide on the same path that an upstream would get.
  const absolute = url.startsWith('/') ? undefined : splitAbsoluteTarget(url);
  if (absolute !== undefined) {
    url = absolute.path;
    headers.set('Host', absolute.host);
  }
  return Request.of(req.method ?? 'GET', url, headers, entityOf(req, settings, res), downstream);
}

/** The length of the body by its framing, or -1 where only its end will tell. */
export function uploadLength(req: NodeRequest): number {
  const { headers } = req;
  if (headers['transfer-encoding'] !== undefined) return -1;
  if (headers['content-length'] !== undefined) return Number(headers['content-length']);
  if ('stream' in req) return req.stream.endAfterHeaders ? 0 : -1;
  // A mock, such as that of fastify.inject(), was never parsed, and gives a stream no framing.
  return req.complete === undefined && headers['content-type'] !== undefined ? -1 : 0;
}

function entityOf(req: NodeRequest, settings: Settings, res: object | undefined): Entity {
  const length = uploadLength(req);
  if (length === 0) return Entity.received(undefined, settings);
  const channel = new Channel(new ChunkBuffer(settings.pool));
  const coding = req.headers['transfer-encoding'];
  if (req.readableDidRead || (req.readableFlowing !== null && !takeOver(req))) channel.fail(takenByMiddleware());
  else if (coding !== undefined && !sameName(coding, 'chunked')) {
    const message = `Transfer-Encoding ${show(coding)} is not supported, only chunked.`;
    channel.fail(new WebApplicationError(501, message, { code: 'ERR_UNSUPPORTED_ENCODING' }));
  } else new UploadSource(req, channel, res).start();
  if (res === undefined && channel.open) UnreadUpload.of(req).reader = channel;
  return Entity.received(EntityStream.over(channel), settings, length < 0 ? undefined : length);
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

/** Drops the pseudo-headers, but for `:authority`, which stands for `Host`. */
function http2Headers(raw: readonly string[]): HeaderMap {
  const fields: string[] = [];
  const cookies: string[] = [];
  let host: string | undefined;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    const value = raw[i + 1]!;
    if (name === ':authority' || name === 'host') host ??= value;
    else if (name === 'cookie') cookies.push(value);
    else if (!name.startsWith(':')) fields.push(name, value);
  }
  if (host !== undefined) fields.unshift('host', host);
  // HTTP/2 may split this header, and HTTP/1.1 may not (RFC 9113, 8.2.3).
  if (cookies.length > 0) fields.push('cookie', cookies.join('; '));
  return HeaderMap.adopt(fields);
}

/** The body of a request. Unlike other Readables it is never destroyed, which would take the connection with it. */
class UploadSource extends ReadableSource<Readable & NodeRequest> {
  #res: object | undefined;

  constructor(req: NodeRequest, channel: Channel, res: object | undefined) {
    super(req, channel);
    this.#res = req.headers.expect === undefined ? undefined : res;
  }

  override resume(): void {
    // A listener of 'checkContinue' invites the body only once it is wanted.
    const res = this.#res as ServerResponse | Http2ServerResponse | undefined;
    this.#res = undefined;
    if (res !== undefined && owesContinue(res)) res.writeContinue();
    super.resume();
  }

  override cancel(): void {
    UnreadUpload.of(this.readable).discard();
  }

  protected override ended(): void {
    const { readable, channel } = this;
    if (!channel.open) return;
    if ('stream' in readable && UnreadUpload.isReset(readable)) channel.fail(new Error('The client reset the stream.'));
    // A body that was dropped ends its Readable as if it were whole.
    else if (UnreadUpload.isDiscarded(readable) || readable.listenerCount('data') === 0) channel.fail(droppedAtAnswer());
    else channel.end();
  }
}

function owesContinue(res: ServerResponse | Http2ServerResponse): boolean {
  const { headers, httpVersion } = res.req;
  // HTTP/1.0 has no interim answers (RFC 9110, 10.1.1).
  if (res.headersSent || httpVersion === '1.0' || !/\b100-continue\b/i.test(headers.expect ?? '')) return false;
  // No public property of node:http says whether it has sent one.
  return 'stream' in res ? !res.stream.sentInfoHeaders?.length : '_sent100' in res && res._sent100 === false;
}

/** The client of a Node request. It watches the connection only while an upstream request runs. */
export class Caller implements Downstream {
  protected readonly req: NodeRequest;
  #watched: Map<UpstreamRequest, () => void> | undefined;

  constructor(req: NodeRequest) {
    this.req = req;
  }

  get address(): string | undefined {
    return this.req.socket.remoteAddress;
  }

  get secure(): boolean {
    return 'encrypted' in this.req.socket;
  }

  follow(upstream: UpstreamRequest): void {
    if (hasLeft(this.req)) throw clientGone();
    // A client may leave once it has its answer and has sent everything. An upload that it has cut fails by itself.
    const left = (): unknown => upstream.outlivesAnswer || upstream.abort(clientGone());
    (this.#watched ??= new Map()).set(upstream, watchClose(connectionOf(this.req), left));
  }

  finished(upstream: UpstreamRequest): void {
    this.#watched?.get(upstream)?.();
    this.#watched?.delete(upstream);
  }
}
