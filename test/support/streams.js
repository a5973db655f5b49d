import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { EntityStream } from 'entity-stream';
import { eventually } from './data.js';
import { listen } from './sockets.js';

/** A stream that has ended and holds `bytes` in pooled memory. */
export function pooledStream(bytes, pool) {
  const { stream, writer } = EntityStream.create({ pool });
  commitAll(writer, bytes);
  writer.end();
  return stream;
}

/** Writes `bytes` in place, whatever the back-pressure. */
export function commitAll(writer, bytes) {
  for (let at = 0; at < bytes.length;) {
    const count = bytes.copy(writer.reserve(), 0, at);
    writer.commit(count);
    at += count;
  }
}

/** The two ends of a connection on loopback, for the test `t`. */
export async function socketPair(t) {
  const { server, port } = await listen(t, net.createServer());
  const near = net.connect(port, '127.0.0.1');
  t.after(() => near.destroy());
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  return { near, far };
}

/** The path of a file that is removed after the test `t`. */
export function temporaryFile(t) {
  const folder = mkdtempSync(join(tmpdir(), 'entity-stream-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'entity');
}

/** A Writable that keeps every chunk in `kept`. `onWrite` gets each write's callback. */
export function keeper(onWrite = (done) => done()) {
  const kept = [];
  const write = (chunk, _, done) => {
    kept.push(chunk);
    onWrite(done);
  };
  return Object.assign(new Writable({ write, highWaterMark: 1 }), { kept });
}

/** Whether `promise` is still pending once everything that is ready to run has run. */
export async function isPending(promise) {
  let pending = true;
  const settled = () => (pending = false);
  promise.then(settled, settled);
  await nextTurn();
  await nextTurn();
  return pending;
}

/** Collects garbage until `holds` is true. */
export function collectUntil(holds) {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  return eventually(() => collect() ?? holds(), String(holds));
}
