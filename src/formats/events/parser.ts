import { detach, MAX_SHARED_TEXT } from '../../buffer/slices.ts';
import { ProcessingError } from '../../base/errors.ts';
import { ByteBuilder } from '../lines/byte-builder.ts';
import { BYTE_ORDER_MARK, type LineOptions, LineParser } from '../lines/line-parser.ts';
import { assignFields, ServerSentEvent } from './event.ts';

const LF = 0x0a;
const CR = 0x0d;
const COLON = 0x3a;
const SPACE = 0x20;
const BLOCK_END = Buffer.from('\n\n');

/**
 * Interprets an event stream as the HTML Standard does.
 *
 * An event's size is that of its lines, without their ends. Comments do not count and are not held, because a stream
 * may be padded with them, or kept alive for ever.
 */
export class EventParser extends LineParser<ServerSentEvent> {
  #mayBeMarked = true;
  #size = 0;
  #type: string | undefined;
  #lastId: string | undefined;
  #retry: number | undefined;
  /** The event's data from the present piece, or `undefined` before its first `data` line. */
  #data: string | undefined;
  /** Its data from earlier pieces. As a string, millions of short lines would take many times their size. */
  readonly #earlierData = new ByteBuilder();

  constructor(options: LineOptions) {
    super(options, 'LF or CR');
  }

  /** Reads a few lines at a time. Their text is short, so that a field can be a slice of it and needs no copy. */
  override write(piece: Buffer): void {
    if (piece.length <= MAX_SHARED_TEXT) return super.write(piece);
    for (let start = 0, end; start < piece.length; start = end) {
      end = piece.indexOf(LF, start + MAX_SHARED_TEXT * 0.75);
      if (end < 0) end = piece.length;
      while (end < piece.length && (piece[end] === LF || piece[end] === CR)) end++;
      super.write(piece.subarray(start, end));
    }
  }

  /** Whether the stream has given an id, which all later events have. */
  get hasId(): boolean {
    return this.#lastId !== undefined;
  }

  /** The event of one block, if it is one. It starts at `lineNumber`, has no byte-order mark, and may lack its end. */
  readBlock(block: Buffer, lineNumber: number): ServerSentEvent | undefined {
    this.#mayBeMarked = false;
    this.lineNumber = lineNumber;
    this.writeUtf8(block);
    if (this.items.length === 0) this.writeUtf8(BLOCK_END);
    return this.items.pop();
  }

  protected line(lineStart: number, end: number): void {
    const { bytes, text } = this;
    const isMarked = this.lineNumber === 1 && this.#mayBeMarked && text.startsWith(BYTE_ORDER_MARK, lineStart);
    const start = isMarked ? lineStart + BYTE_ORDER_MARK.length : lineStart;
    if (start === end) return this.#dispatch();
    if (bytes[start] === COLON) return;
    this.#size += end - start;
    if (this.#size > this.limit || end - lineStart > this.limit) throw this.tooLong();

    if (isDataField(bytes, start, end)) return this.#addData(this.#valueAfter(start + 4, end));
    let colon = start;
    while (colon < end && bytes[colon] !== COLON) colon++;
    this.#field(text.slice(start, colon), colon, end);
  }

  /** Takes events of one `data` line, of which the streams of language models consist. */
  protected override takePlainLines(from: number): number {
    if (this.#size > 0 || this.#lastId !== undefined) return from;
    const { bytes, text, items, limit } = this;
    let start = from;
    while (isDataField(bytes, start, bytes.length)) {
      const end = text.indexOf('\n', start);
      const endsEvent = end >= 0 && end + 1 < bytes.length && bytes[end + 1] === LF;
      if (!endsEvent || end - start > limit) break;
      items.push(new ServerSentEvent(this.#valueAfter(start + 4, end)));
      this.lineNumber += 2;
      start = end + 2;
    }
    return start;
  }

  protected tooLong(): ProcessingError {
    return eventTooLong(this.lineNumber, this.limit);
  }

  protected override lengthToKeep(line: Buffer): number {
    const isMarked = this.lineNumber === 1 && line.toString('latin1', 0, BYTE_ORDER_MARK.length) === BYTE_ORDER_MARK;
    const start = isMarked ? BYTE_ORDER_MARK.length : 0;
    return line[start] === COLON ? start + 1 : line.length;
  }

  protected override pause(): void {
    if (this.#data === undefined) return;
    this.#earlierData.appendText(this.#data);
    this.#data = '';
  }

  #field(name: string, colon: number, end: number): void {
    if (name === 'event') this.#type = this.#valueAfter(colon, end);
    else if (name === 'data') this.#addData(this.#valueAfter(colon, end));
    else if (name === 'id') {
      const id = this.#valueAfter(colon, end);
      if (!id.includes('\0')) this.#lastId = id;
    } else if (name === 'retry') {
      const digits = this.#valueAfter(colon, end);
      if (/^\d+$/.test(digits)) this.#retry = Math.min(Number(digits), Number.MAX_SAFE_INTEGER);
    }
  }

  #valueAfter(colon: number, end: number): string {
    if (colon + 1 >= end) return '';
    return detach(this.decode(this.bytes[colon + 1] === SPACE ? colon + 2 : colon + 1, end), this.text);
  }

  #addData(value: string): void {
    this.#data = this.#data === undefined ? value : `${this.#data}\n${value}`;
  }

  #dispatch(): void {
    let data = this.#data;
    if (data !== undefined) {
      if (this.#earlierData.length > 0) data = this.#earlierData.take().toString() + data;
      const fields = { type: this.#type, id: this.#lastId, retry: this.#retry };
      this.items.push(assignFields(new ServerSentEvent(data), fields));
    }
    this.#size = 0;
    this.#type = undefined;
    this.#data = undefined;
    this.#retry = undefined;
  }
}

export function eventTooLong(lineNumber: number, limit: number): ProcessingError {
  const message = `The event at line ${lineNumber} is longer than ${limit} bytes.`;
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise maxEntitySize to accept it.' });
}

/** Whether a line starts with `data:`, as most do. */
export function isDataField(bytes: Buffer, start: number, end: number): boolean {
  return (
    end - start >= 5 &&
    bytes[start] === 0x64 &&
    bytes[start + 1] === 0x61 &&
    bytes[start + 2] === 0x74 &&
    bytes[start + 3] === 0x61 &&
    bytes[start + 4] === COLON
  );
}
