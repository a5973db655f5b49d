import fc from 'fast-check';
import { splitLines } from '../../dist/headers/raw-lines.js';
import { RequestParser } from '../../dist/http1/request-parser.js';
import { chunks, fields, framedChunks, linesOf, withLines } from './answer-texts.js';
import { mutated } from './property.js';

/** What the parser makes of `pieces`. `end` is whole, cut or the status of a refusal, and `rest` what follows it. */
export function parseRequest(pieces, maxHeadSize = 64 * 1024) {
  const parser = new RequestParser(maxHeadSize);
  const result = { body: '', rest: '' };
  for (const piece of pieces) {
    // A read lands in memory that still holds earlier ones.
    const bytes = Buffer.from(`${piece.toString('latin1')}\n\r\n\r\n0\r\n\r\n`, 'latin1');
    try {
      parser.feed(bytes, piece.length);
    } catch (error) {
      if (error.code !== 'ERR_REQUEST_REFUSED') throw error;
      return { end: error.status };
    }
    result.body += bytes.toString('latin1', parser.bodyStart, parser.bodyEnd);
    result.rest += bytes.toString('latin1', parser.consumed, piece.length);
  }
  return {
    ...result,
    end: parser.done ? 'whole' : 'cut',
    head: parser.head && { ...parser.head, fields: splitLines(parser.head.lines) },
  };
}

/** Valid requests of every framing: their `text`, and what it stands for. */
export const requests = fc
  .record({
    method: fc.constantFrom('GET', 'POST', 'PUT', 'DELETE', 'OPTIONS', 'PROPFIND'),
    url: fc.constantFrom('/', '/a/b?c=d&e', '//a', '/%20;x', '/a#b'),
    headers: fields,
    framing: fc.constantFrom('none', 'sized', 'chunked', 'chunked'),
    chunks,
    trailers: fields,
  })
  .map(({ method, url, headers, framing, chunks, trailers }) => {
    const body = framing === 'none' ? '' : chunks.map(([bytes]) => bytes).join('');
    const all = [['Host', 'a.test', ' ', ''], ...headers];
    if (framing === 'sized') all.push(['Content-Length', String(body.length), ' ', '']);
    if (framing === 'chunked') all.push(['Transfer-Encoding', 'chunked', ' ', '']);
    const wire = framing === 'chunked' ? framedChunks(chunks, trailers) : body;
    const text = `${method} ${url} HTTP/1.1\r\n${linesOf(all)}\r\n${wire}`;
    return { text, method, url, fields: all.flatMap(([name, value]) => [name, value]), body };
  });

const texts = requests.map(({ text }) => text);

/** Texts of requests after a few edits anywhere, or with lines put in that bear on framing. */
export const damagedRequests = fc.oneof(
  mutated(texts, ['\r', '\n', '\r\n', ' ', '\t', ':', ';', '0', 'f', '-', '\0', '\x7f', '\xa0', '"', ' HTTP/1.0\r\n']),
  withLines(texts),
);
