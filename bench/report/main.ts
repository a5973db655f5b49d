/** `npm run bench:charts`: draws docs/charts/, and fills the tables of BENCHMARKS.md and the README, from bench/results/. */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './bar-chart.ts';
import { publishGateway } from './gateway.ts';
import { publishInProcess } from './in-process.ts';
import { fillTables } from './markers.ts';
import { groupBy, type Publication } from './runs.ts';

const PAGES = ['BENCHMARKS.md', 'README.md'];
const RESULTS = 'bench/results';
const CHARTS = 'docs/charts';

/** Publishes the runs whose files begin with `prefix`. */
function load<T>(prefix: string, script: string, publish: (runs: T[]) => Publication): Publication {
  const remedy = `Make each run with: npm run -s ${script} -- --json > ${RESULTS}/${prefix}-N.json`;
  const names = readdirSync(RESULTS).filter((name) => name.startsWith(prefix) && name.endsWith('.json'));
  if (names.length === 0) throw new Error(`There is no ${RESULTS}/${prefix}-1.json. ${remedy}`);
  try {
    return publish(names.sort().map((name) => JSON.parse(readFileSync(`${RESULTS}/${name}`, 'utf8')) as T));
  } catch (cause) {
    const reason = String(cause).split('\n')[0];
    throw new Error(`One of ${names.join(', ')} does not hold results (${reason}). ${remedy}`, { cause });
  }
}

function write(file: string, content: string): void {
  writeFileSync(file, content);
  console.log(`Wrote ${file}`);
}

try {
  if (process.argv.length > 2) throw new Error(`This takes no arguments. It reads ${RESULTS}/.`);
  const publications = [
    load('gateway', 'bench:gateway', publishGateway),
    load('in-process', 'bench', publishInProcess),
  ];
  // Where both have a table of one name, it holds the lines of both.
  const parts = groupBy(
    publications.flatMap(({ tables }) => Object.entries(tables)),
    ([id]) => id,
  );
  const tables = new Map(
    parts.map((same) => [
      same[0]![0],
      same
        .map(([, text]) => text)
        .join('\n')
        .trim(),
    ]),
  );
  for (const page of PAGES) write(page, fillTables(readFileSync(page, 'utf8'), tables));
  mkdirSync(CHARTS, { recursive: true });
  for (const [name, chart] of publications.flatMap(({ charts }) => Object.entries(charts))) {
    write(`${CHARTS}/${name}.svg`, drawChart(chart));
  }
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
