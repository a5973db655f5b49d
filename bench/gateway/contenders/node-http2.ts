/** `node:http` towards clients, and the streams of one `node:http2` session towards the upstream. */
import { http2Session } from '../http2.ts';
import { endToEnd, fail, hasBody, listenWithNode, type Setup } from './contender.ts';

export function listen(setup: Setup): Promise<number> {
  const session = http2Session(setup.origin);
  return listenWithNode((req, res) => {
    const headers = endToEnd(req.headers);
    headers[':method'] = req.method;
    headers[':path'] = req.url;
    const stream = session.request(headers, { endStream: !hasBody(req) });
    stream.on('response', (head) => stream.pipe(res.writeHead(head[':status']!, endToEnd(head))));
    stream.on('error', () => fail(res));
    res.on('close', () => res.writableEnded || stream.destroy());
    if (hasBody(req)) req.pipe(stream);
  }, setup);
}
