import { ProcessingError } from '../../base/errors.ts';
import { parseParameters, splitList } from '../../headers/list.ts';
import { Delimiter } from './delimiter.ts';

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const DASH = 0x2d;
/** RFC 2046 allows 70 characters, and some senders use more. */
const MAX_BOUNDARY = 256;

/** The boundary that a multipart `Content-Type` names. One that two readers could choose differently is refused. */
export function boundaryOf(contentType: string): string {
  if (splitList(contentType).length > 1) throw badType('more than one media type, or a boundary that needs quotes');
  const given = parseParameters(contentType).filter(({ name }) => name === 'boundary');
  if (given.length > 1) throw badType('more than one boundary');
  const boundary = given[0]?.value;
  if (!boundary) throw badType('no boundary');
  if (boundary.length > MAX_BOUNDARY) throw badType(`a boundary of more than ${MAX_BOUNDARY} characters`);
  return boundary;
}

function badType(what: string): ProcessingError {
  return new ProcessingError('ERR_ENTITY_MALFORMED', `The Content-Type of the multipart entity has ${what}.`);
}

/** Takes a range of `bytes`. That is either the piece that is being read, or memory that nothing else uses. */
type OnContent = (bytes: Buffer, start: number, end: number) => void;

/** How much of a boundary line has been seen. */
type Progress = 'nothing' | 'delimiter' | 'boundary' | 'dash' | 'padding' | 'cr' | 'line';

/** What ends content: a whole boundary line, or already its boundary. */
type Goal = 'line' | 'boundary';

/**
 * Finds the boundary lines in a stream: CRLF, two dashes, the boundary, two more dashes if it is the last, any blanks,
 * and CRLF. Whatever only begins like one is content.
 *
 * No boundary has a CR, so no boundary line starts inside a near miss. The search never goes back, and is linear.
 */
export class BoundaryScanner {
  /** Whether the line that was found is the closing one. */
  closes = false;
  /** Whether a line has been seen that would be a boundary line if it did not end in a bare LF. */
  sawBareLf = false;
  /** The blanks after the boundary so far. The caller limits them, because they are held. */
  padding = 0;

  readonly #delimiter: Delimiter;
  readonly #onContent: OnContent;
  #progress: Progress = 'nothing';
  /** How much of it ends a scan. */
  #goal: Goal = 'line';
  #matched = 0;
  /** The bytes of earlier pieces that may yet turn out to be a boundary line, a character for each. */
  #held = '';

  constructor(boundary: string, onContent: OnContent) {
    this.#delimiter = new Delimiter(boundary);
    this.#onContent = onContent;
  }

  /** Whether the stream may end here: a closing line needs no line end. */
  get mayEnd(): boolean {
    return this.closes && this.#progress !== 'nothing';
  }

  /** Starts at the beginning of a line, where a boundary needs no CRLF of its own. */
  start(goal: Goal = 'line'): void {
    this.#goal = goal;
    this.#begin(2);
  }

  /** After a scan that has stopped at a boundary, makes the next one go on to the end of that line. */
  finishLine(): void {
    this.#goal = 'line';
  }

  /**
   * Passes on the content from `from` up to the next boundary line.
   *
   * @param maxPadding - With more blanks than this after a boundary, the scan stops as if the piece had ended.
   * @returns The index after the goal, or -1 if the piece ends first.
   */
  scan(bytes: Buffer, from: number, maxPadding: number): number {
    let lineStart = from;
    let at = from;
    for (;;) {
      if (this.#progress === 'nothing') {
        lineStart = this.#findCandidate(bytes, at);
        if (lineStart < 0) break;
        at = lineStart + this.#matched;
      }
      at = this.#follow(bytes, at, maxPadding);
      if (this.#progress === 'nothing') {
        this.#releaseHeld();
        continue;
      }
      if (lineStart > from) this.#onContent(bytes, from, lineStart);
      const isWhole = this.#progress === this.#goal;
      this.#held = isWhole ? '' : this.#held + bytes.toString('latin1', lineStart, at);
      return isWhole ? at : -1;
    }
    if (bytes.length > from) this.#onContent(bytes, from, bytes.length);
    return -1;
  }

  #begin(matched: number): void {
    this.#matched = matched;
    this.#progress = matched === this.#delimiter.bytes.length ? 'boundary' : 'delimiter';
    this.closes = false;
    this.padding = 0;
  }

  /** Begins a line at the next delimiter, or at a CR so near the end that the delimiter may be cut. */
  #findCandidate(bytes: Buffer, from: number): number {
    const delimiter = this.#delimiter;
    const whole = delimiter.indexIn(bytes, from);
    const start = whole >= 0 ? whole : delimiter.cutIndexIn(bytes, from);
    if (start >= 0) this.#begin(whole >= 0 ? delimiter.bytes.length : 1);
    return start;
  }

  /** Follows a line until it is whole, a byte does not fit or the piece ends. Gives the index of the next byte. */
  #follow(bytes: Buffer, from: number, maxPadding: number): number {
    let at = from;
    while (at < bytes.length && this.#progress !== this.#goal && this.padding <= maxPadding) {
      this.#progress = this.#after(bytes[at]!);
      if (this.#progress === 'nothing') break;
      at++;
    }
    return at;
  }

  #after(byte: number): Progress {
    const progress = this.#progress;
    if (progress === 'delimiter') {
      if (byte !== this.#delimiter.bytes[this.#matched]) return 'nothing';
      return ++this.#matched === this.#delimiter.bytes.length ? 'boundary' : 'delimiter';
    }
    if (progress === 'dash') {
      this.closes = byte === DASH;
      return this.closes ? 'padding' : 'nothing';
    }
    if (progress === 'cr') return byte === LF ? 'line' : 'nothing';
    if (byte === CR) return 'cr';
    if (byte === DASH && progress === 'boundary') return 'dash';
    if (byte === SPACE || byte === TAB) {
      this.padding++;
      return 'padding';
    }
    if (byte !== LF) return 'nothing';
    // Editors and shells put an LF at the end of a body that is otherwise right.
    if (this.closes) return 'line';
    this.sawBareLf = true;
    return 'nothing';
  }

  #releaseHeld(): void {
    if (this.#held === '') return;
    const bytes = Buffer.from(this.#held, 'latin1');
    this.#held = '';
    this.#onContent(bytes, 0, bytes.length);
  }
}
