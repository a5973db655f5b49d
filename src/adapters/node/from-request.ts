import { show } from '../../base/arguments.ts';
import { HeaderMap } from '../../headers/header-map.ts';
import {
  clientGone,
  type Downstream,
  type DownstreamConnection,
  type UpstreamRequest,
} from '../../message/downstream.ts';
import type { Request } from '../../message/request.ts';
import { type MessageOptions, type Settings, settingsOf } from '../../message/settings.ts';
import { fieldsOfHead } from '../../http2/heads.ts';
import type { Peer } from '../../server/peer.ts';
import { hostRefusal, type ReceivedRequest, requestOf } from '../../server/received.ts';
import { watchClose } from '../../base/watchers.ts';
import { failedBody } from '../taken.ts';
import { carrierOf, connectionOf, hasLeft, type NodeRequest, peerOf, whenLeftUnanswered } from './closing.ts';
import { headerCountRefusal } from './refusals.ts';
import { bodyOf } from './request-body.ts';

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
  const settings = settingsOf('request', options);
  const received = receive(req, settings);
  return requestOf(received, settings, new NodeDownstream(req, received.refusal));
}

/** @param res - Given by a caller that closes the request after its answer. It gets any `100 Continue` that is due. */
export function receive(req: NodeRequest, settings: Settings, res?: object): ReceivedRequest {
  const target = req.url ?? '/';
  const headers = HeaderMap.adopt('stream' in req ? fieldsOfHead(req.rawHeaders) : req.rawHeaders);
  const refusal = headerCountRefusal(req) ?? hostRefusal(headers.get('host'), target);
  const body = refusal === undefined ? bodyOf(req, settings.pool, res) : failedBody(refusal, settings.pool);
  return { method: req.method ?? 'GET', target, headers, body, refusal };
}

/** The client of a Node request. It watches the connection only while an upstream request runs. */
class NodeDownstream implements Downstream {
  readonly peer: Peer;
  readonly #req: NodeRequest;
  readonly #refusal: Error | undefined;
  #watched: Map<UpstreamRequest, () => void> | undefined;

  constructor(req: NodeRequest, refusal: Error | undefined) {
    this.peer = peerOf(req);
    this.#refusal = refusal;
    this.#req = req;
  }

  get clientAddress(): string | undefined {
    return this.peer.clientAddress(undefined);
  }

  get connection(): DownstreamConnection | undefined {
    return connectionOf(this.#req);
  }

  get signal(): AbortSignal {
    const aborter = new AbortController();
    whenLeftUnanswered(this.#req, () => aborter.abort(clientGone()));
    return aborter.signal;
  }

  get hostRequest(): object {
    return this.#req;
  }

  follow(upstream: UpstreamRequest): void {
    if (this.#refusal !== undefined) throw this.#refusal;
    if (hasLeft(this.#req)) throw clientGone();
    // A client may leave once it has its answer and has sent everything. An upload that it has cut fails by itself.
    const left = (): unknown => upstream.outlivesAnswer || upstream.abort(clientGone());
    (this.#watched ??= new Map()).set(upstream, watchClose(carrierOf(this.#req), left));
  }

  finished(upstream: UpstreamRequest): void {
    this.#watched?.get(upstream)?.();
    this.#watched?.delete(upstream);
  }
}
