import { File } from 'node:buffer';
import { excerpt, ProcessingError } from '../../errors.ts';
import { MediaType } from '../../headers/media-type.ts';
import { decodeAs, type OnMalformed } from '../charsets/decoding.ts';
import { encodingOf } from '../charsets/label.ts';
import { tooManyFields } from '../form.ts';
import { escapeName } from './disposition.ts';
import { type PartHead, transferEncodingError } from './head.ts';
import { type MultipartLimits, MultipartParser } from './parser.ts';

/** A field of a form. */
export type FormEntry = readonly [name: string, value: string | File];

interface WholePart {
  readonly head: PartHead;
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
    partStarted: (head) => parts.push({ head, pieces: [] }),
    content: (piece, start, end) => parts.at(-1)!.pieces.push(piece.subarray(start, end)),
    partEnded() {},
  });
  for (let at = 0; at < bytes.length;) at = parser.step(bytes, at);
  parser.end();
  if (parts.length > limits.formFields) throw tooManyFields(limits.formFields);

  // A browser fills a field of this name with the charset of the others.
  const charsetField = parts.find(({ head }) => head.name === '_charset_' && head.filename === undefined);
  const formCharset = charsetField && Buffer.concat(charsetField.pieces).toString('latin1');
  return parts.map((part) => entryOf(part, formCharset, onMalformed));
}

/** The pieces of a `multipart/form-data` entity. A string stands for its UTF-8, and a file for its content. */
export function formatMultipartForm(entries: Iterable<FormEntry>, boundary: string): (string | File)[] {
  const pieces: (string | File)[] = [];
  let text = '';
  for (const [name, value] of entries) {
    text += `--${boundary}\r\nContent-Disposition: form-data; name="${escapeName(name)}"`;
    if (typeof value === 'string') {
      text += `\r\n\r\n${value}\r\n`;
      continue;
    }
    // The type of a Blob is printable ASCII or empty, so it needs no escapes.
    const type = value.type || 'application/octet-stream';
    pieces.push(`${text}; filename="${escapeName(value.name)}"\r\nContent-Type: ${type}\r\n\r\n`, value);
    text = '\r\n';
  }
  pieces.push(`${text}--${boundary}--\r\n`);
  return pieces;
}

function entryOf({ head, pieces }: WholePart, formCharset: string | undefined, onMalformed: OnMalformed): FormEntry {
  const { name, filename, number, headers } = head;
  if (name === undefined) {
    throw new ProcessingError('ERR_ENTITY_MALFORMED', `The Content-Disposition of part ${number} has no name.`);
  }
  const refusal = transferEncodingError(head);
  if (refusal !== undefined) throw refusal;
  const type = headers.get('content-type') ?? 'text/plain';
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
