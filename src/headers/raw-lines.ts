import { detach } from '../buffer/slices.ts';

/**
 * Valid header lines as they came from the wire. A gateway looks at few of a message's headers, or at none, so they
 * are taken apart only if it asks, and otherwise passed on as they stand.
 */
export interface RawLines {
  /** The lines, each with its CRLF, from `start` on. */
  readonly text: string;
  readonly start: number;
  /** Those that may go on to the next hop, less `Host`. It is absent if `Connection` names others that must stop. */
  readonly endToEnd: string | undefined;
  /** These three are what a sender needs to know of them. Repeats are joined. */
  readonly host: string | undefined;
  readonly authorization: string | undefined;
  readonly hasDate: boolean;
}

/** The names and values of the lines, in turn. */
export function splitLines({ text, start }: Pick<RawLines, 'text' | 'start'>): string[] {
  const fields: string[] = [];
  while (start < text.length) {
    const colon = text.indexOf(':', start);
    const end = text.indexOf('\r', colon);
    fields.push(detach(text.slice(start, colon), text), detach(valueBetween(text, colon, end), text));
    start = end + 2;
  }
  return fields;
}

/** The value that stands between a line's colon and its CR, without the blanks around it. */
export function valueBetween(text: string, colon: number, end: number): string {
  let start = colon + 1;
  while (isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}
