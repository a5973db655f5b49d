import { X509Certificate } from 'node:crypto';
import { isIP, isIPv6, type LookupFunction } from 'node:net';
import { checkServerIdentity, type ConnectionOptions, createSecureContext, type PeerCertificate } from 'node:tls';
import { checkCount, checkLimit, checkSocketPath, checkType, show } from '../base/arguments.ts';
import { type MessageOptions, type Settings, settingsOf } from '../message/settings.ts';
import { ForwardProxy, hostOf } from './proxy.ts';
import type { Timeouts } from './timeouts.ts';

/** The settings of a {@link Client}. Times are in milliseconds, and `Infinity` turns a timeout off. */
export interface ClientOptions extends MessageOptions {
  /** The most connections at once. Further requests wait in order. The default is no limit. */
  maxConnections?: number | undefined;
  /** The time to connect, TLS and a proxy's tunnel included. It also bounds the wait in the queue. The default is 10,000. */
  connectTimeout?: number | undefined;
  /**
   * The time from the end of the request to the head of its answer, and the longest that the upstream may leave an
   * upload untaken. It also bounds the wait in the queue. The default is 60,000.
   */
  headersTimeout?: number | undefined;
  /** The longest silence within a body, not counting pauses for a slow reader. The default is 300,000. */
  bodyTimeout?: number | undefined;
  /** How long an unused connection is kept, unless the upstream's `Keep-Alive` asks for less. The default is 30,000. */
  idleTimeout?: number | undefined;
  /**
   * A connection that is older gets no new request, so that a name which has moved is looked up again. The default is
   * 300,000.
   */
  maxConnectionAge?: number | undefined;
  /** A unix socket or a named pipe to connect to. The origin still gives the scheme and `Host`. */
  socketPath?: string | undefined;
  /**
   * Whether to accept an answer with empty lines before its head or LF line ends in it, padded chunk sizes, and,
   * outside framing headers, folded lines and a space before a colon. It is passed on clean. The default is false.
   */
  lenient?: boolean | undefined;
  /** Further tries of an idempotent request whose connection fails before any byte of the answer. The default is 0. */
  retries?: number | undefined;
  /** The largest head of an answer, in bytes. It also bounds trailers and chunk extensions. The default is 64 KiB. */
  maxHeadSize?: number | undefined;
  /** Whether `forward` adds `X-Forwarded-For`, `X-Forwarded-Host` and `X-Forwarded-Proto`. The default is false. */
  xForwarded?: boolean | undefined;
  /**
   * Whether to speak HTTP/2: by ALPN with HTTP/1.1 as the fallback, and for an `http:` origin at once. The default is
   * false.
   */
  http2?: boolean | undefined;
  /** The `http:` URL of a proxy for the way out, with any credentials. */
  proxy?: string | URL | undefined;
  /** Finds the addresses of a name, as in `net.connect`. It is not asked for an IP literal, nor for an origin behind `proxy`. */
  lookup?: LookupFunction | undefined;
  /** Options of `tls.connect` for an `https:` origin, such as `ca`, `cert`, `key` and `servername`. */
  tls?: Omit<ConnectionOptions, 'host' | 'port' | 'path' | 'socket'> | undefined;
}

/** The origin and {@link ClientOptions}, checked and with their defaults. */
export interface Config {
  readonly origin: string;
  /** The value of `Host`. */
  readonly authority: string;
  readonly host: string;
  readonly port: number;
  readonly tls: ConnectionOptions | undefined;
  readonly settings: Settings;
  readonly maxConnections: number;
  readonly connectTimeout: number;
  /** Those of a call that gives none. */
  readonly timeouts: Timeouts;
  readonly idleTimeout: number;
  readonly maxConnectionAge: number;
  readonly socketPath: string | undefined;
  readonly lenient: boolean;
  readonly retries: number;
  readonly maxHeadSize: number;
  readonly xForwarded: boolean;
  readonly http2: boolean;
  readonly proxy: ForwardProxy | undefined;
  readonly lookup: LookupFunction | undefined;
}

export function configOf(origin: string | URL, options: ClientOptions): Config {
  const url = URL.parse(String(origin));
  if (url === null || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`) {
    const given = show(String(origin).replace(/\/\/.*@/, '//…@'));
    throw new TypeError(
      `The origin must be a scheme, a host and a port alone, as in http://127.0.0.1:9000, not ${given}.`,
    );
  }
  const secure = url.protocol === 'https:';
  if (options.tls !== undefined && !secure)
    throw new TypeError(`The tls option needs an https: origin, not ${url.origin}.`);
  if (options.tls !== undefined && (typeof options.tls !== 'object' || options.tls === null)) {
    throw new TypeError(`tls must be an object with options of tls.connect(), not ${show(options.tls)}.`);
  }
  if (options.proxy !== undefined && options.socketPath !== undefined) {
    throw new TypeError('proxy and socketPath each say where to connect. Give one of them.');
  }
  const host = hostOf(url);
  const lookup = options.lookup ?? options.tls?.lookup;
  return {
    origin: url.origin,
    authority: url.host,
    host,
    port: Number(url.port || (secure ? 443 : 80)),
    tls: secure ? tlsOf(host, options.tls ?? {}) : undefined,
    settings: settingsOf('response', options),
    maxConnections: checkLimit('maxConnections', options.maxConnections ?? Infinity, 1),
    connectTimeout: checkLimit('connectTimeout', options.connectTimeout ?? 10_000, 1),
    timeouts: {
      headersTimeout: checkLimit('headersTimeout', options.headersTimeout ?? 60_000, 1),
      bodyTimeout: checkLimit('bodyTimeout', options.bodyTimeout ?? 300_000, 1),
      timeout: Infinity,
      endsAt: Infinity,
    },
    // Under the 60 s of common load balancers, yet long: a connection that has been in use moves large bodies faster.
    idleTimeout: checkLimit('idleTimeout', options.idleTimeout ?? 30_000, 1),
    maxConnectionAge: checkLimit('maxConnectionAge', options.maxConnectionAge ?? 300_000, 1),
    socketPath: options.socketPath === undefined ? undefined : checkSocketPath(options.socketPath),
    lenient: checkType('lenient', options.lenient ?? false, 'boolean'),
    retries: checkCount('retries', options.retries ?? 0),
    maxHeadSize: checkCount('maxHeadSize', options.maxHeadSize ?? 64 * 1024, 1),
    xForwarded: checkType('xForwarded', options.xForwarded ?? false, 'boolean'),
    http2: checkType('http2', options.http2 ?? false, 'boolean'),
    proxy: options.proxy === undefined ? undefined : new ForwardProxy(options.proxy),
    lookup: lookup === undefined ? undefined : deferred(checkType('lookup', lookup, 'function')),
  };
}

/** A lookup whose throw or rejection fails the connection, and whose answer never comes before the socket is made. */
function deferred(lookup: (...args: Parameters<LookupFunction>) => unknown): LookupFunction {
  return (name, options, done) => {
    type Answer = Parameters<typeof done>;
    new Promise<Answer>((resolve, reject) => {
      Promise.resolve(lookup(name, options, (...answer) => resolve(answer))).catch(reject);
    })
      .then((answer) => done(...answer))
      .catch((error: unknown) => done(error instanceof Error ? error : new Error(String(error)), []));
  };
}

/** Node's own check, which in some releases of Node 22 takes an IPv6 address for a name and so refuses it. */
function checkIdentity(host: string, certificate: PeerCertificate): Error | undefined {
  if (isIPv6(host) && new X509Certificate(certificate.raw).checkIP(host) !== undefined) return undefined;
  return checkServerIdentity(host, certificate);
}

function tlsOf(host: string, given: ConnectionOptions): ConnectionOptions {
  return {
    ...given,
    // An address is no server name (RFC 6066, 3).
    servername: given.servername ?? (isIP(host) ? undefined : host),
    checkServerIdentity: given.checkServerIdentity ?? checkIdentity,
    ALPNProtocols: ['http/1.1'],
    // Made once: a bad key fails here, and no connection parses the certificates again.
    secureContext: given.secureContext ?? createSecureContext(given),
    path: undefined,
    socket: undefined,
  };
}
