import type { File } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import type { Steps } from '../base/steps.ts';
import { FORM_LIMITS, parseForm } from '../formats/form.ts';
import { boundaryOf } from '../formats/multipart/boundary.ts';
import { formatMultipartForm, type FormEntry, parseMultipartForm } from '../formats/multipart/form.ts';
import { MULTIPART_LIMITS } from '../formats/multipart/parser.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import { formProvider } from './basic.ts';
import type { EntityProvider, ReadContext } from './provider.ts';
import { decodeInTurns } from './turns.ts';

const MULTIPART = 'multipart/form-data';
const URL_ENCODED = 'application/x-www-form-urlencoded';

/**
 * Reads `FormData` from a multipart or URL-encoded form, and writes it as multipart with a boundary of its own. Where
 * `Content-Type` already says URL-encoded, a form with no files is written so.
 */
export const formDataProvider: EntityProvider<FormData> = {
  consumes: [URL_ENCODED, MULTIPART],
  // A range is never offered in negotiation.
  produces: [MULTIPART, 'application/*'],
  // Node loads all of fetch at the first use of the global, which a program that has no forms should not pay for.
  isReadable: ({ type }) => (type as { name?: unknown }).name === 'FormData' && type === FormData,
  readFrom: (stream, context) => decodeInTurns(stream.channel, (bytes) => formOf(bytes, context)),

  isWriteable(value, { mediaType }) {
    if (!isFormData(value)) return false;
    if (mediaType.essence !== URL_ENCODED) return mediaType.essence === MULTIPART;
    return [...value.values()].every((field) => typeof field === 'string');
  },

  writeTo(form, out, context) {
    const { mediaType, headers } = context;
    if (mediaType.essence === URL_ENCODED) {
      return formProvider.writeTo(new URLSearchParams([...form] as [string, string][]), out, context);
    }
    // Nobody can guess it, so no content can hold it. A boundary that came with the message may be known to a client.
    const boundary = `----${randomUUID()}`;
    headers.set('Content-Type', `${MULTIPART}; boundary=${boundary}`);
    const pieces = formatMultipartForm(form as Iterable<FormEntry>, boundary);
    if (pieces.length > 1) return writeWithFiles(pieces, out);
    out.write(pieces[0] as string);
  },
};

/** True of undici's own class too, but not of the `form-data` package, whose forms are streams. */
function isFormData(value: unknown): value is FormData {
  const form = value as { [Symbol.toStringTag]?: unknown } | null | undefined;
  return form?.[Symbol.toStringTag] === 'FormData' && Symbol.iterator in form;
}

function entriesOf(
  bytes: Buffer,
  { mediaType, headers, onMalformed, limits }: ReadContext,
): Steps<Iterable<FormEntry>> {
  // A context that the program has made itself may leave limits out.
  const formFields = limits?.formFields ?? FORM_LIMITS.formFields;
  const parts = limits?.parts ?? MULTIPART_LIMITS.parts;
  const partHeadSize = limits?.partHeadSize ?? MULTIPART_LIMITS.partHeadSize;
  if (mediaType.essence === URL_ENCODED) return parseForm(bytes, mediaType.charset, onMalformed, formFields);
  const boundary = boundaryOf(headers.get('content-type') ?? String(mediaType));
  return parseMultipartForm(bytes, boundary, { formFields, parts, partHeadSize }, onMalformed);
}

function* formOf(bytes: Buffer, context: ReadContext): Steps<FormData> {
  const form = new FormData();
  for (const [name, value] of yield* entriesOf(bytes, context)) {
    form.append(name, value);
    yield;
  }
  return form;
}

async function writeWithFiles(pieces: readonly (string | File)[], out: EntityWriter): Promise<void> {
  // Many servers refuse an upload of unknown length.
  out.declare(
    pieces.reduce((sum, piece) => sum + (typeof piece === 'string' ? Buffer.byteLength(piece) : piece.size), 0),
  );
  for (const piece of pieces) {
    await EntityStream.from(piece as string | Blob).forEachChunk((bytes) => out.write(bytes) || out.drained());
  }
}
