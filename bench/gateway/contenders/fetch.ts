/** Node's own `fetch`. Its body goes out through a reader, which costs less than `Readable.fromWeb` and `pipeline`. */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { type Job, PEEK_SIZE, SEEN } from '../scenarios.ts';
import { endToEnd, fail, hasBody, isForwarded, type Order } from './contender.ts';

type Reader = ReadableStreamDefaultReader<Uint8Array>;

function initOf(req: IncomingMessage): RequestInit {
  return {
    method: req.method,
    headers: endToEnd(req.headers) as Record<string, string>,
    body: hasBody(req) ? req : null,
    duplex: 'half',
    // With any other value, fetch clones the request and keeps all of its body in case of a redirect.
    redirect: 'error',
    window: null,
  };
}

async function firstBytes(reader: Reader): Promise<Buffer> {
  let first = Buffer.alloc(0) as Buffer;
  while (first.length < PEEK_SIZE) {
    const { done, value } = await reader.read();
    if (done) break;
    first = first.length ? Buffer.concat([first, value]) : Buffer.from(value.buffer, value.byteOffset, value.length);
  }
  return first;
}

async function relay(answer: Response, res: ServerResponse, job: Job, seen?: string): Promise<void> {
  const reader: Reader | undefined = answer.body?.getReader();
  const first = reader && job === 'peek' ? await firstBytes(reader) : undefined;
  const headers: string[] = [];
  for (const [name, value] of answer.headers) if (isForwarded(name)) headers.push(name, value);
  seen ??= first?.toString('hex', 0, PEEK_SIZE);
  if (seen !== undefined) headers.push(SEEN, seen);
  res.writeHead(answer.status, headers);
  if (first) res.write(first);
  let wake: (() => void) | undefined;
  res.on('drain', () => wake?.()).on('close', () => wake?.());
  while (reader) {
    if (res.destroyed) return reader.cancel();
    const { done, value } = await reader.read();
    if (done) break;
    if (!res.write(value) && !res.destroyed) await new Promise<void>((resolve) => (wake = resolve));
  }
  res.end();
}

export function create(job: Job, { origin }: URL): RequestListener {
  async function forward(req: IncomingMessage, res: ServerResponse): Promise<void> {
    if (job !== 'json') return relay(await fetch(origin + req.url, initOf(req)), res, job);
    const request = new Request(origin + req.url, initOf(req));
    const order = (await request.clone().json()) as Order;
    return relay(await fetch(request), res, job, order.id);
  }
  return (req, res) => void forward(req, res).catch(() => fail(res));
}
