import { checkCount, checkType, show } from '../../base/arguments.ts';
import { IS_WIRE_TEXT } from '../../stream/sources.ts';

const DEFAULT_TYPE = 'message';

/** The events whose empty id is written, and so clears the client's. Any other with no id leaves that as it is. */
const CLEAR_ID = new WeakSet<ServerSentEvent>();
/** The events that were read with `event: message`. Some clients, such as those of MCP, wait for that very line. */
const NAMES_DEFAULT = new WeakSet<ServerSentEvent>();

/** A replacement takes dozens of bytes of heap for each match, so long data is converted in blocks. None cuts a CRLF. */
const BLOCK_LENGTH = 65_536;
const BLOCKS = new RegExp(`[^]{1,${BLOCK_LENGTH}}\\n?`, 'g');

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
  // Only declared, because an initializer of fields would be a second call for each event of a stream.
  /** The event's name, or `'message'` if it has none. */
  declare readonly type: string;
  /** Its lines of data, joined by LF. */
  declare readonly data: string;
  /** The last id that the stream has given, or `''`. */
  declare readonly id: string;
  /** The reconnection time in milliseconds, if this event gave one. */
  declare readonly retry: number | undefined;

  /**
   * @param init - It may be another event, whose lines but for the data are then written as they would be for that.
   * @throws TypeError if the type or id has a line break, with which it could forge other fields.
   */
  constructor(data: string, init?: ServerSentEventInit) {
    this.type = DEFAULT_TYPE;
    this.data = checkType('data', data, 'string');
    this.id = '';
    this.retry = undefined;
    if (init === undefined) return;
    const fields = checkInit(init);
    const isEvent = init instanceof ServerSentEvent;
    if (isEvent && fields.id === '' && !CLEAR_ID.has(init)) fields.id = undefined;
    if (fields.type === DEFAULT_TYPE && !(isEvent && NAMES_DEFAULT.has(init))) fields.type = undefined;
    assignFields(this, fields);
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
    if (type !== DEFAULT_TYPE || NAMES_DEFAULT.has(this)) text += `event: ${checkLine('type', type)}\n`;
    if (id !== '' || CLEAR_ID.has(this)) text += `id: ${checkId(id)}\n`;
    if (retry !== undefined) text += `retry: ${checkCount('retry', retry)}\n`;
    const hasManyLines = data.length > BLOCK_LENGTH && /[\r\n]/.test(data);
    return hasManyLines ? withLongData(text, data) : `${text}data: ${asDataLines(data)}\n\n`;
  }
}

/** `data` with each line break followed by the name of the field. */
export function asDataLines(data: string): string {
  return data.replace(/\r\n?|\n/g, '\ndata: ');
}

/** The result can be seven times as long as `data`. Node keeps a long string outside the heap in these two encodings. */
function withLongData(fields: string, data: string): string {
  const encoding = [fields, data].some((text) => /[\u0100-\uffff]/.test(text)) ? 'utf16le' : 'latin1';
  const bytesOf = (text: string): Buffer => Buffer.from(text, encoding);
  const blocks = data.match(BLOCKS)!.map((block) => bytesOf(asDataLines(block)));
  return Buffer.concat([bytesOf(`${fields}data: `), ...blocks, bytesOf('\n\n')]).toString(encoding);
}

/** Completes a new event with the fields that it is to have a line for. They are not checked. */
export function assignFields(event: ServerSentEvent, { type, id, retry }: ServerSentEventInit): ServerSentEvent {
  const fields: ServerSentEventInit = event;
  fields.type = type || DEFAULT_TYPE;
  fields.id = id ?? '';
  fields.retry = retry;
  if (type === DEFAULT_TYPE) NAMES_DEFAULT.add(event);
  if (id === '') CLEAR_ID.add(event);
  return event;
}

function checkInit(init: ServerSentEventInit): ServerSentEventInit {
  if (typeof init !== 'object' || init === null) {
    throw new TypeError(`An event takes { type, id, retry } after its data, not ${show(init)}.`);
  }
  const { type, id, retry } = init;
  if (type !== undefined) checkLine('type', type);
  if (id !== undefined) checkId(id);
  if (retry !== undefined) checkCount('retry', retry);
  return { type, id, retry };
}

function checkLine(name: string, value: string): string {
  if (!/[\r\n]/.test(checkType(name, value, 'string'))) return value;
  throw new TypeError(`The ${name} of an event must not have a line break, as ${show(value)} does.`);
}

function checkId(id: string): string {
  if (!checkLine('id', id).includes('\0')) return id;
  throw new TypeError(`The id of an event must not have a NUL, as ${show(id)} does: clients would ignore it.`);
}
