import type { ListenOptions } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { checkCount, checkLimit, checkSocketPath, checkType, show } from '../../base/arguments.ts';
import type { HandlerOptions } from '../options.ts';
import { PUBLIC_ONLY } from './accept.ts';

/** The most that a setting of HTTP/2 can say. */
const MAX_STREAMS = 2 ** 31 - 1;

/** The settings of {@link serve}. Times are in milliseconds, and `Infinity` turns a timeout off. */
export interface ServeOptions extends HandlerOptions {
  /** The default is any free port. */
  port?: number | undefined;
  /** The address to listen on. The default is `127.0.0.1`, which other machines cannot reach. */
  host?: string | undefined;
  /** A unix socket or a named pipe to listen on, in place of `port` and `host`. */
  socketPath?: string | undefined;
  /** Options of `tls.createServer`, such as `key` and `cert`. */
  tls?: TlsOptions | undefined;
  /** Whether clients may speak HTTP/2 too: by ALPN with `tls`, and by its preface without. The default is false. */
  http2?: boolean | undefined;
  /** The most requests at once on one connection of HTTP/2. The default is 128. */
  maxConcurrentStreams?: number | undefined;
  /** The time for a whole head, and for a TLS handshake. The default is 60,000. */
  headersTimeout?: number | undefined;
  /** The longest silence in an upload that is being waited for. The default is 60,000. */
  bodyTimeout?: number | undefined;
  /** The longest that a client may take none of an answer. The default is 60,000. */
  sendTimeout?: number | undefined;
  /** How long a connection is kept between requests. The default is 75,000, above that of common load balancers. */
  keepAliveTimeout?: number | undefined;
  /** The largest head of a request, in bytes. It also bounds trailers and chunk extensions. The default is 64 KiB. */
  maxHeadSize?: number | undefined;
  /** The most connections at once. Further ones are closed. The default is no limit. */
  maxConnections?: number | undefined;
}

/** {@link ServeOptions}, checked and with their defaults. */
export interface ServeConfig {
  readonly address: ListenOptions;
  readonly tls: TlsOptions | undefined;
  readonly http2: boolean;
  readonly maxConcurrentStreams: number;
  readonly headersTimeout: number;
  readonly bodyTimeout: number;
  readonly sendTimeout: number;
  readonly keepAliveTimeout: number;
  readonly maxHeadSize: number;
  readonly maxConnections: number;
  readonly usesInternals: boolean;
}

export function configOf(options: ServeOptions): ServeConfig {
  const { tls } = options;
  if (tls !== undefined && (typeof tls !== 'object' || tls === null)) {
    throw new TypeError(`tls must be an object with options of tls.createServer(), not ${show(tls)}.`);
  }
  return {
    address: addressOf(options),
    tls,
    http2: checkType('http2', options.http2 ?? false, 'boolean'),
    maxConcurrentStreams: Math.min(
      checkLimit('maxConcurrentStreams', options.maxConcurrentStreams ?? 128, 1),
      MAX_STREAMS,
    ),
    headersTimeout: checkLimit('headersTimeout', options.headersTimeout ?? 60_000, 1),
    bodyTimeout: checkLimit('bodyTimeout', options.bodyTimeout ?? 60_000, 1),
    sendTimeout: checkLimit('sendTimeout', options.sendTimeout ?? 60_000, 1),
    keepAliveTimeout: checkLimit('keepAliveTimeout', options.keepAliveTimeout ?? 75_000, 1),
    maxHeadSize: checkCount('maxHeadSize', options.maxHeadSize ?? 64 * 1024, 1),
    maxConnections: checkLimit('maxConnections', options.maxConnections ?? Infinity, 1),
    usesInternals: !(PUBLIC_ONLY in options),
  };
}

function addressOf({ port, host, socketPath }: ServeOptions): ListenOptions {
  if (socketPath !== undefined) {
    if (port !== undefined || host !== undefined) throw new TypeError('Give socketPath, or port and host, not both.');
    return { path: checkSocketPath(socketPath) };
  }
  // Node would take an empty host for every address of the machine.
  if (host === '') throw new TypeError("host must not be empty. Use '0.0.0.0' or '::' for every address.");
  return { port: checkCount('port', port ?? 0), host: checkType('host', host ?? '127.0.0.1', 'string') };
}
