import { HeaderMap, sameName } from '../headers/header-map.ts';
import { trimBlanks } from '../headers/list.ts';
import { splitLines } from '../headers/raw-lines.ts';
import type { ScannedHead } from './head-scanner.ts';
import { FIELD_TEXT, isHeaderLine } from './header-lines.ts';
import { type BoundedPart, type Framing, MessageParser } from './message-parser.ts';
import { parseResponseHead, protocolError, type ResponseHead } from './response-head.ts';

const VERSION = 'HTTP/1.';
const STATUS = String.raw`HTTP/1\.[01] [1-9]\d\d(?: ${FIELD_TEXT})?`;
const STATUS_LINE = new RegExp(`^${STATUS}$`);
const HEAD = new RegExp(`^${STATUS}\\r`);
const FOLDED_LINE = new RegExp(`^[ \\t]${FIELD_TEXT}$`);
/** A line that says where the body ends, or that another parser could take to say so. */
const FRAMING_LINE = /^[ \t]*(?:content-length|transfer-encoding)[ \t]*:/i;
const MAX_INTERIM = 100;

/** Parses the responses of one connection. Interim ones are checked and passed over. */
export class ResponseParser extends MessageParser<ResponseHead> {
  readonly #isLenient: boolean;
  #answersHead = false;
  #mayUpgrade = false;
  #interim = 0;
  #trailerLines = '';

  constructor(maxHeadSize: number, isLenient = false) {
    super(HEAD, maxHeadSize);
    this.#isLenient = isLenient;
  }

  /**
   * Expects the next response. One to HEAD has no body, whatever its head says.
   *
   * @param mayUpgrade - Whether the request is a WebSocket handshake, which a 101 ends.
   */
  begin(answersHead: boolean, mayUpgrade = false): void {
    this.#mayUpgrade = mayUpgrade;
    this.#answersHead = answersHead;
    this.#interim = 0;
    this.expectHead();
  }

  /** The names and values that followed the last chunk, which it then forgets. Only a chunked body has any. */
  takeTrailers(): readonly string[] | undefined {
    const { transferEncoding, lines } = this.head!;
    if (transferEncoding === undefined) return undefined;
    if (this.#trailerLines === '') return [];
    const trailers = HeaderMap.adopt(splitLines({ text: this.#trailerLines, start: 0 }));
    this.#trailerLines = '';
    // What Connection names stops at this hop, in the trailers too (RFC 9110, 7.6.1).
    trailers.deleteAll(lines.connection?.split(',').map((name) => name.trim()) ?? []);
    return trailers.fields;
  }

  protected override acceptTrailer(line: string): void {
    this.#trailerLines += `${line}\r\n`;
  }

  protected acceptHead(lines: ScannedHead): void {
    const head = parseResponseHead(lines);
    if (head.status >= 200) return this.expectBody(head, this.#framingOf(head));
    if (head.status === 101) return this.#switchProtocols(head);
    const announcesBody = head.length > 0 || head.transferEncoding !== undefined;
    if (announcesBody) throw protocolError('has an interim answer that announces a body');
    this.#interim++;
    if (this.#interim > MAX_INTERIM) throw protocolError(`has more than ${MAX_INTERIM} interim answers`);
    this.expectHead();
  }

  protected acceptStartLine(line: string): boolean {
    if (line === '') this.tolerate('has an empty line before its status line');
    else if (!STATUS_LINE.test(line)) throw protocolError('does not begin with an HTTP/1 status line', line);
    return line !== '';
  }

  protected checkUnfinishedStartLine(start: string, added: number): void {
    if (start === '\r') return;
    const wasChecked = start.length - added >= VERSION.length;
    if (!wasChecked && !VERSION.startsWith(start.slice(0, VERSION.length))) this.acceptStartLine(start);
  }

  protected acceptInvalidLine(line: string, lines: string[]): void {
    if (FRAMING_LINE.test(line)) throw protocolError('has a framing header that is no valid header', line);
    if (FOLDED_LINE.test(line)) {
      const mayContinue = lines.length > 1 && !FRAMING_LINE.test(lines.at(-1)!);
      if (!mayContinue) throw protocolError('folds its status line or a framing header', line);
      this.tolerate('has a folded line', line);
      return void lines.push(line);
    }
    const colon = line.indexOf(':');
    const mended = trimBlanks(line.slice(0, colon), ' \t') + line.slice(colon);
    if (colon < 0 || !isHeaderLine(mended)) throw protocolError('has a line that is no header', line);
    this.tolerate('has a space before a colon', line);
    lines.push(mended);
  }

  protected tolerate(fault: string, quoted?: string): void {
    if (!this.#isLenient) throw protocolError(fault, quoted, "The Client's option lenient accepts this.");
  }

  protected malformed(fault: string, quoted?: string): Error {
    return protocolError(fault, quoted);
  }

  protected oversized(part: BoundedPart): Error {
    return protocolError(`has ${part} larger than maxHeadSize (${this.maxHeadSize} bytes)`);
  }

  #switchProtocols(head: ResponseHead): void {
    if (!this.#mayUpgrade) throw protocolError('switches to another protocol, which was not asked for');
    if (!sameName(head.upgrade ?? '', 'websocket')) throw protocolError('switches to another protocol', head.upgrade);
    this.expectBody(head, 0);
  }

  #framingOf({ status, length, transferEncoding }: ResponseHead): Framing {
    if (this.#answersHead || status === 204 || status === 304) return 0;
    if (transferEncoding === undefined) return length < 0 ? 'until-close' : length;
    if (sameName(transferEncoding, 'chunked')) return 'chunked';
    // Another coding would have to be undone here, because the header that names it stops at this hop.
    throw protocolError('has a Transfer-Encoding other than chunked', transferEncoding);
  }
}
