/** Express with `compression`, in front of the fastest way to forward. */
import compression from 'compression';
import express from 'express';
import { GZIP_LEVEL, type Job } from '../scenarios.ts';
import { listenWithNode } from './contender.ts';
import { listenerOf } from './undici.ts';

export function listen(job: Job, origin: URL, path?: string): Promise<number> {
  const app = express().disable('x-powered-by');
  if (job === 'compress') app.use(compression({ level: GZIP_LEVEL }));
  return listenWithNode(app.use(listenerOf('forward', origin)), path);
}
