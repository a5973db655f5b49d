import { STEP_SIZE } from '../../base/steps.ts';

/** Memory in which a piece is scanned, seen one, four and eight bytes at a time. */
export interface Workspace {
  readonly bytes: Buffer;
  readonly words: DataView;
  readonly longs: BigInt64Array;
}

/** A stand-in comes before a piece, and the scan reads whole blocks, and so a little past its end. */
const PADDING = 128;
const longs = new BigInt64Array((STEP_SIZE + PADDING) / 8);

/** One serves all, because nothing waits within a piece. */
export const WORKSPACE: Workspace = { bytes: Buffer.from(longs.buffer), words: new DataView(longs.buffer), longs };
