import { checkType } from '../../base/arguments.ts';
import { isClassified } from '../../base/errors.ts';
import { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { pieceEncoder } from '../../formats/charsets/encoding.ts';
import { isUtf8Label } from '../../formats/charsets/label.ts';
import type { ServerSentEvent } from '../../formats/events/event.ts';
import { asWriterFault } from '../../providers/text.ts';
import { Channel } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { type ByteSource, connect, isAsyncSource } from '../../stream/sources.ts';
import type { Message } from '../message.ts';
import { change } from './change.ts';

/** What the function of {@link Message.transform} gives: bytes, text or events, at once or over time. */
export type Transformed = ByteSource | AsyncIterable<Uint8Array | string | ServerSentEvent>;

/** The channel of what a function has given. An error of its source is the application's, and no cut. */
class OwnChannel extends Channel {
  cause: unknown;

  override fail(cause: unknown): void {
    if (this.open && !isClassified(cause)) this.cause = cause;
    super.fail(cause);
  }
}

export function transform<M extends Message>(
  message: M,
  make: (old: M) => Transformed | PromiseLike<Transformed>,
): void {
  checkType('The first argument of transform()', make, 'function');
  change(message, () => async (old, out) => {
    const made = await make(old);
    if (made instanceof EntityStream) return out.pass(made.channel);
    const channel = new OwnChannel(new ChunkBuffer(message.entity.settings.pool));
    const charset = message.mediaType?.charset;
    connect(isUtf8Label(charset) ? (made as ByteSource) : inCharset(made as ByteSource, charset!), channel);
    await out.pass(channel).catch((error: unknown) => Promise.reject(channel.cause ?? error));
  });
}

function inCharset(source: ByteSource, charset: string): ByteSource {
  // Made at the first string, because bytes can be given in any charset.
  let encode: ((text: string) => Buffer) | undefined;
  const encoded = (text: string): Buffer => asWriterFault(() => (encode ??= pieceEncoder(charset))(text));
  if (typeof source === 'string') return encoded(source);
  const hasPieces = isAsyncSource(source) || (Symbol.iterator in Object(source) && !ArrayBuffer.isView(source));
  if (!hasPieces) return source;
  return (async function* () {
    for await (const piece of source as AsyncIterable<Uint8Array | string>)
      yield typeof piece === 'string' ? encoded(piece) : piece;
  })();
}
