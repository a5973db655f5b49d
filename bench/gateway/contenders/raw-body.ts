import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import getRawBody from 'raw-body';
import { fail, JSON_LIMIT, type Order } from './contender.ts';

/** Buffers and parses a request with raw-body, and leaves sending it on to `forward`. */
export function parsing(
  forward: (req: IncomingMessage, res: ServerResponse, body: Buffer, seen: string) => void,
): RequestListener {
  return (req, res) => {
    getRawBody(req, { length: req.headers['content-length'], limit: JSON_LIMIT }, (error, body) => {
      if (error) return fail(res, error.status);
      let order: Order;
      try {
        order = JSON.parse(body.toString()) as Order;
      } catch {
        return fail(res, 400);
      }
      forward(req, res, body, order.id);
    });
  };
}
