// Node's decoders are ICU's, which depart from the Encoding Standard in ways that vary with the version. So they are
// asked about one character at a time, and their answers are corrected and kept in tables.
import { TextDecoder } from 'node:util';

/** Stands in a table for bytes that mean nothing. No legacy charset that has a table can express it. */
export const INVALID = 0xfffd;

/** The bytes from 0xA0 up. */
const ISO_8859_16 =
  '\xa0ĄąŁ€„Š§š©Ș«Ź\xadźŻ°±ČłŽ”¶·žčș»ŒœŸżÀÁÂĂÄĆÆÇÈÉÊËÌÍÎÏĐŃÒÓÔŐÖŚŰÙÚÛÜĘȚßàáâăäćæçèéêëìíîïđńòóôőöśűùúûüęțÿ';

/** Where the Encoding Standard and ICU disagree about a sequence, which is given as one big-endian number. */
const CORRECTIONS: Readonly<Record<string, Readonly<Record<number, number>>>> = {
  'koi8-u': { 0xae: 0x045e, 0xbe: 0x040e },
  'windows-1253': { 0xaa: INVALID },
  'windows-1255': { 0xca: 0x05ba },
  big5: { 0xa3e0: 0x2421, 0xf9fe: 0xffed },
  'euc-kr': { 0xa2e6: 0x20ac, 0xa2e7: 0xae },
};

/** The charsets in which private-use characters are meant. Elsewhere ICU gives them for what it does not know. */
const PRIVATE_USE = new Set(['macintosh', 'shift_jis']);

/** Whether readers disagree about `byte` in `encoding`. */
export function isDisputed(encoding: string, byte: number): boolean {
  return CORRECTIONS[encoding]?.[byte] !== undefined;
}

/** Makes a function that gives the one character that some bytes stand for in `encoding`, or INVALID. */
export function characterSource(encoding: string): (...bytes: number[]) => number {
  const decoder = new TextDecoder(encoding);
  return (...bytes) => {
    const corrected = CORRECTIONS[encoding]?.[bytes.reduce((sequence, byte) => (sequence << 8) | byte)];
    if (corrected !== undefined) return corrected;
    // Streaming keeps Node off a shortcut on which some versions read windows-1252 as Latin-1.
    const text = decoder.decode(Uint8Array.from(bytes), { stream: true }) + decoder.decode();
    const unit = text.length === 1 ? text.charCodeAt(0) : INVALID;
    return unit >= 0xe000 && unit <= 0xf8ff && !PRIVATE_USE.has(encoding) ? INVALID : unit;
  };
}

function upperHalf(encoding: string): (byte: number) => number {
  if (encoding === 'x-user-defined') return (byte) => 0xf700 + byte;
  if (encoding === 'iso-8859-16') return (byte) => (byte < 0xa0 ? byte : ISO_8859_16.charCodeAt(byte - 0xa0));
  return characterSource(encoding);
}

const tables = new Map<string, Uint16Array>();

/** The character of each byte in a single-byte `encoding`. */
export function singleByteTable(encoding: string): Uint16Array {
  let table = tables.get(encoding);
  if (table === undefined) {
    const upper = upperHalf(encoding);
    table = Uint16Array.from({ length: 256 }, (_, byte) => (byte < 0x80 ? byte : upper(byte)));
    tables.set(encoding, table);
  }
  return table;
}
