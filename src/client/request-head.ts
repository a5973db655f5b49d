import { show } from '../base/arguments.ts';
import { WebApplicationError } from '../base/errors.ts';
import { logsInConnection } from '../headers/credentials.ts';
import { HeaderMap, type HeaderSource, sameName } from '../headers/header-map.ts';
import { endToEndFields, endToEndLines } from '../headers/hop-by-hop.ts';
import { forgetBytes, forgetCharset } from '../headers/representation.ts';
import { type FramedHead, framingLine } from '../http1/body-writer.ts';
import { hasToken } from '../http1/header-lines.ts';
import { UPGRADE_LINES } from '../http1/tunnel.ts';
import { type Request, splitAbsoluteTarget } from '../message/request.ts';
import type { Config } from './options.ts';

const TARGET = /^\/[\x21-\x7e\x80-\xff]*$/;
const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** Returns `path` if it is a target that can only name something on the origin. */
export function checkPath(path: string, method: string): string {
  if (typeof path === 'string' && isLocal(path, method)) return path;
  if (method === 'CONNECT') throw new TypeError('CONNECT asks for a tunnel, which this client cannot open.');
  throw new TypeError(`path must begin with / and be percent-encoded, with no space or control, not ${show(path)}.`);
}

function isLocal(path: string, method: string): boolean {
  if (path === '*') return method === 'OPTIONS';
  return method !== 'CONNECT' && TARGET.test(path);
}

/** The target with which `request` is forwarded. A host in it is dropped. */
export function forwardedPath({ url, method }: Request): string {
  const path = url.startsWith('/') ? url : (splitAbsoluteTarget(url)?.path ?? url);
  if (isLocal(path, method)) return path;
  throw new WebApplicationError(400, `${method} ${show(url)} names no valid path, and cannot be forwarded.`);
}

/** `given` on top of `headers`: each name replaces its fields, and one that is `undefined` removes them. */
export function overlay(headers: HeaderMap, given: HeaderSource | undefined): HeaderMap {
  if (given === undefined) return headers;
  const added = new HeaderMap(given);
  headers.deleteAll(Symbol.iterator in given ? Array.from(added, ([name]) => name) : Object.keys(given));
  for (const [name, value] of added) headers.append(name, value);
  return headers;
}

/** The headers with which `request` is forwarded. Its `Host` stays only if `given` has one. */
export function forwardedHeaders(
  request: Request,
  { headers: given, entity }: { headers?: HeaderSource | undefined; entity?: unknown },
  config: Config,
): HeaderMap {
  const { raw } = request.headers;
  const isUnchanged = given === undefined && entity === undefined && !config.xForwarded && !config.http2;
  if (isUnchanged && raw?.endToEnd !== undefined) {
    const { endToEnd, authorization, hasDate } = raw;
    return HeaderMap.ofLines({ text: endToEnd, start: 0, endToEnd, host: undefined, authorization, hasDate });
  }
  const headers = new HeaderMap(request.headers);
  const wantsTrailers = config.http2 && hasToken(headers.get('te'), 'trailers');
  // Connection may be replaced below, and what it has named must stop all the same.
  if (given !== undefined || wantsTrailers) headers.fields = endToEndFields(headers);
  if (wantsTrailers) headers.set('TE', 'trailers').append('Connection', 'TE');
  headers.delete('host');
  if (entity !== undefined && !request.entity.isWire(entity)) {
    forgetBytes(headers);
    if (!request.entity.isDecoded(entity)) forgetCharset(headers);
  }
  if (config.xForwarded) addForwarded(headers, request);
  // Another message's hop-by-hop headers do not become this program's own by being passed here.
  return overlay(headers, given instanceof HeaderMap ? HeaderMap.adopt(endToEndFields(given)) : given);
}

function addForwarded(headers: HeaderMap, { downstream, headers: received }: Request): void {
  const peer = downstream?.peer;
  // The client's own claims come first, so the last entry is always what this gateway saw.
  const chain = [...received.getAll('x-forwarded-for').filter(Boolean), peer?.address ?? 'unknown'];
  const trusted = peer?.isTrusted === true ? received : undefined;
  const protocol = trusted?.get('x-forwarded-proto') || (peer?.isSecure ? 'https' : 'http');
  const host = trusted?.get('x-forwarded-host') || received.get('host');
  headers.set('X-Forwarded-For', chain.join(', ')).set('X-Forwarded-Proto', protocol);
  if (host === undefined) headers.delete('x-forwarded-host');
  else headers.set('X-Forwarded-Host', host);
}

/** A request line and its headers, as they go out. */
export interface OutgoingRequestHead {
  /** Without the line that frames the body, and the empty line. */
  readonly lines: string;
  /** The same headers as names and values in turn. Only a client with `http2` is sure to have them. */
  readonly fields: readonly string[] | undefined;
  /** Whether it asks to close the connection afterwards. */
  readonly closes: boolean;
  /** Whether its credentials log in the connection, and not this request alone. */
  readonly logsIn: boolean;
  /** Whether it is a WebSocket handshake. */
  readonly upgrades: boolean;
}

export function formatRequestHead(
  method: string,
  path: string,
  headers: HeaderMap,
  config: Config,
): OutgoingRequestHead {
  const start = `${method} ${path} HTTP/1.1\r\nHost: `;
  const asTheyCame = config.http2 ? undefined : endToEndLines(headers);
  if (asTheyCame !== undefined) {
    const logsIn = logsInConnection(headers.raw!.authorization ?? '');
    return {
      lines: `${start}${config.authority}\r\n${asTheyCame}`,
      fields: undefined,
      closes: false,
      logsIn,
      upgrades: false,
    };
  }
  const fields = endToEndFields(headers);
  let host: string | undefined;
  let lines = '';
  let closes = false;
  let logsIn = false;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!;
    const value = fields[i + 1]!;
    if (sameName(name, 'host')) host ??= value;
    else lines += `${name}: ${value}\r\n`;
    if (sameName(name, 'connection') && hasToken(value, 'close')) closes = true;
    if (isCredentials(name) && logsInConnection(value)) logsIn = true;
  }
  return {
    lines: `${start}${host ?? config.authority}\r\n${lines}`,
    fields,
    closes,
    logsIn,
    upgrades: false,
  };
}

/** The head of a WebSocket handshake, whose offer is this hop's own. */
export function formatHandshake(path: string, given: HeaderMap, config: Config): OutgoingRequestHead {
  const headers = HeaderMap.adopt(endToEndFields(given));
  headers.deleteAll(['connection', 'upgrade']);
  const head = formatRequestHead('GET', path, headers, config);
  return { ...head, lines: head.lines + UPGRADE_LINES, upgrades: true };
}

function isCredentials(name: string): boolean {
  return sameName(name, 'Authorization') || sameName(name, 'Proxy-Authorization');
}

/** The whole head. `length` is that of the body, -1 for a chunked one, and `undefined` for none. */
export function finishHead({ lines }: OutgoingRequestHead, method: string, length: number | undefined): FramedHead {
  const stated = lengthToState(method, length);
  const framing = stated === undefined ? '' : framingLine(stated);
  return { text: `${lines}${framing}\r\n`, isChunked: length === -1 };
}

/** A request with no body says so if its method usually has one. */
export function lengthToState(method: string, length: number | undefined): number | undefined {
  return length === undefined && EXPECTS_BODY.has(method) ? 0 : length;
}
