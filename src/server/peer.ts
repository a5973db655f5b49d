import type { X509Certificate } from 'node:crypto';
import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { DownstreamPeer, RequestTls } from '../message/downstream.ts';
import { plainAddress, type TrustedProxies } from './trust.ts';

/** By connection, so that a host which makes a peer for each request parses each certificate once. */
const certificates = new WeakMap<object, X509Certificate | undefined>();

/** Who is at the other end of a client's connection. It is noted early, because a closed socket no longer knows. */
export class Peer implements DownstreamPeer {
  readonly address: string | undefined;
  readonly tls: RequestTls | undefined;
  readonly #proxies: TrustedProxies | undefined;
  #isTrusted: boolean | undefined;

  /**
   * @param socket - A mock of a request may have none.
   * @param connection - The socket itself, or the HTTP/2 session that it stands in for.
   */
  constructor(socket: Socket | undefined, proxies?: TrustedProxies, connection: object | undefined = socket) {
    this.address = socket?.remoteAddress;
    this.tls = socket && 'encrypted' in socket ? tlsOf(socket as TLSSocket, connection!) : undefined;
    this.#proxies = proxies;
    // The listener decides, because a TCP peer that has been reset has no address either.
    if (proxies?.hasUnix && this.address === undefined) this.#isTrusted = hasUnixListener(socket);
  }

  get isSecure(): boolean {
    return this.tls !== undefined;
  }

  get isTrusted(): boolean {
    return (this.#isTrusted ??= this.#proxies?.has(this.#plainAddress()) ?? false);
  }

  /** The address of the client of a request with this `X-Forwarded-For`. */
  clientAddress(forwardedFor: string | undefined): string | undefined {
    return forwardedFor && this.isTrusted ? this.#proxies!.clientIn(forwardedFor) : this.#plainAddress();
  }

  #plainAddress(): string | undefined {
    return this.address === undefined ? undefined : plainAddress(this.address);
  }
}

function hasUnixListener(socket: (Socket & { server?: Partial<Server> | null }) | undefined): boolean {
  return typeof socket?.server?.address?.() === 'string';
}

function tlsOf(socket: TLSSocket, connection: object): RequestTls {
  // `authorized` stays true when a renegotiation fails to verify, and Node 20 says it of a session with no certificate.
  const certificate = socket.authorized && !socket.authorizationError ? certificateOf(socket, connection) : undefined;
  return Object.freeze({
    servername: socket.servername || undefined,
    authorized: certificate !== undefined,
    certificate,
  });
}

function certificateOf(socket: TLSSocket, connection: object): X509Certificate | undefined {
  if (!certificates.has(connection)) certificates.set(connection, socket.getPeerX509Certificate());
  return certificates.get(connection);
}
