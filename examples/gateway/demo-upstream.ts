import { Response, serve, WebApplicationError } from 'entity-stream';

const PRODUCTS = [
  { id: 1, name: 'kettle', price: 29.5 },
  { id: 2, name: 'teapot', price: 18 },
  { id: 3, name: 'mug', price: 6.25 },
];

/** Starts something to forward to, and gives its origin. */
export async function startDemoUpstream(): Promise<string> {
  const server = await serve((request) => {
    const [path] = request.url.split('?');
    if (path === '/products') return PRODUCTS;
    if (path === '/echo') return Response.ok(request.stream());
    throw new WebApplicationError(404, 'The demo upstream has only /products and /echo.');
  });
  return server.url;
}
