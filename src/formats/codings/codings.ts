import { excerpt, ProcessingError } from '../../base/errors.ts';
import { Channel, closedError } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { isCharsetLabel } from '../charsets/label.ts';
import { type Coding, decompress, hasZstd, type Streamed } from './decompressor.ts';

export type { Coding };

const NO_CODINGS: readonly Coding[] = Object.freeze([]);
const SUPPORTED: readonly Coding[] = hasZstd ? ['gzip', 'deflate', 'br', 'zstd'] : ['gzip', 'deflate', 'br'];
/** What senders write for bytes that are as they were. The last three are from mail's Content-Transfer-Encoding. */
const NOT_CODINGS = new Set(['', 'identity', 'none', 'binary', '7bit', '8bit']);

/** The codings of a `Content-Encoding` header, in the order in which they were applied. */
export function parseCodings(header: string | undefined, maxCodings: number): readonly Coding[] {
  if (header === undefined) return NO_CODINGS;
  const codings: Coding[] = [];
  for (const entry of header.split(',')) {
    const name = entry.trim().toLowerCase();
    const coding = name === 'x-gzip' ? 'gzip' : SUPPORTED.find((supported) => supported === name);
    if (coding === undefined) {
      if (NOT_CODINGS.has(name) || isCharsetLabel(name)) continue;
      throw new ProcessingError(
        'ERR_UNSUPPORTED_ENCODING',
        `The content coding ${excerpt(name)} is not supported. Use one of ${SUPPORTED.join(', ')}.`,
      );
    }
    if (codings.push(coding) > maxCodings) {
      const message = `The entity has more than ${maxCodings} content codings.`;
      throw new ProcessingError('ERR_UNSUPPORTED_ENCODING', message, { advice: 'Raise limits.codings to accept it.' });
    }
  }
  return codings;
}

/**
 * The bytes of `wire` with its `codings` undone, decoded as they are wanted. The result takes `wire` over, and ends
 * only when that has. No stage may give more than `limit` bytes.
 *
 * @param maxEntitySize - Given if it is read as a stream, which may be larger.
 * @param refusal - Makes the error for too many bytes, if `limit` is not `maxEntitySize`.
 */
export function decodeStream(
  wire: EntityStream,
  codings: readonly Coding[],
  limit: number,
  maxEntitySize?: number,
  refusal?: (limit: number) => Error,
): EntityStream {
  const channel = Channel.empty(wire.channel.buffer.pool);

  const streamed = maxEntitySize === undefined ? undefined : watching(wire, channel, maxEntitySize);
  // Iteration gives copies, so a decoder never reads pooled memory, and may outlive a close().
  const chunks = codings.reduceRight<AsyncIterable<Buffer>>(
    (input, coding) => decompress(input, coding, limit, streamed, refusal),
    wire,
  );
  let resume: (() => void) | undefined;

  /** Waits until the consumer wants bytes, and tells whether it is still there. */
  async function wanted(): Promise<boolean> {
    if (channel.open) await new Promise<void>((resolve) => (resume = resolve));
    return channel.open;
  }

  async function pump(): Promise<void> {
    if (!(await wanted())) return;
    try {
      for await (const chunk of chunks) {
        if (!channel.open) return;
        channel.buffer.write(chunk);
        if (!channel.arrived() && !(await wanted())) return;
      }
      channel.end();
    } catch (error) {
      // The application's own error, such as a guard's, is not a cut.
      if (error === wire.channel.abortReason) channel.abort(error as Error);
      else channel.fail(error);
    }
  }

  channel.attach({
    // Where bytes have come, the head waits for their decoding, so that corrupt ones still get the right head.
    firstByteWait: wire.channel.received === 0 ? wire.channel.firstByteWait : undefined,
    get isUnstoppable() {
      return wire.channel.isUnstoppable;
    },
    resume: () => resume?.(),
    cancel: () => {
      wire.close();
      resume?.();
    },
  });
  void pump();
  return EntityStream.over(channel);
}

/** A few bytes can stand for gigabytes. Once their source has failed, no more than `maxEntitySize` is made of them. */
function watching(wire: EntityStream, output: Channel, maxEntitySize: number): Streamed {
  let allowance = maxEntitySize;
  return {
    maxEntitySize,
    produced(count) {
      if (!output.open) throw closedError();
      if (wire.channel.failed) allowance -= count;
      if (allowance < 0) wire.channel.checkHealthy();
    },
  };
}
