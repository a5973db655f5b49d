import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { temporaryFile } from '../support/streams.js';

const reporter = new URL('../support/reporter.js', import.meta.url);

function run(t, code) {
  const file = `${temporaryFile(t)}.test.mjs`;
  writeFileSync(file, `import { describe, test } from 'node:test';\n${code}`);
  // With this variable the runner would report to the one that runs this test.
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined };
  return spawnSync(process.execPath, ['--test', `--test-reporter=${reporter}`, file], { env, encoding: 'utf8' });
}

test('a run that passes prints one line', (t) => {
  const { stdout, status } = run(t, "describe('s', () => test('a', () => console.log('noise'))); test.skip('b');");
  assert.deepEqual([stdout, status], ['1 passed, 0 failed, 1 skipped\n', 0]);
});

test('a failure is printed once, with its place and its error', (t) => {
  const { stdout, status } = run(t, "describe('s', () => { test('a'); test('b', () => { throw Error('wrong'); }); });");
  assert.match(stdout, /^FAIL .*test\.mjs:2 b\n {4}Error: wrong\n.*\n1 passed, 1 failed, 0 skipped\n$/s);
  assert.equal(status, 1);
});

for (const [what, code] of [
  ['cannot be loaded', "throw Error('wrong');"],
  ['fails in a hook', "describe('s', () => { test.after(() => { throw Error('wrong'); }); test('a'); });"],
  ['throws after its tests', "test('a', () => void setTimeout(() => { throw Error('wrong'); }, 50));"],
]) {
  test(`a file that ${what} is a failure with a cause`, (t) => {
    const { stdout, status } = run(t, code);
    assert.match(stdout, /wrong.*\d passed, 1 failed, 0 skipped\n$/s);
    assert.equal(status, 1);
  });
}
