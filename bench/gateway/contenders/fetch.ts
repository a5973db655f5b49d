/** Node's own `fetch`. Its body goes out through a reader, which costs less than `Readable.fromWeb` and `pipeline`. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { endToEnd, fail, hasBody, isForwarded, listenWithNode, type Setup } from './contender.ts';

async function forward(origin: string, req: IncomingMessage, res: ServerResponse): Promise<void> {
  const answer = await fetch(origin + req.url, {
    method: req.method,
    headers: endToEnd(req.headers) as Record<string, string>,
    body: hasBody(req) ? req : null,
    duplex: 'half',
    // With any other value, fetch clones the request and keeps all of its body in case of a redirect.
    redirect: 'error',
    window: null,
  });
  const reader: ReadableStreamDefaultReader<Uint8Array> | undefined = answer.body?.getReader();
  const headers: string[] = [];
  for (const [name, value] of answer.headers) if (isForwarded(name)) headers.push(name, value);
  res.writeHead(answer.status, headers);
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

export function listen(setup: Setup): Promise<number> {
  return listenWithNode((req, res) => void forward(setup.origin, req, res).catch(() => fail(res)), setup);
}
