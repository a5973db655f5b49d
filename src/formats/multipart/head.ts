import { detach } from '../../buffer/slices.ts';
import { excerpt, ProcessingError } from '../../base/errors.ts';
import { HeaderMap, sameName } from '../../headers/header-map.ts';
import { isFieldText, isToken, trimBlanks } from '../../headers/list.ts';
import { MediaType } from '../../headers/media-type.ts';
import { type Disposition, parseDisposition } from './disposition.ts';

/** What stands before the content of a part. */
export interface PartHead extends Disposition {
  /** The place of the part in its entity, from 1. */
  readonly number: number;
  readonly headers: HeaderMap;
}

const NO_DISPOSITION: Disposition = { name: undefined, filename: undefined };
const UNENCODED = /^(?:binary|7bit|8bit|)$/i;

/** Reads the lines of a head, each with its CRLF, and the empty line after them. A character stands for a byte. */
export function parseHead(text: string, number: number): PartHead {
  const fields = fieldsOf(text, number);
  let disposition: Disposition | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    if (!sameName(fields[i]!, 'Content-Disposition')) continue;
    if (disposition !== undefined) throw malformedHead(number, 'has Content-Disposition twice');
    disposition = parseDisposition(fields[i + 1]!, number);
  }
  const { name, filename } = disposition ?? NO_DISPOSITION;
  return { number, headers: HeaderMap.adopt(fields), name, filename };
}

/** The error for reading a part whose bytes are not its content. RFC 7578 forbids senders to make one. */
export function transferEncodingError({ headers, number }: PartHead): ProcessingError | undefined {
  const encoding = headers.get('content-transfer-encoding');
  if (encoding === undefined || UNENCODED.test(encoding)) return undefined;
  const message = `The Content-Transfer-Encoding ${excerpt(encoding)} of part ${number} is not supported. Use binary.`;
  return new ProcessingError('ERR_UNSUPPORTED_ENCODING', message);
}

/** Whether the bytes of a part are JSON, in which no line starts with two dashes. */
export function isPlainJson({ headers }: PartHead): boolean {
  const header = headers.get('content-type');
  const type = header === undefined ? undefined : MediaType.parse(header);
  return (type?.suffix ?? type?.subtype) === 'json' && !headers.has('content-encoding');
}

export function malformedHead(number: number, what: string): ProcessingError {
  return new ProcessingError('ERR_ENTITY_MALFORMED', `The head of part ${number} ${what}.`);
}

function fieldsOf(text: string, number: number): string[] {
  const fields: string[] = [];
  for (let start = 0; start < text.length - 2;) {
    let end = text.indexOf('\r\n', start);
    let line = text.slice(start, end);
    // MIME lets a header go on in lines that start with a blank.
    while (text[end + 2] === ' ' || text[end + 2] === '\t') {
      start = end + 2;
      end = text.indexOf('\r\n', start);
      line += text.slice(start, end);
    }
    start = end + 2;

    const colon = line.indexOf(':');
    const name = line.slice(0, colon);
    // A boundary with a colon in it would pass for a header.
    const isHeader = colon > 0 && isToken(name) && !name.startsWith('--');
    if (!isHeader) throw malformedHead(number, `has a line that is not a header: ${excerpt(line)}`);
    if (!isFieldText(line)) throw malformedHead(number, `has a control character in ${excerpt(name)}`);
    fields.push(detach(name, text), detach(trimBlanks(line.slice(colon + 1)), text));
  }
  return fields;
}
