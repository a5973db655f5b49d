import { show } from '../../base/arguments.ts';
import { IllegalStateError } from '../../base/errors.ts';
import { refuseFetchResponse } from '../../message/foreign.ts';
import { awaitedRequestOf } from '../../message/looking/looking.ts';
import { Response } from '../../message/response.ts';
import type { MessageOptions } from '../../message/settings.ts';
import { Delivery } from '../../server/delivery.ts';
import { policyOf, reporterOf } from '../../server/options.ts';
import { NodeResponder } from './responder.ts';
import type { NodeResponse } from './response.ts';

/** How {@link send} writes a response. */
export interface SendOptions extends Pick<MessageOptions, 'pool' | 'providers'> {
  /** The media types that a value may be written as, the preferred one first. A `qs` parameter weighs them. */
  produces?: readonly string[] | undefined;
  /** Hears of every error that is answered or cuts the answer. The default logs those from 500 up. */
  onError?: ((error: unknown) => void) | undefined;
}

/**
 * Writes `response` to a response of `node:http`, `node:http2`, Express or Fastify, and closes it. Resolves when it is
 * out or the client has left.
 *
 * Failures are answered as by {@link handler}, so no other party can make it reject. It rejects for the program's own
 * mistakes, such as an entity that was already read, and has then written nothing.
 *
 * @example
 * ```ts
 * app.get('/products', async (req, res) => send(await upstream.request({ path: '/products' }), res));
 * ```
 */
export function send(response: Response, res: NodeResponse, options: SendOptions = {}): Promise<void> {
  return new Promise((resolve) => {
    if (!(response instanceof Response)) {
      refuseFetchResponse(response);
      throw new TypeError(`send() takes a Response of this package, not ${show(response)}. Did you call build()?`);
    }
    if (typeof (res as Partial<NodeResponse> | undefined)?.writeHead !== 'function') {
      throw new TypeError(`send() writes to Node's own response (reply.raw in Fastify), not ${show(res)}.`);
    }
    const delivery = new Delivery(new NodeResponder(res), policyOf(options), {
      requestEntity: awaitedRequestOf(res.req),
      report: reporterOf(options.onError),
      closed: () => resolve(),
    });
    try {
      delivery.start(response);
    } catch (error) {
      if (error instanceof IllegalStateError) throw error;
      delivery.fail(error);
    }
  });
}
