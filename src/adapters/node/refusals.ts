// What node:http lets through that must not be served, and what it ends without a word.
import { WebApplicationError } from '../../base/errors.ts';
import { refuseRequest } from '../../http1/request-head.ts';
import type { NodeRequest } from './closing.ts';

/** How many headers node:http keeps of a message where `maxHeadersCount` is not set. */
const DEFAULT_HEADER_COUNT = 1000;

const timeouts = new WeakMap<NodeRequest, WebApplicationError>();

/** Whether node:http may have dropped some of a message's headers, which it does in silence. */
export function mayLackHeaders(rawHeaders: readonly string[], maxHeadersCount: number | null | undefined): boolean {
  const count = maxHeadersCount ?? DEFAULT_HEADER_COUNT;
  return count > 0 && rawHeaders.length >= 2 * count;
}

/** The refusal of a request whose dropped headers may be those that announce its body. */
export function headerCountRefusal(req: NodeRequest): WebApplicationError | undefined {
  if ('stream' in req) return undefined;
  const { server } = req.socket as { server?: { maxHeadersCount?: number | null } };
  if (!mayLackHeaders(req.rawHeaders, server?.maxHeadersCount)) return undefined;
  return refuseRequest(431, `has ${server?.maxHeadersCount ?? DEFAULT_HEADER_COUNT} headers or more`);
}

/** The error of a request that the server's `requestTimeout` has ended. It is the same object each time. */
export function timeoutOf(req: NodeRequest): WebApplicationError | undefined {
  if (req.complete || 'stream' in req) return undefined;
  const cause: NodeJS.ErrnoException | null = req.socket.errored;
  if (cause?.code !== 'ERR_HTTP_REQUEST_TIMEOUT') return undefined;
  if (!timeouts.has(req)) {
    const advice = "Raise requestTimeout of Node's server, or use serve(), which lets a steady upload last.";
    const options = { code: 'ERR_REQUEST_TIMEOUT', cause, advice };
    timeouts.set(req, new WebApplicationError(408, 'The request did not arrive in time.', options));
  }
  return timeouts.get(req);
}
