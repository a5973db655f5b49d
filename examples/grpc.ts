// A gateway for gRPC that checks a token, and logs how each call has ended.
// npm run build:tools && TOKEN=secret node build/examples/grpc.js [port] [upstream]
import { createHash, timingSafeEqual } from 'node:crypto';
import { Client, type FinishedRequest, type Request, Response, serve } from 'entity-stream';

const [port = '8080', origin = 'http://127.0.0.1:50051'] = process.argv.slice(2);
if (!process.env.TOKEN) throw new Error('Set TOKEN to the token that clients must send.');

const UNAVAILABLE = 14;
const UNAUTHENTICATED = 16;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
const expected = digest(`Bearer ${process.env.TOKEN}`);
// A stream may be silent for long. The client's deadline ends a call, and the gateway passes that on.
const upstream = new Client(origin, { http2: true, headersTimeout: Infinity, bodyTimeout: Infinity });
const answers = new WeakMap<Request, Response>();

/** gRPC says that a call has failed with a 200 that is only a head. */
function failure(status: number, message: string): Response {
  return Response.ok().type('application/grpc').header('grpc-status', status).header('grpc-message', message).build();
}

async function respond(request: Request): Promise<Response> {
  const isKnown = timingSafeEqual(digest(request.headers.get('authorization') ?? ''), expected);
  const answer = isKnown
    ? await upstream.forward(request).catch(() => failure(UNAVAILABLE, 'The service cannot be reached.'))
    : failure(UNAUTHENTICATED, 'The token is missing or wrong.');
  answers.set(request, answer);
  return answer;
}

function log({ request, error, duration }: FinishedRequest): void {
  const answer = error === undefined ? answers.get(request) : undefined;
  const status = answer?.trailers.get('grpc-status') ?? answer?.headers.get('grpc-status') ?? 'none';
  console.log(`${request.url} grpc-status=${status} ${Math.round(duration)} ms`);
}

const server = await serve(respond, { port: Number(port), http2: true, bodyTimeout: Infinity, onFinish: log });
console.log(`Listening on ${server.url}`);
