// The one parser of header lines. It checks a head in one pass over its bytes, and makes strings of few of them.
import { sameName } from '../headers/header-map.ts';
import { STOPPED_NAMES } from '../headers/hop-by-hop.ts';
import { isToken } from '../headers/list.ts';
import { type RawLines, valueBetween } from '../headers/raw-lines.ts';

const CR = 0x0d;
const LF = 0x0a;
const COLON = 0x3a;

/** A whole head, whose header lines are valid. The values that HTTP/1 itself acts on have their repeats joined. */
export class ScannedHead implements RawLines {
  /** From the start line to the last header line's CRLF. */
  readonly text: string;
  readonly start: number;
  endToEnd: string | undefined = undefined;
  host: string | undefined = undefined;
  authorization: string | undefined = undefined;
  hasDate = false;
  contentLength: string | undefined = undefined;
  transferEncoding: string | undefined = undefined;
  connection: string | undefined = undefined;
  keepAlive: string | undefined = undefined;
  upgrade: string | undefined = undefined;
  expect: string | undefined = undefined;

  constructor(text: string, start: number) {
    this.text = text;
    this.start = start;
  }
}

/** The lower case of each byte that may stand in a name, and 0 for any other. */
const NAME_BYTES = Uint8Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  return isToken(character) ? character.toLowerCase().charCodeAt(0) : 0;
});

const KNOWN_NAMES = [...STOPPED_NAMES, 'host', 'date', 'authorization'];
/** The indexes of those names by their length, so that most names are passed with no comparison. */
const BY_LENGTH = Array.from({ length: 20 }, (_, length) =>
  KNOWN_NAMES.flatMap((name, index) => (name.length === length ? [index] : [])),
);

/** For each line with a known name in the head that is being scanned: that name's index, the line's start, its CR. */
const marks: number[] = [];

/** The head that begins at `start`, if it ends by `end` and its header lines are valid. Its start line is not checked. */
export function scanHead(bytes: Buffer, start: number, end: number): ScannedHead | undefined {
  let at = endOfText(bytes, start, end);
  const firstLine = at + 2;
  let marked = 0;
  for (;;) {
    if (!isLineEnd(bytes, at, end)) return undefined;
    const line = at + 2;
    at = line;
    while (at < end && NAME_BYTES[bytes[at]!] !== 0) at++;
    if (at === line) break;
    if (at === end || bytes[at] !== COLON) return undefined;
    const known = knownName(bytes, line, at - line);
    at = endOfText(bytes, at, end);
    if (known < 0) continue;
    marks[marked++] = known;
    marks[marked++] = line - start;
    marks[marked++] = at - start;
  }
  if (!isLineEnd(bytes, at, end)) return undefined;
  return readMarks(new ScannedHead(bytes.toString('latin1', start, at), firstLine - start), marked);
}

/** {@link scanHead} for lines, each with its CRLF, that are known to be valid. */
export function scanText(text: string): ScannedHead {
  const bytes = Buffer.from(`${text}\r\n`, 'latin1');
  return scanHead(bytes, 0, bytes.length)!;
}

/** The index of the first byte that cannot stand in a header's value. */
function endOfText(bytes: Buffer, at: number, end: number): number {
  for (; at < end; at++) {
    const byte = bytes[at]!;
    if (byte < 0x20 ? byte !== 0x09 : byte === 0x7f) break;
  }
  return at;
}

function isLineEnd(bytes: Buffer, at: number, end: number): boolean {
  return at + 1 < end && bytes[at] === CR && bytes[at + 1] === LF;
}

/** The index of a name in {@link KNOWN_NAMES}, or -1. */
function knownName(bytes: Buffer, start: number, length: number): number {
  if (length >= BY_LENGTH.length) return -1;
  const candidates = BY_LENGTH[length]!;
  for (let i = 0; i < candidates.length; i++) {
    const name = KNOWN_NAMES[candidates[i]!]!;
    let same = 0;
    while (same < length && NAME_BYTES[bytes[start + same]!] === name.charCodeAt(same)) same++;
    if (same === length) return candidates[i]!;
  }
  return -1;
}

/** Notes the values of the marked lines, and cuts those that stop at this hop out of the others. */
function readMarks(head: ScannedHead, marked: number): ScannedHead {
  const { text } = head;
  let kept = '';
  let keptUpTo = head.start;
  for (let i = 0; i < marked; i += 3) {
    const name = KNOWN_NAMES[marks[i]!]!;
    const line = marks[i + 1]!;
    const end = marks[i + 2]!;
    if (name === 'date') {
      head.hasDate = true;
      continue;
    }
    noteValue(head, name, valueBetween(text, line + name.length, end));
    if (name === 'authorization') continue;
    if (line > keptUpTo) kept += text.slice(keptUpTo, line);
    keptUpTo = end + 2;
  }
  if (!namesOthers(head.connection, text)) head.endToEnd = kept + text.slice(keptUpTo);
  return head;
}

/** Whether `Connection` may name a header of `text` that is not stopped anyway. */
function namesOthers(connection: string | undefined, text: string): boolean {
  if (connection === undefined || sameName(connection, 'keep-alive')) return false;
  return !sameName(connection, 'close') || /\nclose:/i.test(text);
}

function noteValue(head: ScannedHead, name: string, value: string): void {
  if (name === 'host') head.host = join(head.host, value);
  else if (name === 'content-length') head.contentLength = join(head.contentLength, value);
  else if (name === 'connection') head.connection = join(head.connection, value);
  else if (name === 'authorization') head.authorization = join(head.authorization, value);
  else if (name === 'transfer-encoding') head.transferEncoding = join(head.transferEncoding, value);
  else if (name === 'keep-alive') head.keepAlive = value;
  else if (name === 'upgrade') head.upgrade = join(head.upgrade, value);
  else if (name === 'expect') head.expect = join(head.expect, value);
}

function join(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier}, ${value}`;
}
