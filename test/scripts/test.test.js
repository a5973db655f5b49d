import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';

const SCRIPT = join(import.meta.dirname, '../../build/scripts/test.js');
/** The body of a test that passes only as the `nth` of its process. */
const asNth = (nth) => `if ((globalThis.count = (globalThis.count ?? 0) + 1) !== ${nth}) throw Error('misplaced');`;

/** Runs the script on a project with one folder of tests, each of which has a file of its own. */
function run(t, bodies, ...words) {
  const cwd = mkdtempSync(join(tmpdir(), 'entity-stream-'));
  t.after(() => rmSync(cwd, { recursive: true }));
  mkdirSync(join(cwd, 'test', 'folder'), { recursive: true });
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  for (const [name, body] of Object.entries(bodies)) {
    const source = `import { test } from 'node:test';\ntest('${name}', () => {\n${body}\n});`;
    writeFileSync(join(cwd, 'test', 'folder', `${name}.test.js`), source);
  }
  // With this variable the runner would report to the one that runs this test.
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined };
  return spawnSync(process.execPath, [SCRIPT, ...words], { cwd, env, encoding: 'utf8' });
}

test('the files of a folder share a process unless they opt out, and words choose among them', (t) => {
  const bodies = { a: asNth(1), b: `${asNth(1)} // @${'alone'}`, c: asNth(2), d: asNth(0) };
  const { stdout, status } = run(t, bodies, 'a.test', 'b.test', 'c.test');
  assert.deepEqual([stdout, status], ['3 passed, 0 failed, 0 skipped\n', 0]);
  assert.equal(run(t, bodies, 'misspelt').status, 2);
});

test('a failure names its own file, fails the run, and lets the next file run', (t) => {
  const { stdout, status } = run(t, { a: asNth(0), b: asNth(2) });
  assert.match(stdout, /^FAIL test.folder.a\.test\.js:2 a\n.*\n1 passed, 1 failed, 0 skipped\n$/s);
  assert.equal(status, 1);
});
