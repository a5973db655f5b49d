import { File } from 'node:buffer';
import { copyText } from '../../buffer/slices.ts';
import { excerpt, ProcessingError } from '../../base/errors.ts';
import { MediaType } from '../../headers/media-type.ts';
import { decodeAs, type OnMalformed } from '../charsets/decoding.ts';
import { encodingOf } from '../charsets/label.ts';
import { CHARSET_FIELD, tooManyFields, valueToWrite } from '../form.ts';
import { formatDisposition } from './disposition.ts';
import { type PartHead, transferEncodingError } from './head.ts';
import { type MultipartLimits, MultipartParser } from './parser.ts';

/** A field of a form. */
export type FormEntry = readonly [name: string, value: string | File];

/** It keeps no headers, of which many tiny ones take many times their size. */
interface WholePart {
  readonly number: number;
  readonly name: string;
  readonly filename: string | undefined;
  readonly type: string;
  readonly pieces: Buffer[];
}

/** Parses a whole `multipart/form-data` entity (RFC 7578). `bytes` is borrowed. */
export function parseMultipartForm(
  bytes: Buffer,
  boundary: string,
  limits: MultipartLimits & { readonly formFields: number },
  onMalformed: OnMalformed,
): FormEntry[] {
  const parts: WholePart[] = [];
  const parser = new MultipartParser(boundary, limits, {
    partStarted: (head) => parts.push(emptyPart(head)),
    content: (piece, start, end) => parts.at(-1)!.pieces.push(piece.subarray(start, end)),
    partEnded() {},
  });
  for (let at = 0; at < bytes.length;) at = parser.step(bytes, at);
  parser.end();
  if (parts.length > limits.formFields) throw tooManyFields(limits.formFields);

  const charsetField = parts.find(({ name, filename }) => name === CHARSET_FIELD && filename === undefined);
  const formCharset = charsetField && encodingOf(Buffer.concat(charsetField.pieces).toString('latin1'));
  return parts.map((part) => entryOf(part, formCharset, onMalformed));
}

/** The pieces of a `multipart/form-data` entity. A string stands for its UTF-8, and a file for its content. */
export function formatMultipartForm(entries: Iterable<FormEntry>, boundary: string): (string | File)[] {
  const pieces: (string | File)[] = [];
  let text = '';
  for (const [name, value] of entries) {
    text += `--${boundary}\r\nContent-Disposition: `;
    if (typeof value === 'string') {
      text += `${formatDisposition(name)}\r\n\r\n${valueToWrite(name, value, 'utf-8')}\r\n`;
      continue;
    }
    // The type of a Blob is printable ASCII or empty, so it needs no escapes.
    const type = value.type || 'application/octet-stream';
    pieces.push(`${text}${formatDisposition(name, value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value);
    text = '\r\n';
  }
  pieces.push(`${text}--${boundary}--\r\n`);
  return pieces;
}

function emptyPart(head: PartHead): WholePart {
  const { name, filename, number, headers } = head;
  if (name === undefined) {
    throw new ProcessingError('ERR_ENTITY_MALFORMED', `The Content-Disposition of part ${number} has no name.`);
  }
  const refusal = transferEncodingError(head);
  if (refusal !== undefined) throw refusal;
  const type = headers.get('content-type');
  return { number, name, filename, type: type === undefined ? 'text/plain' : copyText(type), pieces: [] };
}

function entryOf(part: WholePart, formCharset: string | undefined, onMalformed: OnMalformed): FormEntry {
  const { number, name, filename, type, pieces } = part;
  if (filename !== undefined) return [name, new File(pieces, filename, { type })];

  const encoding = encodingOf(MediaType.parse(type)?.charset ?? formCharset) ?? 'utf-8';
  try {
    return [name, decodeAs(Buffer.concat(pieces), encoding, onMalformed)];
  } catch (cause) {
    const message = `The field ${excerpt(name)} in part ${number} is not valid ${encoding}.`;
    const advice = `Read it with parts(), or with onMalformed: 'replace'.`;
    throw new ProcessingError('ERR_ENTITY_MALFORMED', message, { cause, advice });
  }
}
