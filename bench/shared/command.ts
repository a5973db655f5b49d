/** What both benchmarks do with their command line, their output and their errors. */
import { parseArgs, type ParseArgsConfig } from 'node:util';
import { progress } from '../report/format.ts';
import { type Stamp, stampOf } from '../report/runs.ts';

/** A failure that its message explains, which deserves one line and no stack. */
export class Failure extends Error {}

/** A mistake on the command line. */
export class UsageError extends Failure {}

const FLAGS = { quick: { type: 'boolean' }, json: { type: 'boolean' }, help: { type: 'boolean', short: 'h' } } as const;

export interface Command {
  readonly words: string[];
  readonly flags: Record<string, string | boolean | undefined>;
  /** Prints a paragraph, unless stdout is for JSON. */
  readonly print: (text: string) => void;
  readonly stamp: () => Stamp;
}

/** Runs the npm script `script`. With `--json`, it prints what `measure` resolves to. */
export async function runCommand(
  script: string,
  help: string,
  options: ParseArgsConfig['options'],
  measure: (command: Command) => Promise<object>,
): Promise<void> {
  try {
    const { values, positionals } = parseArgs({ allowPositionals: true, options: { ...FLAGS, ...options } });
    if (values.help) return console.log(help);
    const print = (text: string): void => {
      progress('');
      if (!values.json) console.log(`${text}\n`);
    };
    const results = await measure({ words: positionals, flags: values, print, stamp: () => stampOf(script) });
    if (values.json) console.log(jsonOf(results));
  } catch (error) {
    progress('');
    const { code, message } = error as NodeJS.ErrnoException;
    const isUnparsed = code?.startsWith('ERR_PARSE_ARGS');
    if (!isUnparsed && !(error instanceof Failure)) throw error;
    console.error(isUnparsed ? `${message.split(/\.\s/)[0]!.replaceAll("'", '')}. See --help.` : message);
    process.exit(isUnparsed || error instanceof UsageError ? 2 : 1);
  }
}

/** JSON with no more digits than were measured, and each list of numbers on one line. */
function jsonOf(results: object): string {
  const round = (_key: string, value: unknown): unknown =>
    typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(4)) : value;
  return JSON.stringify(results, round, 2).replace(/\[\n[\d\s.,e+-]+\]/g, (list) => list.replace(/\s/g, ''));
}

/** Whether `word` occurs in `label`, whatever the case and the spaces. */
export function has(label: string, word: string): boolean {
  const plain = (text: string): string => text.toLowerCase().replaceAll(' ', '');
  return plain(label).includes(plain(word));
}
