import type { ScannedHead } from './head-scanner.ts';
import { TOKEN } from './header-lines.ts';
import { type BoundedPart, MessageParser } from './message-parser.ts';
import { parseRequestHead, refuseRequest, type RequestHead } from './request-head.ts';

const METHOD_AND_TARGET = String.raw`${TOKEN} [\x21-\x7e\x80-\xff]+`;
const REQUEST_LINE = new RegExp(String.raw`^${METHOD_AND_TARGET} HTTP/(\d\.\d)$`);
const HEAD = new RegExp(String.raw`^${METHOD_AND_TARGET} HTTP/1\.[01]\r`);
/** What a request line, or an empty line before one, can begin with. */
const LINE_START = new RegExp(`^(?:${TOKEN}|\r)`);

/** Parses the requests of one connection. What it throws is a `WebApplicationError` with the status to answer. */
export class RequestParser extends MessageParser<RequestHead> {
  constructor(maxHeadSize: number) {
    super(HEAD, maxHeadSize);
    this.begin();
  }

  /** Expects the next request. */
  begin(): void {
    this.expectHead();
  }

  protected acceptHead(lines: ScannedHead): void {
    const head = parseRequestHead(lines);
    this.expectBody(head, head.length < 0 ? 'chunked' : head.length);
  }

  protected acceptStartLine(line: string): boolean {
    // Some clients send an empty line after a body (RFC 9112, 2.2).
    if (line === '') return false;
    const version = REQUEST_LINE.exec(line)?.[1];
    if (version === undefined) throw this.malformed('does not begin with a request line');
    if (version !== '1.1' && version !== '1.0') throw refuseRequest(505, `is HTTP/${version}, and not HTTP/1.1`);
    return true;
  }

  protected checkUnfinishedStartLine(start: string, added: number): void {
    // Another protocol, such as TLS, waits for an answer and sends no end of a line.
    const isFirstPiece = start.length === added;
    if (isFirstPiece && !LINE_START.test(start)) throw this.malformed('does not begin with a request line');
  }

  protected acceptInvalidLine(line: string): void {
    throw this.malformed(/^[ \t]/.test(line) ? 'has a folded header line' : 'has a line that is no header');
  }

  /** The line is not quoted: it may hold credentials, which an answer must not show to a script. */
  protected malformed(fault: string): Error {
    return refuseRequest(400, fault);
  }

  protected tolerate(fault: string): void {
    throw this.malformed(fault);
  }

  protected oversized(part: BoundedPart): Error {
    const limit = `larger than ${this.maxHeadSize} bytes`;
    if (part === 'a start line') return refuseRequest(414, `has a target ${limit}`);
    return refuseRequest(part === 'chunk extensions' ? 413 : 431, `has ${part} ${limit}`);
  }
}
