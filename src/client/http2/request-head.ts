import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { trimBlanks } from '../../headers/list.ts';
import { hasToken } from '../../http1/header-lines.ts';
import { headOfFields, isAllowedInHttp2, sendHead } from '../../http2/heads.ts';
import type { Config } from '../options.ts';
import { lengthToState } from '../request-head.ts';

/** Whether `request` of node:http2 takes names and values in turn, which is faster than a record. */
const TAKES_FIELDS = parseInt(process.versions.node) >= 24;

/** The fields of a request in HTTP/2. `length` is that of the body, -1 if it is unknown, and `undefined` for none. */
export function http2HeadOf(
  fields: readonly string[],
  { method, path }: { method: string; path: string },
  length: number | undefined,
  config: Config,
): string[] {
  const head = [':authority', '', ':method', method, ':scheme', config.tls ? 'https' : 'http', ':path', path];
  let wantsTrailers = false;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!.toLowerCase();
    // A peer would drop a value with blanks around it.
    const value = trimBlanks(fields[i + 1]!);
    if (name === 'host') head[1] ||= value;
    else if (name === 'te') wantsTrailers ||= hasToken(value, 'trailers');
    else if (isAllowedInHttp2(name)) head.push(name, value);
  }
  head[1] ||= config.authority;
  const stated = lengthToState(method, length) ?? -1;
  if (stated >= 0) head.push('content-length', String(stated));
  if (wantsTrailers) head.push('te', 'trailers');
  return head;
}

/** Opens a stream with a head of {@link http2HeadOf}. */
export function openStream(session: ClientHttp2Session, fields: string[], endStream: boolean): ClientHttp2Stream {
  try {
    if (TAKES_FIELDS) return session.request(fields as never, { endStream });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
  }
  const head = headOfFields(fields);
  if (fields.at(-2) === 'te') head.te = 'trailers';
  return sendHead(head, (valid) => session.request(valid, { endStream }));
}
