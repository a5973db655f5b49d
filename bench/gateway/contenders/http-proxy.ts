import http, { ServerResponse } from 'node:http';
import https from 'node:https';
import httpProxy from 'http-proxy';
import { fail, listenWithNode, type Setup } from './contender.ts';

export function listen(setup: Setup): Promise<number> {
  const { protocol, hostname, port } = new URL(setup.origin);
  const { Agent } = protocol === 'https:' ? https : http;
  const proxy = httpProxy.createProxyServer({
    // A string would be parsed again for every request.
    target: { protocol, hostname, host: hostname, port },
    // Without an agent, it closes every connection after one request.
    agent: new Agent({ keepAlive: true }),
    changeOrigin: true,
    secure: true,
  });
  proxy.on('error', (_error, _req, res) => (res instanceof ServerResponse ? fail(res) : res.destroy()));
  // It would otherwise keep the upstream's connection for ever when a client leaves in the middle of an answer.
  proxy.on('proxyRes', (answer, _req, res) => {
    if (res.destroyed) answer.destroy();
    else res.on('close', () => res.writableEnded || answer.destroy());
  });
  return listenWithNode(
    (req, res) => proxy.web(req, res),
    setup,
    (req, socket, head) => proxy.ws(req, socket, head),
  );
}
