import { checkCount, checkType, show } from '../../arguments.ts';
import { IS_WIRE_TEXT } from '../../stream/sources.ts';

export const DEFAULT_TYPE = 'message';

/** What a {@link ServerSentEvent} has beside its data. */
export interface ServerSentEventInit {
  /** The name that a client listens for. The default is `'message'`. */
  type?: string | undefined;
  /** What a client sends as `Last-Event-ID` when it reconnects. An empty one clears the last. */
  id?: string | undefined;
  /** The milliseconds that a client waits before it reconnects. */
  retry?: number | undefined;
}

/**
 * One event of a `text/event-stream`. An async iterable of them can be the entity of an answer.
 *
 * @example
 * ```ts
 * String(new ServerSentEvent('7 left', { type: 'stock' })); // 'event: stock\ndata: 7 left\n\n'
 * ```
 */
export class ServerSentEvent {
  /** The event's name, or `'message'` if it has none. */
  readonly type: string = DEFAULT_TYPE;
  /** Its lines of data, joined by LF. */
  readonly data: string;
  /** The last id that the stream has given, or `''`. */
  readonly id: string = '';
  /** The reconnection time in milliseconds, if this event gave one. */
  readonly retry: number | undefined = undefined;
  /** Whether `id` is written. An empty one that is written clears the client's, and one that is not leaves it. */
  #hasId = false;

  /** @throws TypeError if the type or id has a line break, with which it could forge other fields. */
  constructor(data: string, init?: ServerSentEventInit) {
    this.data = checkType('data', data, 'string');
    if (init === undefined) return;
    if (typeof init !== 'object' || init === null) {
      throw new TypeError(`An event takes { type, id, retry } after its data, not ${show(init)}.`);
    }
    const { type = DEFAULT_TYPE, id, retry } = init;
    this.type = checkLine('type', type) || DEFAULT_TYPE;
    this.id = id === undefined ? '' : checkId(id);
    this.retry = retry === undefined ? undefined : checkCount('retry', retry);
    this.#hasId = id !== undefined;
  }

  /** @internal An event whose fields were lines of a stream, and so need no check. */
  static parsed(data: string, type: string, id: string | undefined, retry: number | undefined): ServerSentEvent {
    const event = new ServerSentEvent(data);
    const fields: ServerSentEventInit = event;
    fields.type = type;
    fields.id = id ?? '';
    fields.retry = retry;
    event.#hasId = id !== undefined;
    return event;
  }

  /** @internal */
  get [IS_WIRE_TEXT](): true {
    return true;
  }

  /** The event as it goes on the wire, with the empty line that ends it. Each line break in `data` is read back as LF. */
  toString(): string {
    // The fields are checked again, because `readonly` does not stop JavaScript from changing them.
    const { type, data, id, retry } = this;
    let text = '';
    if (type !== DEFAULT_TYPE) text += `event: ${checkLine('type', type)}\n`;
    if (id !== '' || this.#hasId) text += `id: ${checkId(id)}\n`;
    if (retry !== undefined) text += `retry: ${checkCount('retry', retry)}\n`;
    return `${text}data: ${data.replace(/\r\n?|\n/g, '\ndata: ')}\n\n`;
  }
}

function checkLine(name: string, value: string): string {
  if (!/[\r\n]/.test(checkType(name, value, 'string'))) return value;
  throw new TypeError(`The ${name} of an event must not have a line break, as ${show(value)} does.`);
}

function checkId(id: string): string {
  if (!checkLine('id', id).includes('\0')) return id;
  throw new TypeError(`The id of an event must not have a NUL, as ${show(id)} does: clients would ignore it.`);
}
