import type { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { asDataLines } from './event.ts';

export const DATA = 'data: ';

const LF = 0x0a;
const CR = 0x0d;
/** Ends each event of a run until that is encoded, so that two searches of the whole run find any line break in data. */
const STAND_IN = '\r\r';
const BETWEEN = STAND_IN + DATA;
const MARK_START = 0xef;
/** So much may be made before the reader has had any of it. */
const MAX_BACKLOG = 256 * 1024;

/** Where a run is encoded. Fresh memory for each would cost a second pass over the text, to measure it. */
let scratch: Buffer | undefined;

/** Writes an event stream in runs: bytes that stay from where they lie, and new text encoded together. */
export class EventOutput {
  hasBegun = false;
  /** What would finish the last thing written, if that is unfinished. It is written before any other event. */
  missingEnd = '';
  readonly #queue: ChunkBuffer;
  #enough = 0;
  #piece: Buffer = Buffer.alloc(0);
  // What is due, of which there is one kind at a time: a range of the piece, or events of nothing but data.
  #keptStart = 0;
  #keptEnd = 0;
  #text = '';
  #dataLengths: number[] = [];

  constructor(queue: ChunkBuffer) {
    this.#queue = queue;
  }

  get isFull(): boolean {
    return this.#queue.length + this.#text.length > this.#enough;
  }

  /** Counts from here towards {@link isFull}. */
  beginRun(): void {
    this.#enough = this.#queue.length + MAX_BACKLOG;
  }

  beginPiece(piece: Buffer): void {
    this.#piece = piece;
    this.#keptStart = this.#keptEnd = 0;
  }

  /** Passes on a range of the piece. */
  keep(start: number, end: number): void {
    if (start !== this.#keptEnd || this.#text.length > 0 || !this.hasBegun) {
      this.#beginWith(this.#piece[start]!);
      this.#keptStart = start;
    }
    this.#keptEnd = end;
  }

  /** Writes an event of nothing but `data`, after a finished one. */
  writeData(data: string): void {
    if (this.#keptEnd > this.#keptStart) this.flush();
    this.#text += this.#text.length === 0 ? DATA : BETWEEN;
    this.#text += data;
    this.#dataLengths.push(data.length);
    this.hasBegun = true;
  }

  writeText(event: string): void {
    this.writeBytes(Buffer.from(event));
  }

  writeBytes(event: Buffer): void {
    this.#beginWith(event[0]!);
    if (this.missingEnd !== '') this.#queue.write(Buffer.from(this.missingEnd));
    this.missingEnd = '';
    this.#queue.write(event);
  }

  /** Queues all that is due. */
  flush(): void {
    const piece = this.#piece;
    const start = this.#keptStart;
    const end = this.#keptEnd;
    if (this.#text.length > 0) this.#writeRun(this.#text + STAND_IN);
    else if (end - start > piece.length / 2) this.#queue.write(piece.subarray(start, end));
    else this.#queue.writeCopyOf(piece, start, end);
    this.#keptStart = end;
    this.#text = '';
    this.#dataLengths = [];
  }

  #writeRun(text: string): void {
    scratch ??= Buffer.allocUnsafeSlow(MAX_BACKLOG);
    const bytes = 3 * text.length > scratch.length ? Buffer.from(text) : scratch.subarray(0, scratch.write(text));
    let end = 0;
    for (const length of this.#dataLengths) {
      end += DATA.length + length;
      // Text outside ASCII has more bytes than characters.
      if (bytes[end] !== CR) end = bytes.indexOf(CR, end);
      bytes[end++] = LF;
      bytes[end++] = LF;
    }
    if (text.includes('\n') || bytes.includes(CR)) this.#queue.write(Buffer.from(this.#withDataLines(text)));
    else this.#queue.writeCopyOf(bytes, 0, bytes.length);
  }

  /** The run in `text`, with a line for each line of data. */
  #withDataLines(text: string): string {
    let end = -STAND_IN.length;
    const eventOf = (length: number): string => {
      end += BETWEEN.length + length;
      return `${DATA}${asDataLines(text.slice(end - length, end))}\n\n`;
    };
    return this.#dataLengths.map(eventOf).join('');
  }

  /** Bytes that stood after what was dropped must not come to be taken for a byte-order mark. */
  #beginWith(byte: number): void {
    this.flush();
    if (!this.hasBegun && byte === MARK_START) this.#queue.write(Buffer.from('\n'));
    this.hasBegun = true;
  }
}
