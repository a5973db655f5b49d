import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { eventually, noise } from '../../support/data.js';
import { serve } from '../../support/sockets.js';
import { connect } from '../../support/upstreams.js';

const hasNginx = process.platform !== 'win32' && /http_v2_module/.test(spawnSync('nginx', ['-V']).stderr ?? '');
const BYTES = noise(300_000);

test(
  'no POST is lost or repeated while nginx retires its connections',
  { skip: !hasNginx && 'no nginx' },
  async (t) => {
    let count = 0;
    const { url } = await serve(t, async (req, res) => (count++, res.end(await buffer(req))));
    const folder = mkdtempSync(join(tmpdir(), 'entity-stream-'));
    const socketPath = join(folder, 'socket');
    const places = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder};`);
    writeFileSync(
      join(folder, 'conf'),
      `daemon off; master_process off; pid ${folder}/pid; error_log ${folder}/log; events {}
    http { access_log off; ${places.join(' ')} keepalive_requests 7; http2_max_concurrent_streams 4;
      server { listen unix:${socketPath} http2; location / { proxy_pass ${url}; } } }`,
    );
    const nginx = spawn('nginx', ['-p', folder, '-c', 'conf'], { stdio: 'ignore' });
    const exited = once(nginx, 'exit');
    t.after(async () => {
      nginx.kill();
      await exited;
      rmSync(folder, { recursive: true });
    });
    await eventually(() => existsSync(join(folder, 'pid')));

    const { client } = connect(t, 'http://localhost', { socketPath, http2: true, maxConnections: 2 });
    const bodies = Array.from({ length: 40 }, (_, i) => BYTES.subarray(i, i % 5 === 0 ? undefined : 1000));
    const echoes = bodies.map(async (entity) => (await client.request({ method: 'POST', entity })).bytes());
    for (const [i, echo] of (await Promise.all(echoes)).entries()) assert.ok(bodies[i].equals(echo));
    assert.equal(count, bodies.length);
  },
);
