// A gateway inside Hono, on @hono/node-server.
import type { HttpBindings } from '@hono/node-server';
import { type Client, fromFetch, type MessageOptions, problemOf, type Response, toFetch } from 'entity-stream';
import { type Context, Hono } from 'hono';
import { Order } from './order.ts';

/** `serve({ fetch: honoGateway(new Client('http://127.0.0.1:9000')).fetch, hostname: '127.0.0.1', port: 8080 })` */
export function honoGateway(upstream: Client, options?: MessageOptions): Hono<{ Bindings: HttpBindings }> {
  const app = new Hono<{ Bindings: HttpBindings }>();

  app.all('*', async (c) => {
    const request = fromFetch(c.req.raw, options);
    // Not on return: an upstream may begin its answer while it is still taking the upload.
    c.env.outgoing.once('close', () => request.close());
    if (request.method === 'POST' && c.req.path === '/orders') {
      await request.bufferEntity();
      c.header('x-quantity', String((await request.readEntity(Order)).quantity));
    }
    return answer(c, await upstream.forward(request));
  });

  return app.onError((error, c) => {
    console.error(error);
    return answer(c, problemOf(error));
  });
}

function answer(c: Context, response: Response): globalThis.Response {
  const converted = toFetch(response);
  // This adds the headers that middleware has set, which a Response that is returned as it is would lose.
  const merged = c.newResponse(converted.body, converted);
  // Hono would merge them once more, and then replace the upstream's cookies.
  c.res = undefined;
  return (c.res = merged);
}
