/** nginx as a gateway: one process in the foreground, measured through Linux's /proc. */
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { listenOn } from '../shared/child.ts';
import { outputOf, scratch, start } from '../shared/processes.ts';
import type { Setup } from './contenders/contender.ts';
import { ADDRESS } from './payloads.ts';
import type { Gateway } from './rig.ts';
import type { Route } from './scenarios.ts';

const BUILD = outputOf('nginx', '-V') ?? '';

export function nginxVersion(): string | undefined {
  if (!existsSync('/proc/self/schedstat')) return undefined;
  return /nginx\/(\S+)/.exec(BUILD)?.[1];
}

/** Whether the installed nginx has the modules for `route`. */
export function nginxCan({ job, front, back }: Route): boolean {
  const modules = [job === 'replace' && 'sub', (front ?? back) && 'ssl', front === 'h2' && 'v2'];
  return modules.every((name) => !name || BUILD.includes(`--with-http_${name}_module`));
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
function serverOf({ job, front, back, origin, path }: Setup, port: number): string {
  const { protocol, host } = new URL(origin);
  const upgrade = 'proxy_set_header Connection upgrade; proxy_set_header Upgrade $http_upgrade;';
  const tls = 'ssl_certificate cert.pem; ssl_certificate_key key.pem; ssl_protocols TLSv1.3;';
  const upstreamTls = `proxy_ssl_verify on; proxy_ssl_trusted_certificate cert.pem; proxy_ssl_name localhost;
    proxy_ssl_protocols TLSv1.3;`;
  return `upstream origin${port} { server ${host}; keepalive 256; keepalive_requests 100000000; keepalive_timeout 600s; }
    server {
      listen "${path ? `unix:${path}` : `127.0.0.1:${port}`}" ${front ? 'ssl' : ''} ${front === 'h2' ? 'http2' : ''};
      ${front ? tls : ''}
      ${front === 'h2' ? 'http2_chunk_size 16k; http2_body_preread_size 128k;' : ''}
      location / {
        proxy_pass ${protocol}//origin${port}; proxy_http_version 1.1;
        proxy_buffering off; proxy_buffer_size 128k; proxy_buffers 4 128k;
        proxy_request_buffering off; client_body_buffer_size 128k; client_max_body_size 0;
        ${job === 'tunnel' ? upgrade : 'proxy_set_header Connection "";'}
        ${job === 'replace' ? `sub_filter ${ADDRESS.join(' ')}; sub_filter_once off;` : ''}
        ${back ? upstreamTls : ''}
      }
    }`;
}

function configurationOf(servers: string[]): string {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  return `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
    events { worker_connections 12000; }
    http {
      ${temporary.join(' ')}
      access_log off; keepalive_requests 100000000; keepalive_timeout 600s;
      ${servers.join('\n')}
    }`;
}

/** One process, with a port for each of `setups`. The first has no `path`. */
export async function startNginx(setups: Setup[]): Promise<Gateway[]> {
  const ports = await Promise.all(setups.map(freePort));
  const folder = mkdtempSync(join(scratch, 'nginx-'));
  const file = join(folder, 'nginx.conf');
  writeFileSync(file, configurationOf(setups.map((setup, i) => serverOf(setup, ports[i]!))));
  for (const name of ['key', 'cert'] as const) writeFileSync(join(folder, `${name}.pem`), setups[0]!.credentials[name]);
  const child = start('gateway', 'nginx', ['-p', folder, '-c', file], { stdio: ['ignore', 2, 2] });
  while (!(await accepts(ports[0]!))) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error('nginx did not start. Try --no-nginx.');
    await setTimeout(10);
  }
  const read = (name: string): string => readFileSync(`/proc/${child.pid}/${name}`, 'latin1');
  const resident = (): number => Number(/VmRSS:\s*(\d+)/.exec(read('status'))![1]) * 1024;
  return ports.map((port) => ({
    child,
    port,
    cpuMicros: () => Promise.resolve(parseInt(read('schedstat')) / 1000),
    memory: () => Promise.resolve({ resident: resident(), live: null, chunks: null }),
  }));
}
