// Input that is within the limits, and whose many small pieces would each take many times their size.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';

/** What `work` gives for the package, in a process of its own with a heap of 32 MB. */
async function inSmallHeap(work) {
  const args = ['--max-old-space-size=32', '-e', `import('entity-stream').then(${work}).then(console.log)`];
  return Number((await promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname })).stdout);
}

test('an event of a million lines is written in a small heap', async () => {
  const write = ({ ServerSentEvent }) => Buffer.byteLength(String(new ServerSentEvent('€\n'.repeat(1_500_000))));
  assert.equal(await inSmallHeap(write), 1_500_000 * 10 + 8);
});
