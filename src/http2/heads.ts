// Between the heads of node:http2 and fields, which are names and values in turn.
import type { OutgoingHttpHeaders } from 'node:http';
import { trimBlanks } from '../headers/list.ts';

/** What a program may set for an HTTP/1 connection, and HTTP/2 forbids (RFC 9113, 8.2.2). */
const FORBIDDEN = new Set(['connection', 'keep-alive', 'proxy-connection', 'upgrade', 'te', 'http2-settings']);

/** Whether HTTP/2 can carry the end-to-end field with this lower-case name. */
export function isAllowedInHttp2(name: string): boolean {
  return !FORBIDDEN.has(name);
}

/** The fields of a received head or of trailers, as HTTP/1.1 would have them: `:authority` is `Host`. */
export function fieldsOfHead(raw: readonly string[]): string[] {
  const fields: string[] = [];
  let authority: string | undefined;
  let cookieAt = -1;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    const value = raw[i + 1]!;
    if (name === ':authority') fields.push('host', (authority = value));
    // A Host that says something else stays, so that the request has two and is refused (RFC 9113, 8.3.1).
    else if (name[0] === ':' || (name === 'host' && value.toLowerCase() === authority?.toLowerCase())) continue;
    else if (name !== 'cookie') fields.push(name, value);
    // HTTP/2 may split this header, and HTTP/1.1 may not (RFC 9113, 8.2.3).
    else if (cookieAt < 0) cookieAt = fields.push(name, value) - 1;
    else fields[cookieAt] += `; ${value}`;
  }
  return fields;
}

/** About the bytes that a received head would have in HTTP/1.1. */
export function sizeOfHead(raw: readonly string[]): number {
  let size = 0;
  for (const text of raw) size += text.length + 2;
  return size;
}

/** A head for node:http2, with those of the end-to-end `fields` that HTTP/2 allows. The caller adds pseudo-headers. */
export function headOfFields(fields: readonly string[]): OutgoingHttpHeaders {
  const head = Object.create(null) as Record<string, string | string[]>;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!.toLowerCase();
    if (!isAllowedInHttp2(name)) continue;
    // A peer would drop a value with blanks around it.
    const value = trimBlanks(fields[i + 1]!);
    const earlier = head[name];
    if (earlier === undefined) head[name] = value;
    else if (typeof earlier === 'string') head[name] = [earlier, value];
    else earlier.push(value);
  }
  return head;
}

/** Gives `head` to `send`, which calls `request`, `respond` or `sendTrailers` of node:http2. */
export function sendHead<T>(head: OutgoingHttpHeaders, send: (head: OutgoingHttpHeaders) => T): T {
  try {
    return send(head);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    return send(withJoinedRepeats(head));
  }
}

/** Changes `head`. node:http2 has a private list of names that it will not repeat, and joined they mean the same. */
export function withJoinedRepeats(head: OutgoingHttpHeaders): OutgoingHttpHeaders {
  for (const [name, value] of Object.entries(head)) {
    if (Array.isArray(value) && name !== 'set-cookie') head[name] = value.join(name === 'cookie' ? '; ' : ', ');
  }
  return head;
}
