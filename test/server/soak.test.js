import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const MAIN = fileURLToPath(new URL('../../build/bench/soak/main.js', import.meta.url));
const soak = (...flags) => promisify(execFile)(process.execPath, [MAIN, ...flags]);

test('three seconds of the soak find nothing', async () => {
  const { stdout } = await soak('--duration', '3').catch((error) => assert.fail(error.stdout + error.stderr));
  assert.match(stdout, /\d+ cut, \d+ left, \d+ whole 200/);
});

test('the soak refuses a wrong flag with its usage', async () => {
  await assert.rejects(soak('--duration', 'long'), { code: 2, stderr: /--duration must be.*\nUsage/ });
});
