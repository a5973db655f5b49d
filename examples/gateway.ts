// A gateway: npm start -- [--port N] [--upstream URL] [--workers N]
import { Client, handler, type Request, type Response, WebApplicationError } from 'entity-stream';
import { launch } from './gateway/launch.ts';
import { Order } from './order.ts';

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

  return handler((request) => {
    const { url } = request;
    if (url.startsWith('/_peek/')) return peek(request, url.slice('/_peek'.length));
    if (url.startsWith('/_inspect/')) return inspect(request, url.slice('/_inspect'.length));
    return upstream.forward(request); // unchanged and streaming, both ways
  });
});
