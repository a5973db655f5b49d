// An ordinary application on node:http and ws, which believes that it stands at the root of its own address.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { gzipSync } from 'node:zlib';
import { WebSocketServer } from 'ws';

const PAGE = `<!doctype html>
<title>Chat</title>
<input placeholder="Type, and press Enter" autofocus>
<pre></pre>
<script>
  const socket = new WebSocket(new URL('socket', location.href.replace('http', 'ws')));
  socket.onmessage = ({ data }) => document.querySelector('pre').append(data, '\\n');
  document.querySelector('input').onchange = ({ target }) => socket.send(target.value);
</script>
`;

/** Its files, in which it writes its own address in full. */
function filesAt(origin: string): Map<string | undefined, [type: string, text: string]> {
  const logo = `<svg xmlns="http://www.w3.org/2000/svg"><!-- ${origin}/ --><circle cx="9" cy="9" r="9"/></svg>`;
  return new Map([
    ['/', ['text/html', `${PAGE}<link rel="stylesheet" href="${origin}/style.css">\n`]],
    ['/style.css', ['text/css', `pre { padding: 2em; background: url(${origin}/logo.svg) no-repeat; }\n`]],
    ['/logo.svg', ['image/svg+xml', logo]],
  ]);
}

function sendFile(req: IncomingMessage, res: ServerResponse): void {
  const file = filesAt(`http://${req.headers.host}`).get(req.url);
  if (file === undefined) return void res.writeHead(404).end();
  const [type, text] = file;
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(req.headers.range ?? '') ?? [];
  res.setHeader('content-type', type).setHeader('accept-ranges', 'bytes');
  if (first !== undefined) {
    const range = text.slice(Number(first), Number(last) + 1);
    res
      .writeHead(206, { 'content-range': `bytes ${first}-${Number(first) + range.length - 1}/${text.length}` })
      .end(range);
  } else if (req.headers['accept-encoding']?.includes('gzip'))
    res.setHeader('content-encoding', 'gzip').end(gzipSync(text));
  else res.end(text);
}

function userOf(req: IncomingMessage): string | undefined {
  return /(?:^|; )user=(\w+)/.exec(req.headers.cookie ?? '')?.[1];
}

/** Starts the application on loopback, and gives its origin. */
export async function startChat(): Promise<string> {
  const server = createServer((req, res) => {
    if (req.url === '/login') res.writeHead(303, { location: '/', 'set-cookie': 'user=guest; Path=/; HttpOnly' }).end();
    else if (userOf(req) === undefined) res.writeHead(302, { location: `http://${req.headers.host}/login` }).end();
    else sendFile(req, res);
  });

  const verifyClient = ({ req }: { req: IncomingMessage }): boolean => userOf(req) !== undefined;
  const room = new WebSocketServer({ server, path: '/socket', verifyClient });
  room.on('connection', (socket, req) => {
    socket.on('error', console.error);
    socket.on('message', (text: Buffer) => {
      for (const member of room.clients) member.send(`${userOf(req)}: ${text.toString()}`);
    });
  });

  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
