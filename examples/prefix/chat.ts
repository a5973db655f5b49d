// An ordinary application on node:http and ws, which believes that it stands at the root of its own address.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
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

function userOf(req: IncomingMessage): string | undefined {
  return /(?:^|; )user=(\w+)/.exec(req.headers.cookie ?? '')?.[1];
}

/** Starts the application on loopback, and gives its origin. */
export async function startChat(): Promise<string> {
  const server = createServer((req, res) => {
    if (req.url === '/login') res.writeHead(303, { location: '/', 'set-cookie': 'user=guest; Path=/; HttpOnly' }).end();
    else if (userOf(req) === undefined) res.writeHead(302, { location: `http://${req.headers.host}/login` }).end();
    else res.writeHead(200, { 'content-type': 'text/html' }).end(PAGE);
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
