import { isAscii } from 'node:buffer';
import { show } from '../../base/arguments.ts';
import type { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { MAX_SHARED_TEXT } from '../../buffer/slices.ts';
import { isThenable } from '../../stream/sinks.ts';
import { ByteBuilder } from '../lines/byte-builder.ts';
import type { LineOptions } from '../lines/line-parser.ts';
import { BlockScanner } from './blocks.ts';
import { asDataLines, ServerSentEvent } from './event.ts';
import { DATA, EventOutput } from './output.ts';
import { EventParser, eventTooLong, isDataField } from './parser.ts';

const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const EMPTY: Buffer = Buffer.alloc(0);
/** How many lines or plain events one run takes at most. */
const MAX_STEPS = 512;
/** A line of data with its line end, in a block that has a character for each byte. */
const DATA_LINE = /(?<=^|[\r\n])data(?::[^\r\n]*)?(\r\n?|\n|$)/g;

/** An event that has been given to the function, with the fields that it had then. */
interface Given extends Pick<ServerSentEvent, 'type' | 'data' | 'id' | 'retry'> {
  readonly event: ServerSentEvent;
  /** Where its block starts in the piece, or else the block itself. */
  readonly place: number | Buffer;
}

/** Gives each event of a stream to a function, and writes what that gives. All other bytes pass as they are. */
export class EventRewriter {
  /** Whether an error that is thrown now is the function's, and not a fault of the stream. */
  isMapping = false;
  readonly output: EventOutput;
  readonly #map: (event: ServerSentEvent) => unknown;
  readonly #limit: number;
  readonly #scanner = new BlockScanner();
  readonly #parser: EventParser;
  /** The start of a block that an earlier piece has left unfinished. */
  readonly #unfinished = new ByteBuilder();
  #piece = EMPTY;
  #at = 0;
  #stepsLeft = 0;
  #blockStart = 0;
  /** How the fast path decodes values, or `undefined` if the piece cannot take it. */
  #alphabet: 'latin1' | 'utf8' | undefined;
  /** A short stretch of the piece with a character for each byte, of which values in ASCII are slices. */
  #window = '';
  #windowStart = 0;
  /** The event whose result has not been written yet, and that result. */
  #given: Given | undefined;
  #result: unknown;
  /** Whether the last thing written is the last block, so that an LF after its CR belongs there too. */
  #hasKeptEnd = false;

  /** A byte-order mark at the start of the stream is the caller's to pass on. */
  constructor(options: LineOptions, map: (event: ServerSentEvent) => unknown, queue: ChunkBuffer) {
    this.output = new EventOutput(queue);
    this.#map = map;
    this.#limit = options.maxEntitySize;
    this.#parser = new EventParser(options);
  }

  /** Takes the next piece, or an empty one at the end. It is borrowed until the output has been flushed after it. */
  feed(piece: Buffer): void {
    this.#piece = piece;
    this.#at = this.#blockStart = this.#windowStart = 0;
    this.#window = '';
    if (piece.includes(CR)) this.#alphabet = undefined;
    else this.#alphabet = isAscii(piece) ? 'latin1' : 'utf8';
    this.output.beginPiece(piece);
  }

  /** How much of the piece it has worked through. */
  get position(): number {
    return this.#at;
  }

  /** Works through the piece. It stops early when it has done enough at once, or with a promise that is to be settled. */
  run(): 'done' | 'enough' | PromiseLike<unknown> {
    this.output.beginRun();
    for (this.#stepsLeft = MAX_STEPS; this.#stepsLeft > 0 && !this.output.isFull; this.#stepsLeft--) {
      this.isMapping = false;
      if (!this.#step()) return 'done';
      if (this.#given === undefined) continue;
      if (isThenable(this.#result)) return this.#result;
      this.settle(this.#result);
    }
    return 'enough';
  }

  /** Writes what the function has given for the present event. */
  settle(result: unknown): void {
    const given = this.#given!;
    this.#hasKeptEnd = false;
    if (typeof result !== 'string') this.add(result === undefined ? given.event : result);
    else if (!hasItsFields(given)) this.add(new ServerSentEvent(result, given.event));
    else if (result === given.data) this.#keepBlock(given.place);
    else this.#replaceData(given.place, result);
    this.#given = this.#result = undefined;
  }

  /** Writes an event or an array of them, or nothing for `null`. */
  add(events: unknown): void {
    if (events === null) return;
    const given = this.#given;
    for (const event of Array.isArray(events) ? (events as unknown[]) : [events]) {
      if (!(event instanceof ServerSentEvent))
        throw new TypeError(`mapEvents() can write a ServerSentEvent, but not ${show(event)}.`);
      this.#hasKeptEnd = false;
      if (event === given?.event && event.data === given.data && hasItsFields(given)) this.#keepBlock(given.place);
      else this.output.writeText(String(event));
    }
  }

  /** Takes a run of plain events, or a line. False means that the piece is used up. */
  #step(): boolean {
    const piece = this.#piece;
    const scanner = this.#scanner;
    const start = this.#at;
    if (start === piece.length) return this.#leavePiece();
    if (scanner.isBetweenEvents) {
      this.#blockStart = start;
      if (this.#alphabet !== undefined && !this.#parser.hasId) this.#mapPlain();
      if (this.#at > start) return true;
      this.isMapping = false;
    }
    this.#at = scanner.step(piece, start);
    if (scanner.kind === 'end') this.#mapBlock();
    else if (scanner.kind === 'outside' || (scanner.kind === 'end LF' && this.#hasKeptEnd)) {
      this.output.keep(start, this.#at);
      this.output.missingEnd = scanner.isBetweenEvents ? '' : '\n\n';
    }
    return true;
  }

  /** Holds an unfinished block. At the end of the stream that is its last, which lacks the empty line. */
  #leavePiece(): boolean {
    const piece = this.#piece;
    const hasLastBlock = piece.length === 0 && this.#unfinished.length > 0;
    if (hasLastBlock) this.#mapBlock();
    else if (this.#scanner.kind === 'inside') this.#hold(piece.subarray(this.#blockStart));
    return hasLastBlock;
  }

  /** The fast path, for events of one short `data` line, of which the streams of language models consist. */
  #mapPlain(): void {
    const piece = this.#piece;
    const map = this.#map;
    const { output } = this;
    let start = this.#at;
    let count = 0;
    this.isMapping = true;
    for (let end; count < this.#stepsLeft && !output.isFull && (end = this.#endOfPlain(start)) >= 0; count++) {
      const from = start + DATA.length;
      const isSlice = this.#alphabet === 'latin1';
      const data = isSlice
        ? this.#window.substring(from - this.#windowStart, end - this.#windowStart)
        : piece.toString('utf8', from, end);
      if (!isSlice && data.includes('\ufffd')) break;
      const event = new ServerSentEvent(data);
      const result = map(event);
      const place = start;
      start = end + 2;
      const isIntact = event.data === data && event.type === 'message' && event.id === '' && event.retry === undefined;
      if (isIntact && result === undefined) output.keep(place, start);
      else if (isIntact && typeof result === 'string') output.writeData(result);
      else {
        this.#given = { event, type: 'message', data, id: '', retry: undefined, place };
        this.#result = result;
        count++;
        break;
      }
    }
    this.#at = start;
    this.#stepsLeft -= count;
    this.#scanner.lineNumber += 2 * count;
    if (count > 0) this.#scanner.skipToEmptyLine();
  }

  /** The index of the first LF of the plain event at `start`, or -1 if none stands there. */
  #endOfPlain(start: number): number {
    const piece = this.#piece;
    if (!isDataField(piece, start, piece.length - 1) || piece[start + 5] !== SPACE) return -1;
    let found = this.#window.indexOf('\n', start - this.#windowStart);
    if (found < 0) {
      this.#window = piece.toString('latin1', start, start + MAX_SHARED_TEXT);
      this.#windowStart = start;
      found = this.#window.indexOf('\n');
    }
    const end = this.#windowStart + found;
    return found >= 0 && end + 1 < piece.length && piece[end + 1] === LF && end - start <= this.#limit ? end : -1;
  }

  /** Reads the block that has just ended. One that is no event is kept. */
  #mapBlock(): void {
    let block = this.#piece.subarray(this.#blockStart, this.#at);
    let place: Given['place'] = this.#blockStart;
    if (this.#unfinished.length > 0) {
      this.#hold(block);
      block = place = this.#unfinished.take();
    } else this.#checkSize(block.length);
    const event = this.#parser.readBlock(block, this.#scanner.blockLine);
    if (event === undefined) return this.#keepBlock(place);
    this.#given = { event, type: event.type, data: event.data, id: event.id, retry: event.retry, place };
    this.isMapping = true;
    this.#result = this.#map.call(undefined, event);
  }

  #hold(bytes: Buffer): void {
    this.#checkSize(this.#unfinished.length + bytes.length);
    this.#unfinished.append(bytes, 0, bytes.length);
  }

  /** The parser limits the fields of an event. Its comments and line ends are held too, so they get as much again. */
  #checkSize(size: number): void {
    if (size > 2 * this.#limit + MAX_SHARED_TEXT) throw eventTooLong(this.#scanner.blockLine, this.#limit);
  }

  #keepBlock(place: Given['place']): void {
    // The first line of the stream stays where it was, whatever it starts with.
    if (this.#scanner.blockLine === 1) this.output.hasBegun = true;
    if (typeof place !== 'number') return this.#writeBlock(place);
    this.output.keep(place, this.#at);
    this.#hasKeptEnd = true;
  }

  /** The new data stands where the last line of the old did, so that no CR comes to stand before an LF. */
  #replaceData(place: Given['place'], data: string): void {
    const block = typeof place === 'number' ? this.#piece.subarray(place, this.#at) : place;
    const pieces = block.toString('latin1').split(DATA_LINE);
    const after = Buffer.from(pieces.splice(-2).join(''), 'latin1');
    const before = Buffer.from(pieces.filter((_, i) => i % 2 === 0).join(''), 'latin1');
    this.#writeBlock(Buffer.concat([before, Buffer.from(DATA + asDataLines(data)), after]));
  }

  #writeBlock(block: Buffer): void {
    this.output.writeBytes(block);
    this.#hasKeptEnd = true;
    if (this.#scanner.kind === 'inside') this.output.missingEnd = block.at(-1) === LF ? '\n' : '\n\n';
  }
}

function hasItsFields({ event, type, id, retry }: Given): boolean {
  return event.type === type && event.id === id && event.retry === retry;
}
