import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

test('a short string that is kept of a body of 60 KB does not keep that alive', async () => {
  const args = ['--expose-gc', join(import.meta.dirname, 'kept-strings.js')];
  const left = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
  assert.equal(Object.keys(left).length, 10);
  for (const [reading, bytes] of Object.entries(left)) assert.ok(bytes < 25_000, `${reading} keeps ${bytes} bytes`);
});
