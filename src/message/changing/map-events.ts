import { checkOptions, checkType } from '../../base/arguments.ts';
import { ProcessingError } from '../../base/errors.ts';
import type { ServerSentEvent } from '../../formats/events/event.ts';
import { EventRewriter } from '../../formats/events/rewriter.ts';
import type { EntityStream } from '../../stream/entity-stream.ts';
import { isThenable } from '../../stream/sinks.ts';
import type { Message } from '../message.ts';
import { type Change, change } from './change.ts';
import { hasUtf8Mark, UTF8_MARK } from './mark.ts';

/** One item, several or none, at once or later. */
export type Mapped<T> =
  T | readonly T[] | null | undefined | void | PromiseLike<T | readonly T[] | null | undefined | void>;

/** What {@link Message.mapEvents} adds at the end of a stream. */
export interface MapEventsOptions {
  /** Gives events to add at an orderly end. */
  onEnd?: (() => Mapped<ServerSentEvent>) | undefined;
  /** Hears of a fault of the old entity. If it gives events, they are written and the body ends in order. */
  onError?: ((error: Error & { readonly code?: string }) => Mapped<ServerSentEvent>) | undefined;
}

export function mapEvents(
  message: Message,
  map: (event: ServerSentEvent) => unknown,
  options: MapEventsOptions = {},
): void {
  checkType('The first argument of mapEvents()', map, 'function');
  const { onEnd, onError } = checkOptions(options);
  if (onEnd !== undefined) checkType('onEnd', onEnd, 'function');
  if (onError !== undefined) checkType('onError', onError, 'function');
  change(message, () => {
    checkMediaType(message);
    return (old, out) =>
      rewrite(old.stream(), new EventRewriter(old.entity.settings, map, out.queue), out, { onEnd, onError });
  });
}

function checkMediaType({ headers, mediaType }: Message): void {
  const essence = mediaType?.essence ?? headers.get('content-type');
  if (essence === undefined || essence === 'text/event-stream') return;
  const advice = 'Call mapEvents() only where mediaType says so, and change other types in another way.';
  throw new ProcessingError('ERR_NO_READER', `The entity is ${essence.slice(0, 100)}, not text/event-stream.`, {
    advice,
  });
}

async function rewrite(
  stream: EntityStream,
  rewriter: EventRewriter,
  out: Change,
  { onEnd, onError }: MapEventsOptions,
): Promise<void> {
  const mapPiece = async (piece: Buffer): Promise<void> => {
    rewriter.feed(piece);
    for (let pause; pause !== 'done'; out.checkOpen()) {
      const start = rewriter.position;
      try {
        pause = rewriter.run();
      } finally {
        rewriter.output.flush();
      }
      let wait: Promise<void> | undefined;
      if (typeof pause === 'string') wait = out.sendBatch();
      else {
        // The events before one whose function is slow do not wait for it.
        wait = out.send();
        rewriter.settle(await pause);
      }
      if (pause !== 'done') wait ??= out.pace(rewriter.position - start);
      if (wait !== undefined) await wait;
    }
  };

  let added: unknown;
  try {
    if (await hasUtf8Mark(stream)) {
      stream.channel.advance(UTF8_MARK.length);
      out.queue.write(UTF8_MARK);
    }
    await out.each(stream.channel, mapPiece);
    await mapPiece(Buffer.alloc(0));
    rewriter.isMapping = true;
    const last = onEnd?.();
    if (isThenable(last)) void out.send();
    added = await last;
  } catch (error) {
    if (rewriter.isMapping || !out.channel.open) throw error;
    const fault = stream.channel.restate(error as Error);
    out.answerFault();
    void out.send();
    added = await onError?.(fault);
    if (added === undefined || added === null) throw fault;
  }
  rewriter.add(added ?? null);
}
