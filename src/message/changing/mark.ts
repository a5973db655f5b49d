import { ProcessingError } from '../../base/errors.ts';
import { markedEncoding } from '../../formats/charsets/decoding.ts';
import type { EntityStream } from '../../stream/entity-stream.ts';

/** How many bytes tell whether a first byte opens a byte-order mark. */
const MARK_LENGTHS = new Map([
  [0xef, 3],
  [0xfe, 2],
  [0xff, 2],
  [0, 4],
]);

export const UTF8_MARK: Buffer = Buffer.from('\ufeff');

/** Whether `stream` opens with the byte-order mark of UTF-8. Under any other, no text could be found in its bytes. */
export async function hasUtf8Mark(stream: EntityStream): Promise<boolean> {
  const length = MARK_LENGTHS.get(await stream.peekByte());
  const encoding = length && markedEncoding(await stream.peek(length));
  if (!encoding || encoding === 'utf-8') return encoding === 'utf-8';
  const message = `The entity has the byte-order mark of ${encoding}, in which it cannot be changed. Use UTF-8.`;
  throw stream.channel.restate(new ProcessingError('ERR_UNSUPPORTED_CHARSET', message));
}
