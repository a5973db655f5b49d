import { createServer, type Server, type ServerResponse } from 'node:http';
import { answerOf, type Damage, damageOf, uploadOf } from './body.ts';
import { type Plan, planAt } from './plan.ts';

/** A server that checks each upload, and then answers or fails as its plan says. */
export function createUpstream(seed: number, found: (damage: Damage, plan: Plan) => void): Server {
  // It closes no idle connection, so one that the gateway forgets stays to be counted.
  return createServer({ keepAliveTimeout: 0 }, (req, res) => {
    const plan = planAt(seed, req.url);
    const pieces: Buffer[] = [];
    req.on('data', (piece: Buffer) => pieces.push(piece));
    req.on('close', () => {
      const damage = damageOf(Buffer.concat(pieces), uploadOf(plan), req.complete);
      if (damage !== undefined) found(damage, plan);
    });
    req.on('end', () => answer(plan, res));
  });
}

function answer(plan: Plan, res: ServerResponse): void {
  const { fault, framing } = plan;
  const { socket } = res.req;
  if (fault === 'stall-head') return;
  if (fault === 'reset-head') return void socket.resetAndDestroy();

  const body = answerOf(plan);
  if (framing === 'length') res.setHeader('Content-Length', body.length);
  if (framing === 'close') res.setHeader('Connection', 'close').removeHeader('Transfer-Encoding');
  const split = Math.floor(plan.share * body.length);
  res.write(body.subarray(0, split), () => {
    if (fault === 'cut') socket.destroy();
    else if (fault === 'reset') socket.resetAndDestroy();
  });
  if (fault === 'none') res.end(body.subarray(split));
  else if (fault === 'pause') setTimeout(() => res.end(body.subarray(split)), 10);
}
