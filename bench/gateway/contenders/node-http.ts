/** `node:http` with a keep-alive agent and `pipe`, which costs less than `pipeline`. */
import http, { type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import https from 'node:https';
import { type Job, PEEK_SIZE, SEEN } from '../scenarios.ts';
import { endToEnd, fail, hasBody } from './contender.ts';
import { parsing } from './raw-body.ts';

function relay(answer: IncomingMessage, res: ServerResponse, seen?: string): void {
  const headers = endToEnd(answer.headers);
  if (seen !== undefined) headers[SEEN] = seen;
  answer.pipe(res.writeHead(answer.statusCode!, headers));
}

function peekAndRelay(answer: IncomingMessage, res: ServerResponse): void {
  answer.on('readable', function look() {
    const first = answer.read(PEEK_SIZE) as Buffer | null;
    if (first === null && !answer.complete) return;
    answer.off('readable', look);
    if (first !== null) answer.unshift(first);
    relay(answer, res, first?.toString('hex') ?? '');
  });
}

export function create(job: Job, origin: URL): RequestListener {
  const { Agent, request } = origin.protocol === 'https:' ? https : http;
  const agent = new Agent({ keepAlive: true });
  const { hostname, port } = origin;

  function forward(req: IncomingMessage, res: ServerResponse, body?: Buffer, seen?: string): void {
    const headers = endToEnd(req.headers);
    const outgoing = request({ agent, hostname, port, method: req.method, path: req.url, headers }, (answer) => {
      answer.on('error', () => fail(res));
      if (job === 'peek') peekAndRelay(answer, res);
      else relay(answer, res, seen);
    });
    outgoing.on('error', () => fail(res));
    res.on('close', () => res.writableEnded || outgoing.destroy());
    if (body === undefined && hasBody(req)) req.pipe(outgoing);
    else outgoing.end(body);
  }

  return job === 'json' ? parsing(forward) : (req, res) => forward(req, res);
}
