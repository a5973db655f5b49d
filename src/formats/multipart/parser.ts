import { ProcessingError } from '../../base/errors.ts';
import { BoundaryScanner } from './boundary.ts';
import { malformedHead, parseHead, type PartHead } from './head.ts';

const LF = 0x0a;
const CR = 0x0d;

/** The limits on a multipart entity. */
export interface MultipartLimits {
  readonly parts: number;
  readonly partHeadSize: number;
}

export const MULTIPART_LIMITS: MultipartLimits = { parts: 10_000, partHeadSize: 16 * 1024 };

/** Hears of each part in turn. */
export interface PartListener {
  partStarted(head: PartHead): void;
  /** Whether no content of this part can look like a boundary, so that its end need not wait for the whole line. */
  endsAtBoundary?(head: PartHead): boolean;
  /** Takes a range of `bytes`. That is either the piece that is being read, or memory that nothing else uses. */
  content(bytes: Buffer, start: number, end: number): void;
  partEnded(): void;
}

/**
 * Parses a multipart entity (RFC 2046) from pieces of any size. It keeps nothing of a piece but copies.
 *
 * ```text
 * preamble ─┬─ head ─ content ─ (line) ─┬─ epilogue
 *           │   └───────────────────────┤
 *           └───────────────────────────┘
 * ```
 *
 * `line` is the rest of the boundary line after a part that has ended at its boundary.
 */
export class MultipartParser {
  readonly #scanner: BoundaryScanner;
  readonly #limits: MultipartLimits;
  readonly #listener: PartListener;
  #phase: 'preamble' | 'head' | 'content' | 'line' | 'epilogue' = 'preamble';
  #partNumber = 0;
  #endsAtBoundary = false;
  /** How many more bytes may come up to the end of the first boundary line. */
  #preambleRoom: number;
  /** What earlier pieces held of the head, a character for each byte. */
  #head = '';
  /** How much of CRLF CRLF the head ends in so far. */
  #headEnd = 0;

  constructor(boundary: string, limits: MultipartLimits, listener: PartListener) {
    this.#limits = limits;
    this.#listener = listener;
    this.#preambleRoom = limits.partHeadSize + `\r\n--${boundary}--\r\n`.length;
    this.#scanner = new BoundaryScanner(boundary, (bytes, start, end) => {
      if (this.#phase === 'content') listener.content(bytes, start, end);
      else if (this.#phase === 'line') throw falseBoundary(this.#partNumber);
    });
    this.#scanner.start();
  }

  /** Reads from `from` until a part starts or ends, or the piece does. Gives the index at which to go on. */
  step(bytes: Buffer, from: number): number {
    if (this.#phase === 'epilogue') return bytes.length;
    if (this.#phase === 'preamble') return this.#readPreamble(bytes, from);
    return this.#phase === 'head' ? this.#readHead(bytes, from) : this.#readContent(bytes, from);
  }

  /** Says that there are no more pieces. */
  end(): void {
    if (this.#phase !== 'epilogue' && this.#scanner.mayEnd) this.#passBoundary();
    if (this.#phase === 'epilogue') return;
    this.#checkLineEnds();
    const place = {
      preamble: 'before any line with the boundary that its Content-Type names',
      head: `in the head of part ${this.#partNumber}, with no closing boundary`,
      content: `in part ${this.#partNumber}, with no closing boundary`,
      line: `after part ${this.#partNumber}, with no closing boundary`,
    }[this.#phase];
    throw new ProcessingError('ERR_ENTITY_TRUNCATED', `The multipart entity ends ${place}.`);
  }

  #readPreamble(bytes: Buffer, from: number): number {
    if (this.#preambleRoom === 0) {
      this.#checkLineEnds();
      throw this.#tooLong('The preamble before the first boundary');
    }
    const end = this.#readContent(bytes.subarray(0, from + this.#preambleRoom), from);
    this.#preambleRoom -= end - from;
    return end;
  }

  #readContent(bytes: Buffer, from: number): number {
    const { partHeadSize } = this.#limits;
    const end = this.#scanner.scan(bytes, from, partHeadSize);
    if (this.#scanner.padding > partHeadSize) {
      throw this.#tooLong(`The padding of the boundary before part ${this.#partNumber + 1}`);
    }
    if (end < 0) return bytes.length;
    this.#passBoundary();
    return end;
  }

  #passBoundary(): void {
    this.#checkLineEnds();
    if (this.#phase === 'content') this.#listener.partEnded();
    if (this.#phase === 'content' && this.#endsAtBoundary) {
      this.#phase = 'line';
      return this.#scanner.finishLine();
    }
    this.#phase = this.#scanner.closes ? 'epilogue' : 'head';
    // The boundary line has the first CRLF of a head with no headers.
    this.#headEnd = 2;
    if (this.#phase === 'head') this.#partNumber++;
  }

  #readHead(bytes: Buffer, from: number): number {
    const { parts, partHeadSize } = this.#limits;
    if (this.#partNumber > parts) throw tooLarge(`The entity has more than ${parts} parts.`, 'parts');
    const stop = Math.min(bytes.length, from + partHeadSize - this.#head.length);
    const end = this.#findHeadEnd(bytes, from, stop);
    const text = this.#head + bytes.toString('latin1', from, end);
    if (this.#headEnd < 4) {
      if (stop < bytes.length) throw this.#tooLong(`The head of part ${this.#partNumber}`);
      this.#head = text;
      return end;
    }
    this.#head = '';
    this.#phase = 'content';
    const head = parseHead(text, this.#partNumber);
    this.#endsAtBoundary = this.#listener.endsAtBoundary?.(head) ?? false;
    this.#scanner.start(this.#endsAtBoundary ? 'boundary' : 'line');
    this.#listener.partStarted(head);
    return end;
  }

  /** The index after the empty line that ends the head, or `stop`. */
  #findHeadEnd(bytes: Buffer, from: number, stop: number): number {
    let matched = this.#headEnd;
    let at = from;
    while (at < stop && matched < 4) {
      const byte = bytes[at++]!;
      const followsCr = (matched & 1) === 1;
      if (followsCr !== (byte === LF)) throw malformedHead(this.#partNumber, 'has a line that does not end in CRLF');
      matched = followsCr || byte === CR ? matched + 1 : 0;
    }
    this.#headEnd = matched;
    return at;
  }

  /** A body that was written with LF would otherwise be all preamble, and its fields would be lost without a word. */
  #checkLineEnds(): void {
    if (this.#phase !== 'preamble' || !this.#scanner.sawBareLf) return;
    const message = 'The first boundary line ends in LF. The lines of a multipart entity must end in CRLF.';
    throw new ProcessingError('ERR_ENTITY_MALFORMED', message);
  }

  #tooLong(what: string): ProcessingError {
    return tooLarge(`${what} is longer than ${this.#limits.partHeadSize} bytes.`, 'partHeadSize');
  }
}

function falseBoundary(partNumber: number): ProcessingError {
  const message = `The line that ended part ${partNumber} starts with the boundary, but is no boundary line.`;
  return new ProcessingError('ERR_ENTITY_MALFORMED', message);
}

function tooLarge(message: string, limit: keyof MultipartLimits): ProcessingError {
  return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: `Raise limits.${limit} to accept it.` });
}
