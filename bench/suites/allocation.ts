/** What an operation allocates, and what that costs the collector. */
import { jsonBody, KIB, MIB } from '../bodies.ts';
import { allocationTable, type Suite } from '../table.ts';
import type { Upstream } from '../upstream.ts';
import { peerGroup } from './peers.ts';
import { poolGroup } from './pool.ts';

export function allocation(upstream: Upstream): Suite {
  return {
    tables: [
      allocationTable(
        { id: 'allocation-peers', title: 'Allocation for a body in memory', heads: ['library', 'job'] },
        () => [
          peerGroup('json', jsonBody(KIB), 'json 1 KiB'),
          peerGroup('text', jsonBody(64 * KIB), 'text 64 KiB'),
          peerGroup('replay', jsonBody(MIB), 'replay 1 MiB'),
          peerGroup('drain', jsonBody(KIB), 'drain 1 KiB'),
        ],
      ),
      allocationTable(
        { id: 'allocation-pool', title: 'Allocation for a body from a socket', heads: ['setting', 'job'] },
        () => [
          poolGroup(upstream, 'stream', 64 * KIB, 'stream 64 KiB'),
          poolGroup(upstream, 'stream', MIB, 'stream 1 MiB'),
          poolGroup(upstream, 'buffer', MIB, 'buffer 1 MiB'),
        ],
      ),
    ],
    notes: `
- All figures are for one operation. "heap" and "off heap" are the growth of
  memory over batches that no collection fell into, the result included.
  V8 counts the unused end of a page too, so 64 KiB of text shows as more.
- "collector" is the time for which collections stopped the program. What the
  collector does on other threads is not in it. A dash means that there was
  too little garbage to set off a collection in the time given.`,
  };
}
