import { checkType, show } from '../base/arguments.ts';
import type { PartHead } from '../formats/multipart/head.ts';
import { parseCookies } from '../headers/cookies.ts';
import { HeaderMap, type HeaderSource } from '../headers/header-map.ts';
import { isToken } from '../headers/list.ts';
import type { ByteSource } from '../stream/sources.ts';
import type { Downstream, RequestTls } from './downstream.ts';
import { CopyDownstream } from './looking/copy.ts';
import type { Entity } from './entity.ts';
import { Message, receivedEntity } from './message.ts';
import { Part } from './part.ts';
import { type MessageOptions, settingsOf } from './settings.ts';

/** What a {@link Request} is made of, beside its entity. */
export interface RequestOptions extends MessageOptions {
  /** The default is `GET`. */
  method?: string | undefined;
  /** The request target. The default is `/`. */
  url?: string | undefined;
  /** The headers, which are copied. */
  headers?: HeaderSource | undefined;
}

/**
 * An HTTP request. A failure of its entity is a `WebApplicationError` with the status to answer.
 *
 * @example
 * ```ts
 * const request = Request.from('{"id":7}', { method: 'POST', url: '/orders' });
 * await request.json(); // { id: 7 }
 * ```
 */
export class Request extends Message {
  /** The method, such as `GET`. */
  readonly method: string;
  /** The request target: the path and the query, as they were sent. */
  readonly url: string;
  // Private, because even a log that ignores toJSON must not reach the socket, and other clients through it.
  readonly #downstream: Downstream | undefined;
  #signal: AbortSignal | undefined;

  private constructor(method: string, url: string, headers: HeaderMap, entity: Entity, downstream?: Downstream) {
    super(headers, entity);
    this.method = method;
    this.url = url;
    this.#downstream = downstream;
  }

  /** A received request whose entity is the bytes of `source`, which it takes over. */
  static from(source: ByteSource | null, options: RequestOptions = {}): Request {
    const settings = settingsOf('request', options);
    const method = checkMethod(options.method ?? 'GET');
    const url = checkType('url', options.url ?? '/', 'string');
    const headers = new HeaderMap(options.headers);
    return new Request(method, url, headers, receivedEntity(source, headers, settings, true));
  }

  /** @internal */
  static of(method: string, url: string, headers: HeaderMap, entity: Entity, downstream?: Downstream): Request {
    return new Request(method, url, headers, entity, downstream);
  }

  /** The values of `Cookie` by name. Of two with one name the first counts. */
  get cookies(): ReadonlyMap<string, string> {
    return this.parsed('cookie', parseCookies) ?? new Map();
  }

  /**
   * Aborts when the client leaves before its answer is out. Pass it to work that should end then; `forward` needs none.
   */
  get signal(): AbortSignal {
    this.#signal ??= this.#downstream?.signal ?? new AbortController().signal;
    return this.#signal;
  }

  /** The address of the peer, which behind a load balancer is the balancer's. A unix socket and fetch give none. */
  get remoteAddress(): string | undefined {
    return this.#downstream?.peer?.address;
  }

  /**
   * The IP address of the client: the peer's, or the last one in `X-Forwarded-For` that `trustProxy` does not name if it
   * names the peer. It is `undefined` where that cannot be read.
   */
  get clientAddress(): string | undefined {
    return this.#downstream?.clientAddress;
  }

  /**
   * What TLS knows of the client, or `undefined` without TLS.
   *
   * @example
   * ```ts
   * if (request.tls?.certificate?.subject !== 'CN=billing') throw new WebApplicationError(403);
   * ```
   */
  get tls(): RequestTls | undefined {
    return this.#downstream?.peer?.tls;
  }

  /** @internal */
  override get downstream(): Downstream | undefined {
    return this.#downstream;
  }

  /** @internal */
  override get isBodiless(): boolean {
    return true;
  }

  /** @internal */
  protected partOf(head: PartHead, entity: Entity): Part {
    return Part.of(head, entity);
  }

  /** @internal */
  copyWith(entity: Entity, outlivesClient: boolean): Request {
    const downstream = new CopyDownstream(this.#downstream, entity, outlivesClient);
    return new Request(this.method, this.url, new HeaderMap(this.headers), entity, downstream);
  }

  /** @internal */
  toJSON(): object {
    return { method: this.method, url: this.url, headers: this.headers };
  }
}

export function checkMethod(method: string): string {
  if (isToken(method)) return method;
  throw new TypeError(`method must be an HTTP token such as GET, not ${show(method)}.`);
}

/** Splits a target in absolute form (`http://host/path`) into its host and the path with its query. */
export function splitAbsoluteTarget(target: string): { host: string; path: string } | undefined {
  const match = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i.exec(target);
  if (match === null) return undefined;
  const rest = target.slice(match[0].length);
  return { host: match[1]!.slice(match[1]!.lastIndexOf('@') + 1), path: rest.startsWith('/') ? rest : `/${rest}` };
}
