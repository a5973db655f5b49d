// A gateway inside Express 5. Its routes come before any body parser, which would take the bytes.
import compression from 'compression';
import { type Client, fromNodeRequest, type MessageOptions, problemOf, send } from 'entity-stream';
import express, { type Express } from 'express';
import { Order } from './order.ts';

/** `expressGateway(new Client('http://127.0.0.1:9000')).listen(8080, '127.0.0.1')` */
export function expressGateway(upstream: Client, options?: MessageOptions): Express {
  const app = express();
  app.use(compression());

  app.use(async (req, res) => {
    const request = fromNodeRequest(req, options);
    try {
      if (req.method === 'POST' && req.path === '/orders') {
        await request.bufferEntity();
        res.setHeader('x-quantity', (await request.readEntity(Order)).quantity);
      }
      await send(await upstream.forward(request), res);
    } catch (error) {
      console.error(error);
      await send(problemOf(error), res);
    } finally {
      request.close();
    }
  });

  return app;
}
