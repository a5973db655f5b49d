/** `node:http` with a keep-alive agent and `pipe`, which costs less than `pipeline`. */
import http, { type ClientRequest, type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import { Busboy, type BusboyHeaders } from '@fastify/busboy';
import { endToEnd, fail, found, hasBody, listenWithNode, type Setup } from './contender.ts';

function sendBody(req: IncomingMessage, outgoing: ClientRequest): void {
  if (hasBody(req)) req.pipe(outgoing);
  else outgoing.end();
}

/** Streams the upload to busboy and to the upstream, which gets its last piece only when busboy has accepted all. */
function sendCheckedForm(req: IncomingMessage, outgoing: ClientRequest): void {
  const busboy = new Busboy({ headers: req.headers as BusboyHeaders });
  let album = '';
  let size = 0;
  let held: Buffer | undefined;
  busboy.on('field', (_name, value) => (album = value));
  busboy.on('file', (_name, file, filename) => {
    if (!filename.endsWith('.jpg')) outgoing.destroy(new Error('The file is refused.'));
    file.on('data', (piece: Buffer) => (size += piece.length));
  });
  busboy.on('error', (error) => outgoing.destroy(error as Error));
  busboy.on('finish', () => {
    found(`${album} ${size}`);
    outgoing.end(held);
  });
  // The files are counted as they come, so only the upstream can fall behind.
  outgoing.on('drain', () => req.resume());
  req.on('data', (piece: Buffer) => {
    if (held !== undefined && !outgoing.write(held)) req.pause();
    held = piece;
    busboy.write(piece);
  });
  req.on('end', () => busboy.end());
}

export function listen(setup: Setup): Promise<number> {
  const { Agent, request } = setup.back ? https : http;
  const agent = new Agent({ keepAlive: true });
  const { hostname, port } = new URL(setup.origin);
  const send = setup.job === 'multipart' ? sendCheckedForm : sendBody;

  function forward(req: IncomingMessage, res: ServerResponse): void {
    const headers = endToEnd(req.headers);
    const outgoing = request({ agent, hostname, port, method: req.method, path: req.url, headers }, (answer) => {
      answer.on('error', () => fail(res));
      answer.pipe(res.writeHead(answer.statusCode!, endToEnd(answer.headers)));
    });
    outgoing.on('error', () => fail(res));
    res.on('close', () => res.writableEnded || outgoing.destroy());
    send(req, outgoing);
  }

  return listenWithNode(forward, setup);
}
