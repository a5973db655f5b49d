import { ProcessingError } from '../../base/errors.ts';
import { BYTE_ORDER_MARK, type LineOptions, LineParser } from '../lines/line-parser.ts';
import { syntaxMessageOf } from './parse.ts';

const NOT_BLANK = /[^ \t\r]/;

/** A line that is not blank. It is parsed only when its value is wanted. */
export interface JsonLine {
  readonly text: string;
  /** From 1, and blank lines count. */
  readonly number: number;
}

/** Finds the lines of JSON Lines, which is also called NDJSON. */
export class JsonLineParser extends LineParser<JsonLine> {
  constructor(options: LineOptions) {
    super(options, 'LF');
  }

  protected line(start: number, end: number): void {
    if (end - start > this.limit) throw this.tooLong();
    // Files that were joined have a mark at the start of each.
    const isMarked = this.text.startsWith(BYTE_ORDER_MARK, start);
    const text = this.decode(isMarked ? start + BYTE_ORDER_MARK.length : start, end);
    if (NOT_BLANK.test(text)) this.items.push({ text, number: this.lineNumber });
  }

  protected tooLong(): ProcessingError {
    const message = `The JSON at line ${this.lineNumber} is longer than ${this.limit} bytes.`;
    return new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Raise maxEntitySize to accept it.' });
  }
}

/** `JSON.parse`, with an error that names the line. */
export function parseJsonLine({ text, number }: JsonLine): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const message = `The text at line ${number} is not valid JSON: ${faultOf(text, cause)}`;
    throw new ProcessingError('ERR_ENTITY_MALFORMED', message, { cause });
  }
}

function faultOf(text: string, cause: unknown): string {
  if (/^\0|^.\0/s.test(text)) return 'it looks like UTF-16 with no byte-order mark, or UTF-32. Use UTF-8.';
  if (/[}\]]\r+[{[]/.test(text)) return 'it has values with only a CR between them. End each line in LF or CRLF.';
  if (/^\s*[{[]\s*$/.test(text)) return 'it opens a value that goes on in the next. Put each value on one line.';
  // V8 counts lines within the text that it was given.
  return syntaxMessageOf(cause).replace(/ \(line \d+ column \d+\)$/, '');
}
