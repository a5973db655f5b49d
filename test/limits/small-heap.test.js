// Input that is within the limits, and whose many small pieces would each take many times their size.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';

/** What `work` gives for the package, in a process of its own with a heap of 32 MB. */
async function inSmallHeap(work) {
  const args = [
    '--max-old-space-size=32',
    '--expose-gc',
    '-e',
    `import('entity-stream').then(${work}).then(console.log)`,
  ];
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
    const body = Buffer.concat([Buffer.alloc(pair.length * 250, pair), Buffer.from('--b--')]);
    const message = () => Response.from(body, { headers: { 'content-type': 'multipart/form-data; boundary=b' } });
    let count = (await message().readEntity(FormData)).getAll('a').length;
    for await (const one of message().parts()) if (await one.bufferEntity()) count += (await one.text()).length;
    return count;
  }
  assert.equal(await inSmallHeap(read), 1000);
});

test('jsonValues holds nothing of what it skips, and a document about its own size', async () => {
  async function measure({ JsonDocument, Response }) {
    const run = (text) => Array(256).fill(Buffer.from(text.repeat(65_536 / text.length)));
    const body = () =>
      Response.from(['{"n":{"', ...run('n'), '":0},"m":[', ...run(`["${'x'.repeat(300)}"],`), '0],"a":1,"b":2}']);
    const inUse = () => (
      globalThis.gc(),
      globalThis.gc(),
      process.memoryUsage().heapUsed + process.memoryUsage().external
    );
    const [streamed, whole] = [body(), body()];
    const before = inUse();
    const values = streamed.jsonValues('a');
    await values.next();
    if (inUse() - before > 2 << 20) throw new Error(`jsonValues holds ${inUse() - before} bytes.`);
    await values.return();
    const document = await whole.readEntity(JsonDocument);
    return (inUse() - before) / (32 << 20) / document.get('a');
  }
  const ratio = await inSmallHeap(measure);
  assert.ok(ratio > 0.9 && ratio < 1.2, `A document takes ${ratio} times its size.`);
});
