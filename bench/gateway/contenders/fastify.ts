import replyFrom from '@fastify/reply-from';
import Fastify from 'fastify';
import { Pool } from 'undici';
import { IDLE_TIMEOUT, listenWithNode, type Setup } from './contender.ts';

export async function listen(setup: Setup): Promise<number> {
  const app = Fastify();
  // Its default pool verifies no certificate, and its 128 connections would leave most slow clients unserved.
  const undici = new Pool(setup.origin, { keepAliveTimeout: IDLE_TIMEOUT });
  await app.register(replyFrom, { base: setup.origin, undici, disableRequestLogging: true });
  // A body that stays a stream is passed on as one.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, body, done) => done(null, body));
  app.all('/*', (_request, reply) => void reply.from());
  await app.ready();
  return listenWithNode((req, res) => app.routing(req, res), setup);
}
