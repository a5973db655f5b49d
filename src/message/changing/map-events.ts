import { checkOptions, checkType } from '../../base/arguments.ts';
import { ProcessingError } from '../../base/errors.ts';
import type { ServerSentEvent } from '../../formats/events/event.ts';
import { EventRewriter } from '../../formats/events/rewriter.ts';
import { HIGH_WATER_MARK } from '../../stream/channel.ts';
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

type Mapper = (event: ServerSentEvent) => unknown;

export function mapEvents(message: Message, map: Mapper, options: MapEventsOptions = {}): void {
  checkType('The first argument of mapEvents()', map, 'function');
  const { onEnd, onError } = checkOptions(options);
  if (onEnd !== undefined) checkType('onEnd', onEnd, 'function');
  if (onError !== undefined) checkType('onError', onError, 'function');
  change(message, () => {
    checkMediaType(message);
    return (old, out) => new EventMapping(old, out, map).run({ onEnd, onError });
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

/** One run of `mapEvents`. */
class EventMapping {
  readonly #old: Message;
  readonly #out: Change;
  readonly #map: Mapper;
  readonly #rewriter: EventRewriter;
  /** Whether an error that is thrown now is the function's, and not a fault of the old entity. */
  #isMapping = false;

  constructor(old: Message, out: Change, map: Mapper) {
    this.#old = old;
    this.#out = out;
    this.#map = map;
    this.#rewriter = new EventRewriter(old.entity.settings, out.queue);
  }

  async run({ onEnd, onError }: MapEventsOptions): Promise<void> {
    const stream = this.#old.stream();
    const out = this.#out;
    const rewriter = this.#rewriter;
    let added: unknown;
    try {
      if (await hasUtf8Mark(stream)) {
        stream.channel.advance(UTF8_MARK.length);
        out.queue.write(UTF8_MARK);
      }
      await out.each(stream.channel, (piece) => {
        rewriter.feed(piece);
        return this.#mapAll();
      });
      rewriter.end();
      await this.#mapAll();
      this.#isMapping = true;
      added = await onEnd?.();
    } catch (error) {
      if (this.#isMapping || !out.channel.open) throw error;
      const fault = stream.channel.restate(error as Error);
      this.#isMapping = true;
      out.answerFault();
      added = await onError?.(fault);
      if (added === undefined || added === null) throw fault;
    }
    out.checkOpen();
    rewriter.add(added ?? null);
    rewriter.flush();
  }

  async #mapAll(): Promise<void> {
    const rewriter = this.#rewriter;
    const map = this.#map;
    const out = this.#out;
    try {
      for (let event = rewriter.next(); event !== undefined; event = rewriter.next()) {
        this.#isMapping = true;
        let result = map(event);
        if (typeof result === 'object' && isThenable(result)) {
          // The events before this one do not wait for it.
          const room = this.#send();
          result = await result;
          if (room !== undefined) await room;
        }
        out.checkOpen();
        rewriter.settle(result);
        if (rewriter.backlog > 2 * HIGH_WATER_MARK) {
          await this.#send();
          out.checkOpen();
        }
        this.#isMapping = false;
      }
    } finally {
      await this.#send();
    }
  }

  #send(): Promise<void> | undefined {
    if (this.#out.channel.open) this.#rewriter.flush();
    return this.#out.send();
  }
}
