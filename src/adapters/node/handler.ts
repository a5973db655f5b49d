import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { checkType } from '../../base/arguments.ts';
import type { Request } from '../../message/request.ts';
import { applicationOf, type HandlerOptions } from '../../server/options.ts';
import { Transaction } from '../../server/transaction.ts';
import type { NodeRequest } from './closing.ts';
import { receive } from './from-request.ts';
import { NodeResponder } from './responder.ts';
import type { NodeResponse } from './response.ts';
import { upgradeListener } from './upgrade.ts';

/**
 * A listener for `node:http` or `node:http2`. `respond` returns a `Response`, a value (200) or nothing (204), and
 * what it throws is answered too. Afterwards both messages are closed, and every answer that `forward` got.
 *
 * Its `upgrade` is a listener for the server's `'upgrade'` event, through which `forward` can tunnel WebSockets.
 *
 * @example
 * ```ts
 * createServer(handler((request) => upstream.forward(request))).listen(8080);
 * ```
 */
export function handler(
  respond: (request: Request) => unknown,
  options: HandlerOptions = {},
): ((req: NodeRequest, res: NodeResponse) => void) & {
  readonly upgrade: (req: IncomingMessage, socket: Duplex, head: Buffer) => void;
} {
  const application = applicationOf(checkType('The first argument of handler()', respond, 'function'), options);
  const listener = (req: NodeRequest, res: NodeResponse): void => {
    const received = receive(req, application.settings, res);
    new Transaction(application, received, new NodeResponder(res, application.proxies)).run();
  };
  return Object.assign(listener, { upgrade: upgradeListener(application) });
}
