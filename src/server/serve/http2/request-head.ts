import type { IncomingHttpHeaders } from 'node:http2';
import { HeaderMap } from '../../../headers/header-map.ts';
import { parseLength } from '../../../http1/header-lines.ts';
import { checkExpectation, checkTarget, refuseRequest } from '../../../http1/request-head.ts';
import { fieldsOfHead } from '../../../http2/heads.ts';
import { hostRefusal } from '../../received.ts';

const PATH = /^(?:\/[\x21-\x7e\x80-\xff]*|\*)$/;

/** The head of a request of HTTP/2. */
export interface StreamHead {
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderMap;
  /** The length of the body, or -1 where only its end will tell. */
  readonly length: number;
  readonly expectsContinue: boolean;
}

/** Takes apart a head whose syntax node:http2 has checked. Throws if HTTP/1.1 would refuse it, or read it otherwise. */
export function parseStreamHead(
  head: IncomingHttpHeaders,
  raw: readonly string[],
  size: number,
  maxHeadSize: number,
): StreamHead {
  const { ':method': method = '', ':path': target = '', 'content-length': declared } = head;
  if (target.length > maxHeadSize) throw refuseRequest(414, `has a target larger than ${maxHeadSize} bytes`);
  if (size > maxHeadSize) throw refuseRequest(431, `has a head larger than ${maxHeadSize} bytes`);
  checkTarget(method, target);
  if (!PATH.test(target)) throw refuseRequest(400, 'has a :path that is no path', target);

  const headers = HeaderMap.adopt(fieldsOfHead(raw));
  const host = headers.get('host');
  const refusal = host === undefined ? refuseRequest(400, 'has no :authority') : hostRefusal(host, target);
  if (refusal !== undefined) throw refusal;
  const length = declared === undefined ? -1 : parseLength(declared);
  if (declared !== undefined && length < 0) throw refuseRequest(400, 'has no valid Content-Length', declared);
  return { method, target, headers, length, expectsContinue: checkExpectation(head.expect) };
}
