// A gateway: npm start -- [--port N] [--upstream URL] [--workers N]
import { createHash } from 'node:crypto';
import { Client, type Request, type Response, WebApplicationError } from 'entity-stream';
import { launch } from './gateway/launch.ts';
import { Order } from './order.ts';

async function sha256Of(copy: Request): Promise<string> {
  const hash = createHash('sha256');
  await copy.stream().forEachChunk((bytes) => hash.update(bytes));
  return hash.digest('hex');
}

await launch((origin) => {
  const upstream = new Client(origin);

  /** Peek, then decide. Looking takes nothing, so an upload of any size still streams. */
  async function peek(request: Request, path: string): Promise<Response> {
    const magic = await request.peek(4);
    if (magic.toString() === '%PDF') throw new WebApplicationError(415, 'PDF files are not accepted.');
    return upstream.forward(request, { path });
  }

  /** Buffer, inspect, forward. The upstream gets the client's exact bytes, and not the order written anew. */
  async function inspect(request: Request, path: string): Promise<Response> {
    await request.bufferEntity();
    const order = await request.readEntity(Order);
    if (order.quantity > 100) throw new WebApplicationError(422, 'An order may be for 100 items at most.');
    return upstream.forward(request, { path });
  }

  /** Log the hash of an upload of any size while it passes. A tap never slows or fails it. */
  function tap(request: Request, path: string): Promise<Response> {
    request.tap(async (copy) => console.log(`${path} has the SHA-256 ${await sha256Of(copy)}`));
    return upstream.forward(request, { path });
  }

  /** Check an upload of any size while it passes. The upstream never gets the whole of one that is refused. */
  function guard(request: Request, path: string): Promise<Response> {
    request.guard(async (copy) => {
      const isIntact = (await sha256Of(copy)) === copy.headers.get('x-sha256');
      if (!isIntact) throw new WebApplicationError(400, 'X-SHA256 is not the hash of the body.');
    });
    return upstream.forward(request, { path });
  }

  const routes = Object.entries({ '/_peek': peek, '/_inspect': inspect, '/_tap': tap, '/_guard': guard });
  return (request) => {
    for (const [prefix, route] of routes) {
      if (request.url.startsWith(`${prefix}/`)) return route(request, request.url.slice(prefix.length));
    }
    return upstream.forward(request); // unchanged and streaming, both ways, and WebSockets too
  };
});
