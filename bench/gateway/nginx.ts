/** nginx as a gateway: one process in the foreground, measured through Linux's /proc. */
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { listenOn } from '../shared/child.ts';
import { outputOf, scratch, start } from '../shared/processes.ts';
import type { Gateway } from './rig.ts';
import type { Job } from './scenarios.ts';

export function nginxVersion(): string | undefined {
  if (!existsSync('/proc/self/schedstat')) return undefined;
  return /nginx\/(\S+)/.exec(outputOf('nginx', '-v') ?? '')?.[1];
}

async function freePort(): Promise<number> {
  const server = createServer();
  const port = await listenOn(server);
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

/** It streams both ways, as the others do, and through buffers as large as theirs. It writes no body to a file. */
function configurationOf(job: Job, origin: URL, trusted: string, addresses: string[]): string {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const upgrade = 'proxy_set_header Connection upgrade; proxy_set_header Upgrade $http_upgrade;';
  const tls = `proxy_ssl_verify on; proxy_ssl_trusted_certificate "${trusted}"; proxy_ssl_name localhost;
    proxy_ssl_protocols TLSv1.3;`;
  return `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
    events { worker_connections 12000; }
    http {
      ${temporary.join(' ')}
      access_log off; keepalive_requests 100000000; keepalive_timeout 600s;
      upstream origin { server ${origin.host}; keepalive 256; keepalive_requests 100000000; keepalive_timeout 600s; }
      server {
        ${addresses.map((address) => `listen "${address}";`).join(' ')}
        location / {
          proxy_pass ${origin.protocol}//origin; proxy_http_version 1.1;
          proxy_buffering off; proxy_buffer_size 128k; proxy_buffers 4 128k;
          proxy_request_buffering off; client_body_buffer_size 128k; client_max_body_size 0;
          ${job === 'tunnel' ? upgrade : 'proxy_set_header Connection "";'}
          ${origin.protocol === 'https:' ? tls : ''}
        }
      }
    }`;
}

/**
 * @param trusted - The file of the upstream's certificate.
 * @param path - A local socket to listen on, beside the port.
 */
export async function startNginx(job: Job, origin: URL, trusted: string, path?: string): Promise<Gateway> {
  const port = await freePort();
  const folder = mkdtempSync(join(scratch, 'nginx-'));
  const file = join(folder, 'nginx.conf');
  writeFileSync(file, configurationOf(job, origin, trusted, [`127.0.0.1:${port}`, ...(path ? [`unix:${path}`] : [])]));
  const child = start('gateway', 'nginx', ['-p', folder, '-c', file], { stdio: ['ignore', 2, 2] });
  while (!(await accepts(port))) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error('nginx did not start. Try --no-nginx.');
    await setTimeout(10);
  }
  const read = (name: string): string => readFileSync(`/proc/${child.pid}/${name}`, 'latin1');
  const resident = (): number => Number(/VmRSS:\s*(\d+)/.exec(read('status'))![1]) * 1024;
  return {
    child,
    port,
    cpuMicros: () => Promise.resolve(parseInt(read('schedstat')) / 1000),
    memory: () => Promise.resolve({ resident: resident(), live: null, chunks: null }),
  };
}
