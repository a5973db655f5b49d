/** Gigabytes in flat memory. */
import { formatBytes } from '../../report/format.ts';
import { Remote, stop } from '../../shared/processes.ts';
import type { Figures, StreamRow } from '../results.ts';
import type { StreamMethods } from '../stream-process.ts';
import type { Run, Suite } from '../table.ts';
import type { Upstream } from '../upstream.ts';

const SIZES = { forEachChunk: 2 ** 31, 'for await': 2 ** 31, spillUpTo: 2 ** 29 };

async function measure({ origin }: Upstream, { wants, announce }: Run): Promise<Figures> {
  const rows: StreamRow[] = [];
  for (const [name, size] of Object.entries(SIZES)) {
    const group = formatBytes(size);
    if (!wants(group, name)) continue;
    announce(name);
    const reader = new Remote<StreamMethods>('anywhere', new URL('../stream-process.js', import.meta.url));
    rows.push({ ...(await reader.call('stream', origin, size, name)), group, name });
    await stop(reader.child);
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
  collector. spillUpTo buffers all of the body, and forEachChunk then reads it.`,
  };
}
