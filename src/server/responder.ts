// The two small interfaces between a host, which is serve or the Node adapter, and the rest of this folder.
import type { WebApplicationError } from '../base/errors.ts';
import type { TunnelEnd } from '../http1/tunnel.ts';
import type { DownstreamConnection } from '../message/downstream.ts';
import { allowsEntity, type Response } from '../message/response.ts';
import type { Wire } from '../message/writing.ts';
import type { Channel } from '../stream/channel.ts';
import type { Peer } from './peer.ts';

/** A response as it goes out. */
export interface OutgoingResponse {
  readonly status: number;
  readonly reason: string | undefined;
  /** Its headers and its length. The host drops the hop-by-hop headers, and frames the body. */
  readonly wire: Wire;
  /** The bytes to write. An answer to HEAD has none. */
  readonly body: Channel | undefined;
  /** Whether the application has supplied the body. */
  readonly isBuilt: boolean;
  /** For a 101, the upstream's end of the tunnel that follows it. */
  readonly tunnel: TunnelEnd | undefined;
  /** What knows its trailers. */
  readonly message: Response;
}

/** Whether trailers may follow an answer whose head is about to go out. */
export function mayHaveTrailers({ status, body, message }: OutgoingResponse, isHead: boolean): boolean {
  return message.mayHaveTrailers(body) && !isHead && allowsEntity(status);
}

/** The names and values that follow an answer whose body has ended. */
export function trailersOf({ wire, message }: OutgoingResponse): readonly string[] {
  return message.trailersToSend(wire.uncompressed !== undefined);
}

/**
 * Whether the body of an answer whose head is about to go out may yet read the request's. A client that sent `Expect`
 * can be asked for that only before the head. An upstream's refusal needs none.
 */
export function mayWantUpload({ status, wire, body, isBuilt }: OutgoingResponse): boolean {
  return body !== undefined && (wire.uncompressed ?? body).open && (status < 300 || isBuilt);
}

/** A host's side of one request: its client, and the way to answer it. */
export interface Responder {
  readonly isHead: boolean;
  /** Whether the request is a WebSocket handshake, so that the answer may open a tunnel. */
  readonly offersTunnel: boolean;
  readonly peer: Peer;
  readonly connection: DownstreamConnection | undefined;
  /** Whether the client can no longer be answered. */
  readonly hasLeft: boolean;
  /** Why the host itself has ended the request, if it has: a timeout, or a broken body. */
  readonly fault: WebApplicationError | undefined;
  /** How much of an answer has been given, by this package or by anything else. */
  readonly sent: 'nothing' | 'part' | 'all';
  /** A header of the request as it came, by its lower-case name. */
  requestHeader(name: string): string | undefined;
  /** Called once, before anything is written. */
  listen(listener: ResponderListener): void;
  /** Hears that the application's function has returned or thrown. */
  returned?(): void;
  /** Starts to write. The head goes out with the first bytes, so a failure until then can still be answered. */
  write(response: OutgoingResponse): void;
  /** Lets go of the body that is being written, if any. */
  stop(): void;
  /** Ends the connection so that the client cannot take what it has for whole. */
  cut(): void;
}

export interface ResponderListener {
  /** The body has failed. */
  fail(error: unknown): void;
  /** The answer is out, or the client has left. */
  close(isAnswered: boolean): void;
}
