// An application under a prefix that it knows nothing of, with its redirects, its cookie and its WebSocket.
// To try it in a browser: npm run build:tools && node build/examples/prefix.js [port]
import { Client, Response, serve } from 'entity-stream';
import { startChat } from './prefix/chat.ts';

const chat = new Client(await startChat(), { xForwarded: true });

const server = await serve(
  (request) => {
    const [path] = request.url.split('?');
    // A browser resolves the page's relative links under the prefix only if its address ends in a slash.
    if (path === '/' || path === '/chat') return Response.temporaryRedirect('/chat/');
    // This maps the path, the redirects and the cookie, and tunnels the WebSocket. A path outside /chat is a 404.
    return chat.forward(request, { mount: '/chat' });
  },
  { port: Number(process.argv[2] ?? 8080), compress: true },
);
console.log(`Open ${server.url}/chat/`);
