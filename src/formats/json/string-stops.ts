// Finds where the plain part of a long string stops, several bytes at a time: at a quote, a backslash or a control.
import type { Workspace } from './workspace.ts';

const BACKSLASH = 0x5c;
const HIGH_BITS = 0x80808080 | 0;
/** After this many plain bytes, a string is likely to be base64 or the like, and goes on in blocks. */
const LONG_RUN = 256;
const MAX_WINDOW = 1 << 16;

/** The position of the first stop from `start` on. There must be one. */
export function nextStop(workspace: Workspace, start: number): number {
  const { words } = workspace;
  let at = start;
  for (;;) {
    for (const limit = at + LONG_RUN; at < limit; at += 4) {
      const stops = stopsIn(words.getInt32(at, true));
      if (stops !== 0) return at + firstOf(stops);
    }
    // What is passed beyond a backslash is passed in vain, so the window grows only with the run.
    at = passPlainAscii(workspace, at, Math.min(4 * (at - start), MAX_WINDOW));
  }
}

/**
 * Marks the stops among the four bytes of `word` with their high bit. A borrow can mark a byte wrongly, but only above
 * one that is marked rightly.
 */
function stopsIn(word: number): number {
  // Flipping one bit makes a quote the byte just above the controls, so one subtraction finds them all.
  const quotesAndControls = (word ^ 0x02020202) - 0x21212121;
  const backslashes = (word ^ 0x5c5c5c5c) - 0x01010101;
  return (quotesAndControls | backslashes) & ~word & HIGH_BITS;
}

/** The index of the lowest byte that `stops` marks. */
function firstOf(stops: number): number {
  return (31 - Math.clz32(stops & -stops)) >> 3;
}

/** Passes up to about `window` bytes, and no stop. The eight bytes before `at` must be plain. */
function passPlainAscii({ bytes, longs }: Workspace, at: number, window: number): number {
  const end = 8 * passBlocks(longs, at >> 3, (at + window) >> 3);
  if (end <= at) return at;
  // Node's own search is faster than a second test of each long.
  const backslash = bytes.subarray(at, end).indexOf(BACKSLASH);
  return backslash < 0 ? end : at + backslash;
}

/** Passes blocks of four longs that have no quote or control. It may also stop at a byte outside ASCII. */
function passBlocks(longs: BigInt64Array, index: number, limit: number): number {
  for (; index < limit; index += 4) {
    const marks =
      marksIn(longs[index]!) | marksIn(longs[index + 1]!) | marksIn(longs[index + 2]!) | marksIn(longs[index + 3]!);
    // V8 computes in registers, and makes no bigint, where the result is cut to 64 bits. The mask is the high bits.
    if (BigInt.asIntN(64, marks & -0x7f7f7f7f7f7f7f80n) !== 0n) break;
  }
  return index;
}

function marksIn(long: bigint): bigint {
  return (long ^ 0x0202020202020202n) - 0x2121212121212121n;
}
