/** nginx as a gateway and as an upstream, each one process in the foreground. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { outputOf, scratch, type Side, start } from './processes.ts';
import type { Scenario } from './scenarios.ts';

export interface Nginx {
  child: ChildProcess;
  port: number;
}

/** The paths of a key and its certificate. */
export interface CredentialFiles {
  key: string;
  cert: string;
}

export function nginxVersion(): string | undefined {
  return /nginx\/(\S+)/.exec(outputOf('nginx', '-v') ?? '')?.[1];
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function accepts(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => (socket.destroy(), true),
    () => false,
  );
}

async function launch(side: Side, configure: (port: number, folder: string) => string): Promise<Nginx> {
  const port = await freePort();
  const folder = mkdtempSync(join(scratch, 'nginx-'));
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const file = join(folder, 'nginx.conf');
  writeFileSync(
    file,
    `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
    events { worker_connections 4096; }
    http {
      ${temporary.join(' ')}
      access_log off; keepalive_requests 100000000; keepalive_timeout 600s 600s;
      ${configure(port, folder)}
    }`,
  );
  const child = start(side, 'nginx', ['-p', folder, '-c', file], { stdio: ['ignore', 2, 2] });
  while (!(await accepts(port))) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error('nginx did not start. Try --no-nginx.');
    await setTimeout(10);
  }
  return { child, port };
}

/** It streams both ways, as the others do, and through buffers as large as theirs. It writes no body to a file. */
export function nginxGateway(origin: URL, trusted: string, path: string | undefined): Promise<Nginx> {
  const tls = `proxy_ssl_verify on; proxy_ssl_trusted_certificate "${trusted}"; proxy_ssl_name localhost;
    proxy_ssl_protocols TLSv1.3;`;
  return launch(
    'gateway',
    (port) => `
      upstream origin { server ${origin.host}; keepalive 256; keepalive_requests 100000000; keepalive_timeout 600s; }
      server {
        listen 127.0.0.1:${port}; ${path === undefined ? '' : `listen "unix:${path}";`}
        location / {
          proxy_pass ${origin.protocol}//origin; proxy_http_version 1.1; proxy_set_header Connection "";
          proxy_buffering off; proxy_buffer_size 128k; proxy_buffers 4 128k;
          proxy_request_buffering off; client_body_buffer_size 128k; client_max_body_size 0;
          ${origin.protocol === 'https:' ? tls : ''}
        }
      }`,
  );
}

/** Serves the answers of `scenarios` as files. */
export function nginxUpstream(scenarios: readonly Scenario[], tls: CredentialFiles | undefined): Promise<Nginx> {
  return launch('rest', (port, folder) => {
    for (const { path, answer } of scenarios) writeFileSync(join(folder, path), answer);
    return `server {
      listen 127.0.0.1:${port} ${tls ? 'ssl' : ''};
      ${tls ? `ssl_certificate "${tls.cert}"; ssl_certificate_key "${tls.key}"; ssl_protocols TLSv1.3;` : ''}
      root "${folder}"; default_type application/octet-stream; etag off; max_ranges 0;
      open_file_cache max=16; sendfile on; tcp_nopush on; output_buffers 1 256k;
    }`;
  });
}
