/** `npm run bench`: everything that is measured without a gateway. */
import { adviceOf } from '../report/advice.ts';
import { progress } from '../report/format.ts';
import { describeMachine } from '../report/runs.ts';
import { type Command, has, runCommand, UsageError } from '../shared/command.ts';
import { markdownOf, type Results, type TableResult } from './results.ts';
import { linearity } from './suites/linearity.ts';
import { peers } from './suites/peers.ts';
import { settings } from './suites/settings.ts';
import { strategies } from './suites/strategies.ts';
import { streaming } from './suites/streaming.ts';
import { xml } from './suites/xml.ts';
import { EFFORT as effort } from './timing.ts';
import { startUpstream } from './upstream.ts';

const HELP = `Usage: npm run bench -- [--quick] [--json] [word...]

  --quick   only the strategies from a socket: a third of the time
  --json    the results as JSON, and nothing else, on stdout (use npm run -s)
  --help    this text

Words filter the rows: each must occur in a row's table, its name or its body.

  strategies    caching, buffering, spilling, raw, preview and tap; memory or socket, once or several
  stalls        how long each of those, JsonDocument and jsonValues keep the event loop from turning
  peers         beside fetch, undici, raw-body, stream/consumers and JSON.parse
  pool          the pool on and off
  detection     what caching and consumed detection cost
  xml           beside fast-xml-parser
  linearity     awkward input at its usual size and ten times that
  flat-memory   gigabytes through one stream

Examples:
  npm run bench -- strategies socket 64KiB
  npm run -s bench -- --json > bench/results/in-process-1.json`;

const SUITES = [strategies, peers, xml, settings, linearity, streaming];
/** What `--quick` measures, as carefully as a whole run does. */
const QUICK = ['strategies-socket'];

async function measure({ flags, words: given, print, stamp }: Command): Promise<Results> {
  if (!globalThis.gc) throw new UsageError('Start this with npm run bench, or with node --expose-gc.');
  const words = flags.quick && given.length === 0 ? QUICK : given;
  progress('Warming up');
  const upstream = await startUpstream(8 * effort.warmUpMs);
  const suites = SUITES.map((suite) => suite(upstream));
  const all = suites.flatMap((suite) => suite.tables);
  const tables: TableResult[] = [];
  for (const suite of suites) {
    const before = tables.length;
    for (const table of suite.tables) {
      const { id, title, heads } = table;
      const figures = await table.measure({
        effort,
        wants: (group, name) => words.every((word) => [id, group, name].some((label) => has(label, word))),
        announce: (group) => progress(`[${all.indexOf(table) + 1}/${all.length}] ${id}: ${group}`),
      });
      if (figures.rows.length === 0) continue;
      tables.push({ id, title, heads, ...figures });
      print(`### ${title}\n\n${markdownOf(tables.at(-1)!)}`);
    }
    if (tables.length > before) print(suite.notes.trim());
  }
  await upstream.stop();
  if (tables.length === 0) throw new UsageError(`No row matches all of: ${words.join(', ')}. See --help.`);

  const results = { ...stamp(), effort, tables };
  print(`${describeMachine(results)}
\`${results.command}\` took ${results.seconds} s. Results were checked, then timed in
${effort.rounds} interleaved rounds; a margin is the 95% confidence interval of their mean.`);
  const advice = adviceOf([tables]);
  if (advice) print(advice);
  return results;
}

await runCommand('bench', HELP, {}, measure);
