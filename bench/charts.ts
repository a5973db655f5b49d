/** `npm run bench:charts`: draws docs/charts/ and fills the tables of BENCHMARKS.md from bench/results/. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './bar-chart.ts';
import { fillTables } from './markers.ts';
import { type Publication, publishGateway, publishInProcess, publishOnNode24 } from './publication.ts';

const PAGE = 'BENCHMARKS.md';
const CHARTS = 'docs/charts';

function load<T>(file: string, script: string, publish: (results: T) => Publication): Publication[] {
  const remedy = `Make it with: npm run -s ${script} -- --json > ${file}`;
  if (!existsSync(file)) {
    console.error(`There is no ${file}. ${remedy}`);
    return [];
  }
  try {
    return [publish(JSON.parse(readFileSync(file, 'utf8')) as T)];
  } catch (cause) {
    throw new Error(`${file} does not hold results (${String(cause).split('\n')[0]}). ${remedy}`, { cause });
  }
}

function write(file: string, content: string): void {
  writeFileSync(file, content);
  console.log(`Wrote ${file}`);
}

try {
  if (process.argv.length > 2) throw new Error('This takes no arguments. It reads bench/results/.');
  const publications = [
    ...load('bench/results/in-process.json', 'bench', publishInProcess),
    ...load('bench/results/gateway.json', 'bench:gateway', publishGateway),
    ...load('bench/results/gateway-node24.json', 'bench:gateway', publishOnNode24),
  ];
  if (publications.length === 0) throw new Error('Nothing was written.');
  if (existsSync(PAGE)) {
    write(PAGE, fillTables(readFileSync(PAGE, 'utf8'), new Map(publications.flatMap(({ tables }) => tables))));
  }
  mkdirSync(CHARTS, { recursive: true });
  for (const [name, chart] of publications.flatMap(({ charts }) => charts)) {
    if (chart.panels.length > 0) write(`${CHARTS}/${name}.svg`, drawChart(chart));
  }
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
