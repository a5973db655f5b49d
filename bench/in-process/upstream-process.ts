/** The server behind every socket benchmark. */
import { createServer } from 'node:http';
import { pipeline } from 'node:stream';
import { type Body, jsonBody, MIB, PATTERN_PERIOD, patternAt } from '../shared/bodies.ts';
import { answerCalls, listenOn } from '../shared/child.ts';

const bodies = new Map<string | undefined, Body>();
const block = Uint8Array.from({ length: PATTERN_PERIOD * 4096 }, (_, position) => patternAt(position));

function* pattern(size: number): Generator<Uint8Array> {
  for (let left = size; left > 0; left -= block.length) yield block.subarray(0, left);
}

const server = createServer({ maxHeaderSize: MIB }, (request, response) => {
  const [, route, size] = request.url!.split('/');
  if (route === 'json' && !bodies.has(size)) bodies.set(size, jsonBody(Number(size)));
  const body = bodies.get(size);
  if (route === 'json' && body) response.writeHead(200, body.headers).end(body.bytes);
  else if (route === 'pattern') pipeline(pattern(Number(size)), response.setHeader('content-length', size!), () => {});
  else if (route === 'echo-headers') response.writeHead(204, request.rawHeaders).end();
  else response.writeHead(404).end();
});
server.maxHeadersCount = 0;
const methods = { listen: async () => `http://127.0.0.1:${await listenOn(server)}` };
export type UpstreamMethods = typeof methods;
answerCalls(methods);
