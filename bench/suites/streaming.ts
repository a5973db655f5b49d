/** Gigabytes in flat memory. */
import { formatBytes } from '../report.ts';
import type { Figures, StreamRow } from '../results.ts';
import type { Run, Suite } from '../table.ts';
import { spawn, type Upstream } from '../upstream.ts';

const SIZE = 2 * 2 ** 30;

async function measure({ origin }: Upstream, { wants, announce }: Run): Promise<Figures> {
  const rows: StreamRow[] = [];
  const group = formatBytes(SIZE);
  for (const name of ['forEachChunk', 'for await']) {
    if (!wants(group, name)) continue;
    announce(name);
    const { child, message } = await spawn<StreamRow>('stream-process.js', origin, String(SIZE), name);
    child.kill();
    rows.push({ ...message, group, name });
  }
  return { kind: 'stream', rows };
}

export function streaming(upstream: Upstream): Suite {
  const title = 'A very large body from a socket';
  return {
    tables: [{ id: 'flat-memory', title, heads: ['read with', 'body'], measure: (run) => measure(upstream, run) }],
    notes: `
- Each row is one run in a new process, with no forced collection. The length
  and both ends of every chunk are checked on the way.
- forEachChunk lends pooled memory. for await gives copies, which wait for the
  collector.`,
  };
}
