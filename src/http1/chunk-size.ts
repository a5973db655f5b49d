import { TOKEN } from './header-lines.ts';

const QUOTED = String.raw`"(?:[\t !#-\[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const BLANKS = String.raw`[ \t]*`;
const EXTENSION = `${BLANKS};${BLANKS}${TOKEN}(?:${BLANKS}=${BLANKS}(?:${TOKEN}|${QUOTED}))?`;
const CHUNK_LINE = new RegExp(`^([0-9a-fA-F]+)(?:${EXTENSION})*$`);

/** The size that the line before a chunk gives (RFC 9112, 7.1), or -1 if the line is invalid. */
export function parseChunkSize(line: string): number {
  const size = parseInt(CHUNK_LINE.exec(line)?.[1] ?? '', 16);
  return Number.isSafeInteger(size) ? size : -1;
}

/** The value of a hexadecimal digit, or -1. */
export function hexDigit(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}
