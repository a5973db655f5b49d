import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { handler, Response, WebApplicationError } from 'entity-stream';

const PRODUCTS = [
  { id: 1, name: 'kettle', price: 29.5 },
  { id: 2, name: 'teapot', price: 18 },
  { id: 3, name: 'mug', price: 6.25 },
];

/** Starts something to forward to, and gives its origin. */
export async function startDemoUpstream(): Promise<string> {
  const server = createServer(
    handler((request) => {
      const [path] = request.url.split('?');
      if (path === '/products') return PRODUCTS;
      if (path === '/echo') return Response.ok(request.stream());
      throw new WebApplicationError(404, 'The demo upstream has only /products and /echo.');
    }),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
