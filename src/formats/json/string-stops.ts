// Finds the bytes at which the plain part of a string stops, several at a time: quotes, backslashes and controls.
import type { Workspace } from './workspace.ts';

const HIGH_BITS = 0x80808080 | 0;
/** After this many plain bytes, a string is likely to be base64 or the like, and goes on in blocks. */
const LONG_RUN = 256;

/** The position of the first stop from `at` on. There must be one. */
export function nextStop(workspace: Workspace, at: number): number {
  const { words } = workspace;
  for (;;) {
    for (const limit = at + LONG_RUN; at < limit; at += 4) {
      const stops = stopsIn(words.getInt32(at, true));
      if (stops !== 0) return at + firstOf(stops);
    }
    at = 8 * passPlainBlocks(workspace.longs, at >> 3);
  }
}

/**
 * Marks the stops among the four bytes of `word` with their high bit. A borrow can mark a byte wrongly, but only above
 * one that is marked rightly.
 */
export function stopsIn(word: number): number {
  // Flipping one bit makes a quote the byte just above the controls, so one subtraction finds them all.
  const quotesAndControls = (word ^ 0x02020202) - 0x21212121;
  const backslashes = (word ^ 0x5c5c5c5c) - 0x01010101;
  return (quotesAndControls | backslashes) & ~word & HIGH_BITS;
}

/** The index of the lowest byte that `stops` marks. */
export function firstOf(stops: number): number {
  return (31 - Math.clz32(stops & -stops)) >> 3;
}

/** The index of the first block of four longs that has a stop. V8 keeps what `asIntN` truncates in registers. */
function passPlainBlocks(longs: BigInt64Array, index: number): number {
  for (; ; index += 4) {
    const stops =
      stopsInLong(longs[index]!) |
      stopsInLong(longs[index + 1]!) |
      stopsInLong(longs[index + 2]!) |
      stopsInLong(longs[index + 3]!);
    if (BigInt.asIntN(64, stops & -0x7f7f7f7f7f7f7f80n) !== 0n) return index;
  }
}

/** As {@link stopsIn}, for eight bytes. Only the high bit of each byte has a meaning. */
function stopsInLong(long: bigint): bigint {
  const quotesAndControls = (long ^ 0x0202020202020202n) - 0x2121212121212121n;
  const backslashes = (long ^ 0x5c5c5c5c5c5c5c5cn) - 0x0101010101010101n;
  return BigInt.asIntN(64, (quotesAndControls | backslashes) & (long ^ -1n));
}
