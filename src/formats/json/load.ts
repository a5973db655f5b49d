// From the bytes of an entity, or from a text, to a checked Source.
import { isUtf8 } from 'node:buffer';
import type { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import { excerpt, NoContentError, ProcessingError } from '../../base/errors.ts';
import { decodeText, isUtf8Label, type OnMalformed } from '../charsets/charsets.ts';
import { markedEncoding } from '../charsets/decoding.ts';
import { toByteString } from './byte-string.ts';
import { Source } from './source.ts';
import { checkSyntax, STRIDE, SyntaxFault } from './syntax.ts';
import { type Workspace, workspaceFor } from './workspace.ts';

/** Checks a copy of the entity in `queue`, which is decoded by the rules of `json()`. */
export function loadEntity(
  queue: ChunkBuffer,
  charset: string | undefined,
  onMalformed: OnMalformed,
  maxDepth: number,
): Source {
  let { length } = queue;
  let workspace = workspaceFor(length);
  queue.copyTo(workspace.bytes, length);
  const bytes = workspace.bytes.subarray(0, length);
  const isPlainUtf8 = isUtf8Label(charset) && markedEncoding(bytes) === undefined && isUtf8(bytes);
  if (!isPlainUtf8) {
    const text = decodeText(bytes, charset, onMalformed);
    workspace = workspaceFor(Buffer.byteLength(text));
    length = workspace.bytes.write(text);
  }
  if (length === 0) throw new NoContentError();
  return load(workspace, length, maxDepth, malformed);
}

/** A text that is known to be valid. A large one is checked all the same, for its shortcuts. */
export function loadValidText(text: string): Source {
  return text.length < STRIDE ? Source.small(toByteString(text)) : loadText(text);
}

/** Checks a text that the program has made. A fault in it is a `TypeError`. */
export function loadText(text: string): Source {
  const workspace = workspaceFor(Buffer.byteLength(text));
  return load(workspace, workspace.bytes.write(text), Infinity, wrongArgument);
}

function load(workspace: Workspace, length: number, maxDepth: number, refuse: (why: string) => Error): Source {
  const { bytes } = workspace;
  bytes[length] = 0;
  try {
    const shortcuts = checkSyntax(workspace, length, maxDepth);
    return Source.copyOf(bytes, length, shortcuts);
  } catch (error) {
    throw error instanceof SyntaxFault ? refuse(describe(error, bytes.subarray(0, length))) : error;
  }
}

/** Counts in characters, as `JSON.parse` does, so the position is the same in every charset. */
function describe({ at, message }: SyntaxFault, bytes: Buffer): string {
  const before = bytes.toString('utf8', 0, at);
  let line = 1;
  for (let end = before.indexOf('\n'); end >= 0; end = before.indexOf('\n', end + 1)) line++;
  const column = before.length - before.lastIndexOf('\n');
  const found = at === bytes.length ? 'the end of the text' : excerpt(bytes.toString('utf8', at, at + 200));
  return `${message} at position ${before.length} (line ${line}, column ${column}), found ${found}.`;
}

function malformed(why: string): Error {
  return new ProcessingError('ERR_ENTITY_MALFORMED', `The entity is not valid JSON: ${why}`);
}

function wrongArgument(why: string): Error {
  return new TypeError(`The text is not one JSON value: ${why}`);
}
