import fc from 'fast-check';
import { splitLines } from '../../dist/headers/raw-lines.js';
import { ResponseParser } from '../../dist/http1/response-parser.js';
import { mutated } from './property.js';

/** What the parser makes of `pieces` if the connection ends after them. `end` is whole, cut or the code of an error. */
export function parseAnswer(pieces, { headOnly = false, maxHeadSize = 64 * 1024, lenient = false } = {}) {
  const parser = new ResponseParser(maxHeadSize, lenient);
  const result = { body: '', overrun: false };
  parser.begin(headOnly);
  for (const piece of pieces) {
    // A read lands in memory that still holds earlier ones.
    const bytes = Buffer.from(`${piece.toString('latin1')}\n\r\n\r\n0\r\n\r\n`, 'latin1');
    try {
      parser.feed(bytes, piece.length);
      result.overrun ||= parser.consumed < piece.length;
    } catch (error) {
      if (error.code !== 'ERR_UPSTREAM_PROTOCOL') throw error;
      result.end = error.code;
    }
    result.body += bytes.toString('latin1', parser.bodyStart, parser.bodyEnd);
    if (result.end) break;
  }
  result.end ??= parser.done || parser.endsWithConnection ? 'whole' : 'cut';
  return { ...result, head: parser.head && { ...parser.head, fields: splitLines(parser.head.lines) } };
}

const textOf = (characters, limits) => fc.string({ unit: fc.constantFrom(...characters), ...limits });
const token = textOf("abcXYZ019-_.!#$%&'*+^`|~", { minLength: 1, maxLength: 8 });
const value = textOf('ab Z09\t:;,="\\\x80\xa0\xe9\xff', { maxLength: 12 }).map((text) =>
  text.replace(/^[ \t]+|[ \t]+$/g, ''),
);
const blanks = fc.constantFrom('', ' ', ' ', '\t ');
const name = fc.oneof(token, fc.constantFrom('Set-Cookie', '__proto__', 'Content-Type'));
export const fields = fc.array(fc.tuple(name, value, blanks, blanks), { maxLength: 4 });
const data = textOf('a0\r\n\0\xff', { minLength: 1, maxLength: 40, size: 'max' });
const extension = fc.constantFrom('', '', '', ';a', ';a=b', ';a="b;\\"c"', ';a=1;b=2');
export const chunks = fc.array(fc.tuple(data, extension, fc.nat(10), fc.boolean()), { maxLength: 4 });
export const linesOf = (list) =>
  list.map(([name, value, before, after]) => `${name}:${before}${value}${after}\r\n`).join('');

export function framedChunks(chunks, trailers) {
  const framed = chunks.map(([bytes, extension, width, upper]) => {
    const size = bytes.length.toString(16).padStart(width, '0');
    return `${upper ? size.toUpperCase() : size}${extension}\r\n${bytes}\r\n`;
  });
  return `${framed.join('')}0\r\n${linesOf(trailers)}\r\n`;
}

/** Valid answers of every framing: their `text`, and what it stands for. */
export const answers = fc
  .record({
    interim: fc.array(fc.tuple(fc.constantFrom(100, 102, 103), fields), { maxLength: 2 }),
    status: fc.oneof(fc.constantFrom(200, 204, 304), fc.integer({ min: 200, max: 599 })),
    reason: fc.constantFrom('OK', '', 'Not \xe9 Found'),
    headers: fields,
    framing: fc.constantFrom('sized', 'chunked', 'chunked', 'until-close'),
    chunks,
    trailers: fields,
  })
  .map(({ interim, status, reason, headers, framing, chunks, trailers }) => {
    const body = status === 204 || status === 304 ? undefined : chunks.map(([bytes]) => bytes).join('');
    const all = [...headers];
    let wire = body ?? '';
    if (body !== undefined && framing === 'sized') all.push(['Content-Length', String(body.length), ' ', '']);
    if (body !== undefined && framing === 'chunked') {
      all.push(['Transfer-Encoding', 'chunked', ' ', '']);
      wire = framedChunks(chunks, trailers);
    }
    const before = interim.map(([code, list]) => `HTTP/1.1 ${code} Wait\r\n${linesOf(list)}\r\n`).join('');
    const text = `${before}HTTP/1.1 ${status} ${reason}\r\n${linesOf(all)}\r\n${wire}`;
    return { text, status, reason, fields: all.flatMap(([name, value]) => [name, value]), body: body ?? '' };
  });

const LINES = [
  'Content-Length: 3',
  'Content-Length: 0',
  'Content-Length: 3, 3',
  'Content-Length: +3',
  'Content-Length : 3',
  'Transfer-Encoding: chunked',
  'Transfer-Encoding: gzip, chunked',
  'Transfer-Encoding: identity',
  'Connection: close',
  'Connection: upgrade\r\nUpgrade: other',
  ' folded',
];
const texts = answers.map(({ text }) => text);

/** Texts of answers after a few edits anywhere, or with lines put in that bear on framing. */
export const damagedAnswers = fc.oneof(
  mutated(texts, ['\r', '\n', '\r\n', ' ', '\t', ':', ';', '0', 'f', '-', '\0', '\x7f', '"', 'HTTP/1.0 200 OK\r\n']),
  withLines(texts),
);

export function withLines(texts) {
  const additions = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...LINES)), { minLength: 1, maxLength: 2 });
  return fc.tuple(texts, additions).map(([text, added]) => {
    const lines = text.split('\r\n');
    for (const [where, line] of added) lines.splice(1 + (where % lines.length), 0, line);
    return lines.join('\r\n');
  });
}
