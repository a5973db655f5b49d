import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

for (const shape of ['array', 'object']) {
  test(`a process with a heap of 64 MB gets the last member of a JSON ${shape} of 15 MB`, async () => {
    const args = ['--max-old-space-size=64', join(import.meta.dirname, 'large-json.js'), shape];
    assert.equal((await promisify(execFile)(process.execPath, args)).stdout, '{"last":true}\n');
  });
}
