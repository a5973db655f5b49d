// What a connection knows of the request that it carries, and of the pool that it belongs to.
import type { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { HeaderMap } from '../headers/header-map.ts';
import type { FramedHead } from '../http1/body-writer.ts';
import type { Clock } from '../base/clock.ts';
import type { ResponseHead } from '../http1/response-head.ts';
import type { SocketReader } from '../http1/socket-reader.ts';
import type { DownstreamConnection } from '../message/downstream.ts';
import type { Channel } from '../stream/channel.ts';
import type { Dialer } from './dialer.ts';
import type { Failure } from './failure.ts';
import type { Config } from './options.ts';
import type { OutgoingRequestHead } from './request-head.ts';
import type { Timeouts } from './timeouts.ts';

/** On whose behalf a request is sent: a client's connection for `forward`, or the program itself. */
export type Principal = DownstreamConnection | 'request()';

/** What carries one request: an HTTP/1.1 connection, or a stream of an HTTP/2 one. */
export interface Carrier {
  readonly isUploadingPastAnswer: boolean;
  destroy(failure?: Failure): void;
}

export interface PendingRequest {
  /** Set by the carrier that takes it. */
  connection: Carrier | undefined;
  /** Whether it cannot go over HTTP/2. */
  needsHttp1: boolean;
  readonly timeouts: Timeouts;
  /** Absent for a forwarded request whose client's connection is not known. */
  readonly principal: Principal | undefined;
  readonly head: OutgoingRequestHead;
  readonly isHead: boolean;
  /** Whether it is sure to be sent again if a kept connection turns out to be closed. */
  readonly isRepeatable: boolean;
  readonly body: Channel | undefined;
  /** The head, which is about to be written. */
  frameHead(): FramedHead;
  /** The same for HTTP/2. */
  http2Head(): string[];
  answered(status: number, reason: string | undefined, headers: HeaderMap, body?: Channel, mayTrail?: boolean): void;
  /** The body of an answer that could have trailers is about to end, with these names and values or none. */
  trailed(fields: readonly string[]): void;
  /** The upstream has accepted a handshake. The socket, with the bytes that came `early`, is the request's now. */
  switched(head: ResponseHead, reader: SocketReader, early: ChunkBuffer): void;
  /** The connection has let go of the request, with the failure that ended it, if one did. */
  detached(failure?: Failure): void;
}

export interface ConnectionOwner<Connection> {
  readonly config: Config;
  readonly dialer: Dialer;
  readonly clock: Clock;
  /** The connection waits for something again. */
  working(): void;
  idle(connection: Connection): void;
  closed(connection: Connection): void;
}
