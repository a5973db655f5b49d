import type { X509Certificate } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { WebApplicationError } from '../base/errors.ts';

/** A request to an upstream that is made on behalf of a client's request. */
export interface UpstreamRequest {
  /** Whether it is still sending the request's entity to a server that has accepted it. */
  readonly outlivesAnswer: boolean;
  /** Ends it at once, because the client has left. */
  abort(reason: Error): void;
  /** Releases its answer, because the client's request has been answered. */
  close(): void;
}

/** A client's socket or HTTP/2 session, which emits `'close'`. */
export interface DownstreamConnection extends EventEmitter {
  readonly destroyed: boolean;
}

/** What TLS knows of the client of a request. */
export interface RequestTls {
  /** The name that the client asked for in its handshake (SNI), if any. */
  readonly servername: string | undefined;
  /** Whether the client has shown a certificate that was verified. */
  readonly authorized: boolean;
  /** That certificate. One that was not verified is not given. */
  readonly certificate: X509Certificate | undefined;
}

/** Who is at the other end of a client's connection. It still knows when that has closed. */
export interface DownstreamPeer {
  readonly isSecure: boolean;
  readonly address?: string | undefined;
  readonly tls?: RequestTls | undefined;
  /** Whether it is one of the proxies that `trustProxy` names. */
  readonly isTrusted?: boolean;
}

/** The client that a request came from. */
export interface Downstream {
  readonly peer: DownstreamPeer | undefined;
  readonly clientAddress?: string | undefined;
  /** Absent where the host does not show it. */
  readonly connection?: DownstreamConnection | undefined;
  /** Aborts when the client leaves before its answer is out. It is made when it is first read. */
  readonly signal?: AbortSignal | undefined;
  /** Whether the request is a WebSocket handshake whose connection can become a tunnel. */
  readonly offersTunnel?: boolean;
  /** The host's own object for the request, where that is all that the sender of the answer has of it. */
  readonly hostRequest?: object;
  /** Ties `request` to the client's fate. Throws if nothing may be forwarded, as when the client has left. */
  follow(request: UpstreamRequest): void;
  /** Says that `request` no longer uses a connection. */
  finished(request: UpstreamRequest): void;
}

/** The reason with which work for a client that has left is ended. */
export function clientGone(): WebApplicationError {
  return new WebApplicationError(499, 'The client left before it had its answer.', { code: 'ERR_CLIENT_GONE' });
}
