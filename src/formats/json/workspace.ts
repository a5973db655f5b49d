import { constants } from 'node:buffer';
import { ProcessingError } from '../../base/errors.ts';

/** Memory in which a text is checked, seen one, four and eight bytes at a time. It is valid until the next is taken. */
export interface Workspace {
  readonly bytes: Buffer;
  readonly words: DataView;
  readonly longs: BigInt64Array;
}

/** The check reads whole blocks, and so a little past the end of a text. */
const PADDING = 64;
const SHARED_SIZE = 2 << 20;

/** Fresh memory costs more than the check. One workspace serves all, because a check never waits. */
let shared: Workspace | undefined;

/** A workspace with room for `length` bytes, and padding after them. */
export function workspaceFor(length: number): Workspace {
  if (length <= SHARED_SIZE) return (shared ??= allocate(SHARED_SIZE));
  if (length <= constants.MAX_STRING_LENGTH) return allocate(length);
  const message = `The JSON is longer than a string can be (${constants.MAX_STRING_LENGTH} bytes).`;
  throw new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Read it as a stream.' });
}

function allocate(length: number): Workspace {
  const longs = new BigInt64Array(Math.ceil((length + PADDING) / 8));
  return { bytes: Buffer.from(longs.buffer), words: new DataView(longs.buffer), longs };
}
