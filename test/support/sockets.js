import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';

function largestBuffer(name) {
  try {
    return Number(readFileSync(`/proc/sys/net/ipv4/${name}`, 'latin1').split(/\s/)[2]);
  } catch {
    return 16 << 20;
  }
}

/** More than the kernel can hold between the two ends of a connection. A smaller write may finish with nobody reading. */
export const KERNEL_BUFFERS = largestBuffer('tcp_wmem') + largestBuffer('tcp_rmem') + (2 << 20);

/** Makes `server` listen on loopback until the test `t` ends. `sockets` collects its connections. */
export async function listen(t, server, { host = '127.0.0.1', scheme = 'http' } = {}) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, host), 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address();
  return { url: `${scheme}://${host.includes(':') ? `[${host}]` : host}:${port}`, port, sockets, server };
}

/** A node:http server with `listener`, for the test `t`. */
export function serve(t, listener) {
  return listen(t, http.createServer(listener));
}

/** Sends one request with node:http, and resolves at the head of its answer. */
export function begin(url, { body, ...options } = {}) {
  const request = http.request(url, { agent: false, ...options }).end(body);
  // An upload may still fail after its answer has come.
  request.on('error', () => {});
  return once(request, 'response').then(([res]) => res);
}

/** Sends one request with node:http and reads the whole answer. Rejects if that is cut. */
export async function ask(url, options) {
  const res = await begin(url, options);
  return withBody({ status: res.statusCode, headers: res.headers, rawHeaders: res.rawHeaders }, await buffer(res));
}

/** An answer with its `body`, and with that as `text`, which is made on demand since noise is slow to decode. */
export function withBody(head, body) {
  return {
    ...head,
    body,
    get text() {
      return body.toString();
    },
  };
}
