import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { answerOf, type Damage, damageOf, forwardedOf } from './body.ts';
import { type Plan, planAt } from './plan.ts';

const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

/** A server that checks each upload, and then answers or fails as its plan says. */
export function createUpstream(seed: number, found: (damage: Damage, plan: Plan, detail?: string) => void): Server {
  function check(pieces: Buffer[], plan: Plan, lookedWhole: boolean): void {
    const damage = damageOf(Buffer.concat(pieces), forwardedOf(plan), lookedWhole);
    if (damage !== undefined) found(damage, plan);
    if (lookedWhole && plan.route === 'refuse-upload') found('cut bodies that looked whole', plan, 'past its guard');
  }

  function onRequest(req: IncomingMessage, res: ServerResponse): void {
    const plan = planAt(seed, req.url);
    const pieces: Buffer[] = [];
    req.on('data', (piece: Buffer) => pieces.push(piece));
    req.on('close', () => check(pieces, plan, req.complete));
    req.on('end', () => answer(plan, res));
  }

  /** It answers when the client has ended its side, and only if the whole upload came before that. */
  function onUpgrade(req: IncomingMessage, socket: Socket, first: Buffer): void {
    const plan = planAt(seed, req.url);
    const pieces = [first];
    socket.on('data', (piece: Buffer) => pieces.push(piece));
    socket.on('error', () => {}).on('close', () => check(pieces, plan, false));
    socket.on('end', () => {
      const size = pieces.reduce((sum, { length }) => sum + length, 0);
      if (size === plan.uploadSize && plan.fault !== 'stall-head') sendBody(answerOf(plan), plan, socket, socket);
      else socket.destroy();
    });
    if (!failsAtHead(plan, socket)) socket.write(SWITCH);
  }

  // It closes no idle connection, so one that the gateway forgets stays to be counted.
  return createServer({ keepAliveTimeout: 0 }, onRequest).on('upgrade', onUpgrade);
}

function failsAtHead({ fault }: Plan, socket: Socket): boolean {
  if (fault === 'reset-head') socket.resetAndDestroy();
  return fault.endsWith('head');
}

function answer(plan: Plan, res: ServerResponse): void {
  const { socket } = res.req;
  if (failsAtHead(plan, socket)) return;
  const body = answerOf(plan);
  // Text, so that the gateway compresses it for a client that asks.
  res.setHeader('Content-Type', plan.route === 'edit-answer' ? 'application/json' : 'text/plain');
  if (plan.framing === 'length') res.setHeader('Content-Length', body.length);
  if (plan.framing === 'close') res.setHeader('Connection', 'close').removeHeader('Transfer-Encoding');
  sendBody(body, plan, res, socket);
}

function sendBody(body: Buffer, { fault, share }: Plan, sink: Writable, socket: Socket): void {
  const split = Math.floor(share * body.length);
  sink.write(body.subarray(0, split), () => {
    if (fault === 'cut') socket.destroy();
    else if (fault === 'reset' && !socket.destroyed) socket.resetAndDestroy();
  });
  if (fault === 'none') sink.end(body.subarray(split));
  else if (fault === 'pause') setTimeout(() => sink.end(body.subarray(split)), 10);
}
