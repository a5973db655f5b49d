// Runs the tests: npm test, or node build/scripts/test.js [PART_OF_A_TEST_FILE_NAME...]
//
// To start a process, load the package and compile its hot paths costs more than most files' tests do, so the files of
// a folder share one process, one file after the other. A file that changes its process says `// @alone`.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve, sep } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { run } from 'node:test';
import { pathToFileURL } from 'node:url';

const ENTRIES = join('build', 'test-entries');
/** A process that hangs fails, and does not hold the run for ever. */
const TIMEOUT_MS = 600_000;
/** The longest go first, so that none is left to run alone at the end. */
const LONGEST = ['typescript', 'limits', 'formats', 'bench', 'examples', 'client', 'server'];

/** Names the process that runs `file`. */
function processOf(file: string): string {
  const source = readFileSync(join('test', file), 'utf8');
  const folder = file.split(sep)[0]!;
  // Each file of server/ runs under every host, and is long enough as it is.
  if (folder === 'server' || source.includes('// @alone')) return file.replaceAll(sep, '-').replace('.test.js', '');
  // The compiler is slow to load, and slower to warm up.
  return source.includes('support/typescript.js') ? 'typescript' : folder;
}

function rankOf(name: string): number {
  const rank = LONGEST.findIndex((start) => name.startsWith(start));
  return rank < 0 ? LONGEST.length : rank;
}

const words = process.argv.slice(2);
const entries = new Map<string, string>();
for (const file of readdirSync('test', { recursive: true, encoding: 'utf8' }).sort()) {
  const isWanted = words.length === 0 || words.some((word) => join('test', file).includes(word));
  if (!file.endsWith('.test.js') || !isWanted) continue;
  const name = processOf(file);
  const line = `import ${JSON.stringify(pathToFileURL(join('test', file)))};\n`;
  entries.set(name, (entries.get(name) ?? '') + line);
}

if (entries.size === 0) {
  console.error(`No test file has ${words.join(' or ')} in its name.`);
  process.exit(2);
}

// Counting blocks would slow down the programs that tests start, which are given large inputs.
const UNCOVERED = 'delete process.env.NODE_V8_COVERAGE;\n';
rmSync(ENTRIES, { recursive: true, force: true });
mkdirSync(ENTRIES, { recursive: true });
for (const [name, imports] of entries) writeFileSync(join(ENTRIES, `${name}.js`), imports + UNCOVERED);
// With this set, every process parses all root certificates as it starts. Tests trust only their own.
delete process.env.NODE_EXTRA_CA_CERTS;

const files = [...entries.keys()].sort((a, b) => rankOf(a) - rankOf(b)).map((name) => resolve(ENTRIES, `${name}.js`));
const reporter = new URL('../../test/support/reporter.js', import.meta.url).href;
const { default: report } = (await import(reporter)) as {
  default: (events: AsyncIterable<unknown>) => AsyncIterable<string>;
};
// One more than there are cores, because many tests wait. The reporter sets the exit code.
const concurrency = availableParallelism() + 1;
await pipeline(run({ files, concurrency, timeout: TIMEOUT_MS }), report, process.stdout);
