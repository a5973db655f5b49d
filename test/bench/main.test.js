import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../../build/bench/in-process/main.js', import.meta.url));
const bench = (...args) => spawnSync(process.execPath, ['--expose-gc', MAIN, ...args], { encoding: 'utf8' });

test('--json leaves stdout to the results of the rows that the words match', () => {
  const { status, stdout, stderr } = bench('--quick', '--json', 'socket-several', '64kib', 'raw');
  assert.equal(status, 0, stderr);
  const { machine, command, tables } = JSON.parse(stdout);
  assert.equal(machine.node, process.version);
  assert.equal(command, 'npm run bench -- --quick --json socket-several 64kib raw');
  assert.deepEqual(
    tables.flatMap(({ rows }) => rows.map(({ name, group }) => `${name} ${group}`)),
    ['raw 64 KiB'],
  );
  assert.match(stderr, /strategies-socket-several: 64 KiB/);
});

test('a run ends with advice from the rows that it measured', () => {
  const { status, stdout, stderr } = bench('peers-field', '64KiB');
  assert.equal(status, 0, stderr);
  assert.match(stdout, /What to choose.*\n\n- For one field.* [\d.]+x as long\.\n\n$/);
});

test('a wrong flag gets one line', () => {
  const { status, stdout, stderr } = bench('--fast');
  assert.deepEqual([status, stdout], [2, '']);
  assert.match(stderr, /^Unknown option --fast\..*\n$/);
});
