import { Blob, File } from 'node:buffer';
import { copyText } from '../../buffer/slices.ts';
import { excerpt, ProcessingError } from '../../base/errors.ts';
import { joinInSteps, STEP_SIZE, type Steps } from '../../base/steps.ts';
import { MediaType } from '../../headers/media-type.ts';
import type { OnMalformed } from '../charsets/decoding.ts';
import { encodingOf } from '../charsets/label.ts';
import { decodeAsInSteps } from '../charsets/piece-decoder.ts';
import { CHARSET_FIELD, tooManyFields, valueToWrite } from '../form.ts';
import { formatDisposition } from './disposition.ts';
import { type PartHead, transferEncodingError } from './head.ts';
import { type MultipartLimits, MultipartParser } from './parser.ts';

/** A field of a form. */
export type FormEntry = readonly [name: string, value: string | File];

const BLOB_SIZE = 8 * STEP_SIZE;

/** It keeps no headers, of which many tiny ones take many times their size. */
interface WholePart {
  readonly number: number;
  readonly name: string;
  readonly filename: string | undefined;
  readonly type: string;
  readonly pieces: Buffer[];
}

/** Parses a whole `multipart/form-data` entity (RFC 7578). `bytes` is borrowed. */
export function* parseMultipartForm(
  bytes: Buffer,
  boundary: string,
  limits: MultipartLimits & { readonly formFields: number },
  onMalformed: OnMalformed,
): Steps<FormEntry[]> {
  const parts: WholePart[] = [];
  const parser = new MultipartParser(boundary, limits, {
    partStarted: (head) => parts.push(emptyPart(head)),
    content: (piece, start, end) => parts.at(-1)!.pieces.push(piece.subarray(start, end)),
    partEnded() {},
  });
  for (let at = 0; at < bytes.length; yield) at += parser.step(bytes.subarray(at, at + STEP_SIZE), 0);
  parser.end();
  if (parts.length > limits.formFields) throw tooManyFields(limits.formFields);

  const charsetField = parts.find(({ name, filename }) => name === CHARSET_FIELD && filename === undefined);
  const formCharset = charsetField && encodingOf(Buffer.concat(charsetField.pieces).toString('latin1'));
  const entries: FormEntry[] = [];
  for (const part of parts) {
    entries.push([part.name, yield* valueOf(part, formCharset, onMalformed)]);
    yield;
  }
  return entries;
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

/** A Blob copies bytes, but shares those of other Blobs. */
function* fileOf(pieces: Buffer[], filename: string, type: string): Steps<File> {
  const bytes = yield* joinInSteps(pieces);
  const blobs: Blob[] = [];
  let at = 0;
  for (; at + BLOB_SIZE < bytes.length; at += BLOB_SIZE, yield)
    blobs.push(new Blob([bytes.subarray(at, at + BLOB_SIZE)]));
  return new File([...blobs, bytes.subarray(at)], filename, { type });
}

function* valueOf(part: WholePart, formCharset: string | undefined, onMalformed: OnMalformed): Steps<string | File> {
  const { number, name, filename, type, pieces } = part;
  if (filename !== undefined) return yield* fileOf(pieces, filename, type);

  const encoding = encodingOf(MediaType.parse(type)?.charset ?? formCharset) ?? 'utf-8';
  try {
    return yield* decodeAsInSteps(yield* joinInSteps(pieces), encoding, onMalformed);
  } catch (cause) {
    const message = `The field ${excerpt(name)} in part ${number} is not valid ${encoding}.`;
    const advice = `Read it with parts(), or with onMalformed: 'replace'.`;
    throw new ProcessingError('ERR_ENTITY_MALFORMED', message, { cause, advice });
  }
}
