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

test('a form whose parts have thousands of tiny headers is read in a small heap', async () => {
  async function read({ Response }) {
    const part = (lines) => `--b\r\nContent-Disposition: form-data; name=a\r\n${lines}\r\nv\r\n`;
    const pair = part('ab:\r\n'.repeat(3000)) + part('content-type:ab\r\n'.repeat(900));
    const body = Buffer.concat([Buffer.alloc(pair.length * 500, pair), Buffer.from('--b--')]);
    const message = () => Response.from(body, { headers: { 'content-type': 'multipart/form-data; boundary=b' } });
    let count = (await message().readEntity(FormData)).getAll('a').length;
    for await (const one of message().parts()) if (await one.bufferEntity()) count += (await one.text()).length;
    return count;
  }
  assert.equal(await inSmallHeap(read), 2000);
});
