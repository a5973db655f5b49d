/** Gigabytes in flat memory. */
import { formatBytes } from '../report.ts';
import type { Figures, StreamRow } from '../results.ts';
import type { Run, Suite } from '../table.ts';
import { spawn, type Upstream } from '../upstream.ts';

async function measure({ origin }: Upstream, { effort, wants, announce }: Run): Promise<Figures> {
  const rows: StreamRow[] = [];
  for (const name of ['forEachChunk', 'for await']) {
    for (const size of [Math.round(effort.streamBytes / 10), effort.streamBytes]) {
      const group = formatBytes(size);
      if (!wants(group, name)) continue;
      announce(`${name}, ${group}`);
      const { child, message } = await spawn<StreamRow>('stream-process.js', origin, String(size), name);
      child.kill();
      rows.push({ ...message, group, name });
    }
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
