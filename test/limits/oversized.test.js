import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

const TOO_LARGE = 'ERR_ENTITY_TOO_LARGE';
const CASES = [
  ['gigabytes read whole', 'whole', TOO_LARGE, /maxEntitySize|readAll/],
  ['gigabytes with no line end', 'line', TOO_LARGE, /readLine/],
  ['a small body that decodes to gigabytes', 'bomb', TOO_LARGE, /maxEntitySize/],
  ['a thousand codings', 'codings', 'ERR_UNSUPPORTED_ENCODING', /limits\.codings/],
  ['XML nested very deep', 'depth', TOO_LARGE, /limits\.xmlDepth/],
  ['tens of megabytes of tiny XML elements', 'elements', TOO_LARGE, /limits\.xmlNodes/],
  ['tens of megabytes of tiny form fields', 'fields', TOO_LARGE, /limits\.formFields/],
];

for (const [input, name, code, limit] of CASES) {
  test(`a process with a heap of 256 MB refuses ${input}, names the limit and lives`, async () => {
    const args = ['--max-old-space-size=256', join(import.meta.dirname, 'oversized.js'), name];
    const endings = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
    assert.ok(endings.length > 0);
    for (const ending of endings) {
      assert.match(ending.message, limit);
      assert.equal(ending.code, code);
    }
  });
}
