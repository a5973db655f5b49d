import { isAscii } from 'node:buffer';
import { show } from '../../base/arguments.ts';
import type { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { MAX_SHARED_TEXT } from '../../buffer/slices.ts';
import { ByteBuilder } from '../lines/byte-builder.ts';
import type { LineOptions } from '../lines/line-parser.ts';
import { BlockScanner } from './blocks.ts';
import { asDataLines, ServerSentEvent } from './event.ts';
import { EventParser, eventTooLong, isDataField } from './parser.ts';

const LF = 0x0a;
const CR = 0x0d;
const MARK_START = 0xef;
const EMPTY: Buffer = Buffer.alloc(0);
const SPACE = 0x20;
const DATA = 'data: ';
const BETWEEN_PLAIN = `\n\n${DATA}`;
const PLAIN_FIELDS = { type: 'message', id: '', retry: undefined };
/** A line of data with its line end, in a block that has a character for each byte. */
const DATA_LINE = /(?<=^|[\r\n])data(?::[^\r\n]*)?(\r\n?|\n|$)/g;

/**
 * Gives the events of a stream one by one, and writes for each what it is told to. All other bytes pass as they are.
 *
 * Bytes that stay are written in runs, from where they lie, and new text is encoded in runs too.
 */
export class EventRewriter {
  readonly #options: LineOptions;
  readonly #out: ChunkBuffer;
  readonly #scanner = new BlockScanner();
  readonly #parser: EventParser;
  /** The start of a block that an earlier piece has left unfinished. */
  readonly #unfinished = new ByteBuilder();
  #piece = EMPTY;
  #at = 0;
  #hasEnded = false;
  /** Whether the piece may take the fast path, and how its values are decoded there. */
  #alphabet: 'latin1' | 'utf8' | undefined;
  /** A short stretch of the piece with a character for each byte, of which values in ASCII are slices. */
  #window = '';
  #windowStart = 0;

  // The present event as it was given, and where its block starts: in the piece, or at -1 if it is in `#block`.
  #event: ServerSentEvent | undefined;
  #data = '';
  #fields: Pick<ServerSentEvent, 'type' | 'id' | 'retry'> = PLAIN_FIELDS;
  #start = 0;
  #block = EMPTY;

  // What is due to be written: a range of the piece, or text and after it the data of plain events.
  #keptStart = 0;
  #keptEnd = 0;
  #text = '';
  #plainData: string[] = [];
  #plainLength = 0;
  #hasWritten = false;
  /** Whether the last thing written is the end of the last block. */
  #hasKeptEnd = false;
  /** What would finish the last thing written, if that is unfinished. */
  #missingEnd = '';

  /** A byte-order mark at the start of the stream is the caller's to pass on. */
  constructor(options: LineOptions, out: ChunkBuffer) {
    this.#options = options;
    this.#parser = new EventParser(options);
    this.#out = out;
  }

  /** How much has been made and not yet taken. */
  get backlog(): number {
    return this.#out.length + this.#text.length + this.#plainLength;
  }

  /** Takes the next piece, which is borrowed until {@link next} has given all of it, and {@link flush} was called. */
  feed(piece: Buffer): void {
    this.#piece = piece;
    this.#at = this.#start = this.#keptStart = this.#keptEnd = 0;
    this.#window = '';
    this.#windowStart = 0;
    if (piece.includes(CR)) this.#alphabet = undefined;
    else this.#alphabet = isAscii(piece) ? 'latin1' : 'utf8';
  }

  /** The next event that ends in the piece. {@link settle} must follow. */
  next(): ServerSentEvent | undefined {
    const piece = this.#piece;
    const scanner = this.#scanner;
    while (this.#at < piece.length) {
      const start = this.#at;
      if (scanner.isBetweenEvents) {
        this.#start = start;
        if (this.#takePlain(start)) return this.#event;
      }
      this.#at = scanner.step(piece, start);
      if (scanner.kind === 'end' && this.#takeBlock()) return this.#event;
      if (scanner.kind === 'outside' || (scanner.kind === 'end LF' && this.#hasKeptEnd)) {
        this.#keep(start, this.#at);
        this.#missingEnd = scanner.isBetweenEvents ? '' : '\n\n';
      }
    }
    if (this.#hasEnded) return this.#unfinished.length > 0 && this.#takeBlock() ? this.#event : undefined;
    if (scanner.kind === 'inside') this.#holdRest();
    return undefined;
  }

  /** Says that the stream has ended, so that {@link next} gives a last event that lacks its empty line. */
  end(): void {
    this.feed(EMPTY);
    this.#hasEnded = true;
  }

  /** Writes what the function of `mapEvents` has given for the present event. */
  settle(result: unknown): void {
    const event = this.#event!;
    this.#hasKeptEnd = false;
    if (result === undefined) this.#addOne(event);
    else if (typeof result !== 'string') this.add(result);
    else if (!this.#hasItsFields(event)) this.add(new ServerSentEvent(result, event));
    else if (this.#fields === PLAIN_FIELDS) this.#writePlain(result);
    else if (result === this.#data) this.#keepBlock();
    else this.#replaceData(result);
    this.#event = undefined;
  }

  /** Writes an event or an array of them, or nothing for `null`. */
  add(events: unknown): void {
    if (Array.isArray(events)) for (const event of events) this.#addOne(event);
    else if (events !== null) this.#addOne(events);
  }

  /** Writes all that is due to the queue. */
  flush(): void {
    const { length } = this.#piece;
    this.#joinPlain();
    if (this.#text !== '') this.#out.write(Buffer.from(this.#text));
    else if (this.#keptEnd - this.#keptStart > length / 2)
      this.#out.write(this.#piece.subarray(this.#keptStart, this.#keptEnd));
    else this.#out.writeCopyOf(this.#piece, this.#keptStart, this.#keptEnd);
    this.#text = '';
    this.#keptStart = this.#keptEnd;
  }

  /** The fast path, for an event of one short `data` line, of which the streams of language models consist. */
  #takePlain(start: number): boolean {
    const piece = this.#piece;
    if (this.#alphabet === undefined || this.#parser.hasId) return false;
    if (!isDataField(piece, start, piece.length - 1) || piece[start + 5] !== SPACE) return false;
    let end = this.#window.indexOf('\n', start - this.#windowStart);
    if (end < 0) {
      this.#window = piece.toString('latin1', start, start + MAX_SHARED_TEXT);
      this.#windowStart = start;
      end = this.#window.indexOf('\n');
    }
    const offset = start - this.#windowStart;
    const isPlain = end >= 0 && end + 1 < this.#window.length && piece[this.#windowStart + end + 1] === LF;
    if (!isPlain || end - offset > this.#options.maxEntitySize) return false;
    const data =
      this.#alphabet === 'latin1'
        ? this.#window.substring(offset + DATA.length, end)
        : piece.toString('utf8', start + DATA.length, this.#windowStart + end);
    if (this.#alphabet === 'utf8' && data.includes('\ufffd')) return false;

    this.#at = this.#windowStart + end + 2;
    this.#scanner.skipToEmptyLine();
    this.#scanner.lineNumber += 2;
    this.#event = new ServerSentEvent((this.#data = data));
    this.#fields = PLAIN_FIELDS;
    return true;
  }

  /** Reads the block that has just ended, and says whether it is an event. One that is not is kept. */
  #takeBlock(): boolean {
    this.#block = this.#piece.subarray(this.#start, this.#at);
    if (this.#unfinished.length > 0) {
      this.#unfinished.append(this.#block, 0, this.#block.length);
      this.#block = this.#unfinished.take();
      this.#start = -1;
    }
    this.#checkSize(this.#block.length);
    const event = this.#parser.readBlock(this.#block, this.#scanner.blockLine);
    this.#event = event;
    if (event === undefined) this.#keepBlock();
    else {
      this.#data = event.data;
      this.#fields = { type: event.type, id: event.id, retry: event.retry };
    }
    return event !== undefined;
  }

  #holdRest(): void {
    this.#unfinished.append(this.#piece, this.#start, this.#piece.length);
    this.#checkSize(this.#unfinished.length);
  }

  /** The parser limits the fields of an event. Its comments and line ends are held too, so they get as much again. */
  #checkSize(size: number): void {
    const { maxEntitySize } = this.#options;
    if (size > 2 * maxEntitySize + MAX_SHARED_TEXT) throw eventTooLong(this.#scanner.blockLine, maxEntitySize);
  }

  #hasItsFields({ type, id, retry }: ServerSentEvent): boolean {
    const fields = this.#fields;
    return type === fields.type && id === fields.id && retry === fields.retry;
  }

  #addOne(event: unknown): void {
    if (!(event instanceof ServerSentEvent)) {
      throw new TypeError(`mapEvents() can write a ServerSentEvent, but not ${show(event)}.`);
    }
    if (event === this.#event && event.data === this.#data && this.#hasItsFields(event)) return this.#keepBlock();
    this.#writeText(String(event));
    this.#hasKeptEnd = false;
  }

  #keepBlock(): void {
    // The first line of the stream stays where it was, whatever it starts with.
    if (this.#scanner.blockLine === 1) this.#hasWritten = true;
    if (this.#start < 0) return this.#writeBlock(this.#block);
    this.#finishLast();
    this.#keep(this.#start, this.#at);
    this.#hasKeptEnd = true;
  }

  /** The new data stands where the last line of the old did, so that no CR comes to stand before an LF. */
  #replaceData(data: string): void {
    const lines = asDataLines(data);
    const block = this.#block.toString('latin1');
    const pieces = block.split(DATA_LINE);
    const after = pieces.splice(-2).join('');
    const before = pieces.filter((_, i) => i % 2 === 0).join('');
    this.#writeBlock(
      Buffer.concat([Buffer.from(before, 'latin1'), Buffer.from(DATA + lines), Buffer.from(after, 'latin1')]),
    );
  }

  #writeBlock(block: Buffer): void {
    this.#finishLast();
    this.#beginWith(block[0]!);
    this.flush();
    this.#out.write(block);
    this.#hasKeptEnd = true;
    if (this.#scanner.kind === 'inside') this.#missingEnd = block.at(-1) === LF ? '\n' : '\n\n';
  }

  #keep(start: number, end: number): void {
    if (!this.#hasWritten) this.#beginWith(this.#piece[start]!);
    if (start !== this.#keptEnd || this.#plainLength > 0 || this.#text.length > 0) {
      this.flush();
      this.#keptStart = start;
    }
    this.#keptEnd = end;
  }

  /** A plain event follows a finished one, so nothing is missing before it. */
  #writePlain(data: string): void {
    if (this.#keptEnd > this.#keptStart) this.flush();
    this.#plainData.push(data);
    this.#plainLength += data.length + DATA.length;
    this.#hasWritten = true;
  }

  /** Line breaks are looked for in the whole run. In each string, that would first make V8 copy it into one piece. */
  #joinPlain(): void {
    const all = this.#plainData;
    if (all.length === 0) return;
    const text = all.join(BETWEEN_PLAIN);
    let hasBreaks = text.includes('\r');
    for (let i = 0, start = 0; i < all.length && !hasBreaks; i++) {
      const end = start + all[i]!.length;
      const found = text.indexOf('\n', start);
      hasBreaks = found >= 0 && found < end;
      start = end + BETWEEN_PLAIN.length;
    }
    this.#text += `${DATA}${hasBreaks ? all.map(asDataLines).join(BETWEEN_PLAIN) : text}\n\n`;
    this.#plainData = [];
    this.#plainLength = 0;
  }

  #writeText(text: string): void {
    if (this.#keptEnd > this.#keptStart) this.flush();
    this.#joinPlain();
    this.#text += this.#missingEnd === '' ? text : this.#missingEnd + text;
    this.#missingEnd = '';
    this.#hasWritten = true;
  }

  #finishLast(): void {
    if (this.#missingEnd !== '') this.#writeText('');
  }

  /** Bytes that stood after what was dropped must not come to be taken for a byte-order mark. */
  #beginWith(byte: number): void {
    if (!this.#hasWritten && byte === MARK_START) this.#writeText('\n');
    this.#hasWritten = true;
  }
}
