/** What a contender is, and how its result is checked. */
import { isDeepStrictEqual } from 'node:util';
import type { ChunkPool } from 'entity-stream';

/** Stands for the application. It is given each value, or each piece of bytes, which it only borrows. */
export type Use = (result: unknown) => void;

export interface Contender {
  readonly name: string;
  /** One operation. It calls `probe`, if there is one, wherever it holds the most memory. */
  readonly run: (use: Use, probe?: () => void) => Promise<unknown>;
  /** What `use` must be given, in order. Pieces of bytes count as joined. */
  readonly expected: readonly unknown[] | (() => readonly unknown[]);
  /** Brings a value into the form of `expected`, outside the timing. */
  readonly normalize?: (value: never) => unknown;
  /** The pool that it alone uses. */
  readonly pool?: ChunkPool;
}

/** Contenders that do the same job, and are measured together. */
export interface Group {
  readonly label: string;
  /** The size of the body. */
  readonly bytes: number;
  readonly contenders: readonly Contender[];
}

/** Runs `contender` once, and throws unless it delivers exactly what is expected. */
export async function check({ name, run, expected, normalize }: Contender): Promise<void> {
  const results: unknown[] = [];
  await run((result) => {
    if (result instanceof Uint8Array) results.push(Buffer.from(result));
    else results.push(normalize ? normalize(result as never) : result);
  });
  if (isDeepStrictEqual(joined(results), joined(typeof expected === 'function' ? expected() : expected))) return;
  throw new Error(`"${name}" gave a wrong result, so it was not timed.`);
}

function joined(results: readonly unknown[]): unknown[] {
  const pieces = results.filter((result) => result instanceof Uint8Array);
  return [Buffer.concat(pieces), ...results.filter((result) => !(result instanceof Uint8Array))];
}

/**
 * How long operations may run before the event loop gets a turn. Some libraries clean up in `setImmediate`, and a
 * loop of promises alone would keep all their bodies alive, which no server does.
 */
export const SLICE_MS = 0.5;

/** Exported so that no compiler can prove the results unused. */
export const sink = { seen: 0 };

/** The application while the clock runs: it does next to nothing. */
export const discard: Use = (result) => {
  // Looking into a string makes V8 join one that was built in parts, as any real use of it would.
  sink.seen = typeof result === 'string' ? result.charCodeAt(result.length >> 1) : result === undefined ? 0 : 1;
};
