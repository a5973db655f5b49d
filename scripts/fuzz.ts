// Runs every property test with fresh seeds: npm run fuzz -- [--seconds N] [WORD...]
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

const { values, positionals: words } = parseArgs({
  options: { seconds: { type: 'string', default: '10' } },
  allowPositionals: true,
});
const files: string[] = readdirSync('test', { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.property.test.js'))
  .filter((file) => words.length === 0 || words.some((word) => file.includes(word)))
  .map((file) => join('test', file));

if (!(Number(values.seconds) > 0) || files.length === 0) {
  console.error('Usage: npm run fuzz -- [--seconds PER_PROPERTY] [PART_OF_A_TEST_FILE_NAME...]');
  process.exit(2);
}
const env = { ...process.env, FUZZ_SECONDS: values.seconds };
const reporter = '--test-reporter=./test/support/reporter.js';
const { status } = spawnSync(process.execPath, ['--test', reporter, ...files], { env, stdio: 'inherit' });
process.exit(status ?? 1);
