// A gateway inside Fastify 5.
import { type Client, fromNodeRequest, type MessageOptions, problemOf, type Response, send } from 'entity-stream';
import type { FastifyPluginCallback, FastifyReply } from 'fastify';
import { Order } from './order.ts';

/** `fastify().register(fastifyGateway(new Client('http://127.0.0.1:9000'))).listen({ port: 8080 })` */
export function fastifyGateway(upstream: Client, options?: MessageOptions): FastifyPluginCallback {
  return (scope, _, registered) => {
    // Within this plugin alone, Fastify leaves every body unread.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', (_request, _body, done) => done(null));

    scope.all('/*', async ({ raw }, reply) => {
      const request = fromNodeRequest(raw, options);
      try {
        if (request.method === 'POST' && request.url.split('?')[0] === '/orders') {
          await request.bufferEntity();
          reply.header('x-quantity', (await request.readEntity(Order)).quantity);
        }
        await answer(reply, await upstream.forward(request));
      } catch (error) {
        console.error(error);
        await answer(reply, problemOf(error));
      } finally {
        request.close();
      }
    });

    registered();
  };
}

function answer(reply: FastifyReply, response: Response): Promise<void> {
  // Fastify keeps the headers of reply.header() to itself until it answers, which it now will not.
  for (const [name, value] of Object.entries(reply.getHeaders())) reply.raw.setHeader(name, value ?? []);
  return send(response, reply.hijack().raw);
}
