import { sameName } from '../headers/header-map.ts';
import { FIELD_TEXT, headPattern } from './header-lines.ts';
import { type BoundedPart, type Framing, MessageParser } from './message-parser.ts';
import { parseResponseHead, protocolError, type ResponseHead } from './response-head.ts';

const VERSION = 'HTTP/1.';
const STATUS = String.raw`HTTP/1\.[01] [1-9]\d\d(?: ${FIELD_TEXT})?`;
const STATUS_LINE = new RegExp(`^${STATUS}$`);
const HEAD = headPattern(STATUS);
const MAX_INTERIM = 100;

/** Parses the responses of one connection. Interim ones are checked and passed over. */
export class ResponseParser extends MessageParser<ResponseHead> {
  #answersHead = false;
  #interim = 0;

  constructor(maxHeadSize: number) {
    super(HEAD, maxHeadSize);
  }

  /** Expects the next response. One to HEAD has no body, whatever its head says. */
  begin(answersHead: boolean): void {
    this.#answersHead = answersHead;
    this.#interim = 0;
    this.expectHead();
  }

  protected acceptHead(text: string): void {
    const head = parseResponseHead(text);
    if (head.status === 101) throw protocolError('switches to another protocol, which this client cannot follow');
    if (head.status >= 200) return this.expectBody(head, this.#framingOf(head));
    const announcesBody = head.length > 0 || head.transferEncoding !== undefined;
    if (announcesBody) throw protocolError('has an interim answer that announces a body');
    this.#interim++;
    if (this.#interim > MAX_INTERIM) throw protocolError(`has more than ${MAX_INTERIM} interim answers`);
    this.expectHead();
  }

  protected acceptStartLine(line: string): boolean {
    if (!STATUS_LINE.test(line)) throw protocolError('does not begin with an HTTP/1 status line', line);
    return true;
  }

  protected checkUnfinishedStartLine(start: string, added: number): void {
    const wasChecked = start.length - added >= VERSION.length;
    if (!wasChecked && !VERSION.startsWith(start.slice(0, VERSION.length))) this.acceptStartLine(start);
  }

  protected acceptInvalidLine(line: string): void {
    throw protocolError('has a line that is no header', line);
  }

  protected malformed(fault: string, quoted?: string): Error {
    return protocolError(fault, quoted);
  }

  protected oversized(part: BoundedPart): Error {
    return protocolError(`has ${part} larger than maxHeadSize (${this.maxHeadSize} bytes)`);
  }

  #framingOf({ status, length, transferEncoding }: ResponseHead): Framing {
    if (this.#answersHead || status === 204 || status === 304) return 0;
    if (transferEncoding === undefined) return length < 0 ? 'until-close' : length;
    if (sameName(transferEncoding, 'chunked')) return 'chunked';
    // Another coding would have to be undone here, because the header that names it stops at this hop.
    throw protocolError('has a Transfer-Encoding other than chunked', transferEncoding);
  }
}
