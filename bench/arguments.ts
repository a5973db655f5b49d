/** The command line of `npm run bench`. */

export const HELP = `Usage: npm run bench -- [--quick] [--json] [word...]

  --quick   only the strategies from a socket: 20 seconds in place of 90
  --json    the results as JSON, and nothing else, on stdout (use npm run -s)
  --help    this text

Words filter the rows: each must occur in a row's table, its name or its body.

  strategies    caching, buffering, raw, preview and tap; memory or socket, once or several
  peers         beside fetch, undici, raw-body, stream/consumers and JSON.parse
  pool          the pool on and off
  detection     what caching and consumed detection cost
  xml           beside fast-xml-parser
  linearity     awkward input at its usual size and ten times that
  flat-memory   gigabytes through one stream

Examples:
  npm run bench -- strategies socket 64KiB
  npm run -s bench -- --json > bench/results/in-process-1.json`;

/** A mistake on the command line, which deserves one line and no stack. */
export class UsageError extends Error {}

export interface Arguments {
  quick: boolean;
  json: boolean;
  help: boolean;
  words: string[];
}

export function parseArguments(args: readonly string[]): Arguments {
  const parsed: Arguments = { quick: false, json: false, help: false, words: [] };
  for (const arg of args) {
    if (arg === '--quick') parsed.quick = true;
    else if (arg === '--json') parsed.json = true;
    else if (arg === '--help' || arg === '-h') parsed.help = true;
    else if (arg.startsWith('-')) throw new UsageError(`Unknown option ${arg}. There are --quick, --json and --help.`);
    else parsed.words.push(arg);
  }
  return parsed;
}

/** Whether every word occurs in one of `labels`, whatever the case and the spaces. */
export function matches(words: readonly string[], labels: readonly string[]): boolean {
  const plain = (text: string): string => text.toLowerCase().replaceAll(' ', '');
  return words.every((word) => labels.some((label) => plain(label).includes(plain(word))));
}
