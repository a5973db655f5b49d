/** `npm run bench`: everything that is measured without a gateway. */
import { adviceOf } from './advice.ts';
import { type Arguments, HELP, matches, parseArguments, UsageError } from './arguments.ts';
import { commandOf, describeMachine, jsonOf, machine, progress } from './report.ts';
import { markdownOf, type Results, type TableResult } from './results.ts';
import { linearity } from './suites/linearity.ts';
import { peers } from './suites/peers.ts';
import { settings } from './suites/settings.ts';
import { strategies } from './suites/strategies.ts';
import { streaming } from './suites/streaming.ts';
import { xml } from './suites/xml.ts';
import { EFFORT as effort } from './timing.ts';
import { Upstream } from './upstream.ts';

const SUITES = [strategies, peers, xml, settings, linearity, streaming];
/** What `--quick` measures, as carefully as a whole run does. */
const QUICK = ['strategies-socket'];

async function benchmark({ quick, json, words: given }: Arguments, upstream: Upstream): Promise<void> {
  const words = quick && given.length === 0 ? QUICK : given;
  const command = commandOf('bench');
  const print = (text: string): void => {
    progress('');
    if (!json) console.log(`${text}\n`);
  };

  progress('Warming up');
  await upstream.warmUp(8 * effort.warmUpMs);
  const suites = SUITES.map((suite) => suite(upstream));
  const all = suites.flatMap((suite) => suite.tables);
  const tables: TableResult[] = [];
  for (const suite of suites) {
    const before = tables.length;
    for (const table of suite.tables) {
      const { id, title, heads } = table;
      const figures = await table.measure({
        effort,
        wants: (group, name) => matches(words, [id, group, name]),
        announce: (group) => progress(`[${all.indexOf(table) + 1}/${all.length}] ${id}: ${group}`),
      });
      if (figures.rows.length === 0) continue;
      tables.push({ id, title, heads, ...figures });
      print(`### ${title}\n\n${markdownOf(tables.at(-1)!)}`);
    }
    if (tables.length > before) print(suite.notes.trim());
  }
  if (tables.length === 0) throw new UsageError(`No row matches all of: ${words.join(', ')}. See --help.`);

  const date = new Date().toISOString();
  const results: Results = { date, machine: machine(), command, effort, seconds: Math.round(process.uptime()), tables };
  if (json) return console.log(jsonOf(results));
  console.log(`${describeMachine(results.machine)}
\`${command}\` took ${results.seconds} s. Results were checked, then timed in
${effort.rounds} interleaved rounds; a margin is the 95% confidence interval of their mean.`);
  const advice = adviceOf([tables]);
  if (advice) console.log(`\n${advice}`);
}

try {
  const args = parseArguments(process.argv.slice(2));
  if (args.help) console.log(HELP);
  else if (!globalThis.gc) throw new UsageError('Start this with npm run bench, or with node --expose-gc.');
  else {
    const upstream = await Upstream.start();
    await benchmark(args, upstream).finally(() => upstream.stop());
  }
} catch (error) {
  progress('');
  if (!(error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
