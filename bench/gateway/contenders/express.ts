/** Express with `compression`, in front of the fastest way to forward. */
import compression from 'compression';
import express from 'express';
import { GZIP_LEVEL } from '../scenarios.ts';
import { listenWithNode, type Setup } from './contender.ts';
import { listenerOf } from './undici.ts';

export function listen(setup: Setup): Promise<number> {
  const app = express().disable('x-powered-by');
  if (setup.job === 'compress') app.use(compression({ level: GZIP_LEVEL }));
  return listenWithNode(app.use(listenerOf({ ...setup, job: 'forward' })), setup);
}
