// An application under a prefix that it knows nothing of, with its redirects, its cookie, its links and its WebSocket.
// To try it in a browser: npm run build:tools && node build/examples/prefix.js [port]
import { Client, type Request, Response, serve } from 'entity-stream';
import { startChat } from './prefix/chat.ts';

const origin = await startChat();
const chat = new Client(origin, { xForwarded: true });

async function respond(request: Request): Promise<unknown> {
  const [path] = request.url.split('?');
  // A browser resolves the page's relative links under the prefix only if its address ends in a slash.
  if (path === '/' || path === '/chat') return Response.temporaryRedirect('/chat/');

  // A browser also offers zstd, which Node 20 cannot undo.
  const offered = request.headers.get('accept-encoding')?.split(',') ?? [];
  const codings = offered.filter((coding) => /^\s*(gzip|deflate|br)\b/i.test(coding)).join(',') || 'identity';
  // This maps the path, the redirects and the cookie, and tunnels the WebSocket. A path outside /chat is a 404.
  const ask = (headers = {}) =>
    chat.forward(request, { mount: '/chat', headers: { 'accept-encoding': codings, ...headers } });

  let answer = await ask();
  // A range of a page cannot be changed, so it is asked for again, whole. Ranges of other types pass.
  if (answer.status === 206 && (isPage(answer) || answer.mediaType?.essence === 'multipart/byteranges')) {
    answer.close();
    answer = await ask({ range: undefined });
  }
  return isPage(answer) ? answer.replaceText({ [`${origin}/`]: '/chat/' }) : answer;
}

function isPage({ mediaType }: Response): boolean {
  return mediaType?.essence === 'text/html' || mediaType?.essence === 'text/css';
}

const server = await serve(respond, { port: Number(process.argv[2] ?? 8080), compress: true });
console.log(`Open ${server.url}/chat/`);
