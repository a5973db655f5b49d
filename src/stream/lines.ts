import { isUtf8 } from 'node:buffer';
import type { Bookmark } from '../buffer/chunk-buffer.ts';
import { ProcessingError } from '../base/errors.ts';
import type { Channel } from './channel.ts';
import { type Attempt, PENDING } from './waiting.ts';

const LF = 0x0a;
const CR = 0x0d;

/** An attempt to take one line. It searches each byte once, however many tries the line needs. */
export function lineAttempt(channel: Channel, limit: number): Attempt<string | null> {
  let searched: Bookmark | undefined;
  return () => {
    const { buffer } = channel;
    const index = buffer.indexOf(LF, searched);
    const length = index < 0 ? buffer.length : index;
    // One more byte may be the CR of a CRLF.
    if (length > limit + 1) throw channel.restate(tooLong(limit));
    if (index < 0 && !channel.ended) {
      searched = buffer.bookmark();
      return PENDING;
    }
    if (buffer.length === 0 && channel.poll() < 0) return null;

    const first = channel.position === 0;
    const line = buffer.borrow(length, (bytes) => {
      const end = index > 0 && bytes[length - 1] === CR ? length - 1 : length;
      if (end > limit) throw channel.restate(tooLong(limit));
      const text = bytes.toString('utf8', 0, end);
      return text.includes('\ufffd') && !isUtf8(bytes) ? undefined : text;
    });
    const start = channel.position;
    channel.advance(index < 0 ? length : length + 1);
    if (line !== undefined) return first && line.startsWith('\ufeff') ? line.slice(1) : line;
    const message = `The line at byte ${start} is not valid UTF-8.`;
    const advice = 'It was skipped; read bytes for other charsets.';
    throw channel.restate(new ProcessingError('ERR_ENTITY_MALFORMED', message, { advice }));
  };
}

function tooLong(limit: number): ProcessingError {
  const advice = 'Pass a higher limit to readLine().';
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', `A line is longer than ${limit} bytes.`, { advice });
}
