import { parseArgs } from 'node:util';
import { Client } from 'entity-stream';

export const USAGE = 'Usage: npm start -- [--port N] [--upstream URL] [--workers N]';

export interface Flags {
  readonly help: boolean;
  readonly port: number;
  readonly upstream: string | undefined;
  /** With none, the gateway runs in this process. */
  readonly workers: number | undefined;
}

/** The flags of the command line. A bad one is an error whose message is one line. */
export function readFlags(): Flags {
  const { help = false, port = '8080', upstream, workers } = parse();
  return {
    help,
    port: wholeNumber('--port', port, 0, 65535),
    upstream: upstream === undefined ? undefined : origin(upstream),
    workers: workers === undefined ? undefined : wholeNumber('--workers', workers, 1, 256),
  };
}

function parse() {
  const text = { type: 'string' } as const;
  try {
    return parseArgs({ options: { help: { type: 'boolean' }, port: text, upstream: text, workers: text } }).values;
  } catch (cause) {
    throw new Error(`${(cause as Error).message.split(/\.\s/)[0]}. ${USAGE}`, { cause });
  }
}

function wholeNumber(flag: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new Error(`${flag} must be a whole number from ${min} to ${max}, not ${JSON.stringify(text)}.`);
}

function origin(text: string): string {
  try {
    new Client(text).destroy();
    return text;
  } catch (cause) {
    const rule = '--upstream must be a scheme, a host and a port with no path, such as http://127.0.0.1:9000';
    throw new Error(`${rule}, not ${JSON.stringify(text)}.`, { cause });
  }
}
