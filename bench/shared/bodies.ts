/** The bodies that the benchmarks move. They are the same on every run. */

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const SIZES: readonly number[] = [KIB, 64 * KIB, MIB];

/** The most that one read of a Node socket delivers. */
const PIECE_SIZE = 64 * KIB;

/** A body, in every form that a contender starts from or must arrive at. */
export interface Body {
  readonly size: number;
  readonly bytes: Buffer;
  readonly pieces: readonly Buffer[];
  readonly text: string;
  readonly headers: Readonly<Record<string, string>>;
}

export function bodyOf(text: string, mediaType: string): Body {
  const bytes = Buffer.from(text);
  const headers = { 'content-type': mediaType, 'content-length': String(bytes.length) };
  // Copies, because pieces that arrive one by one do not lie side by side.
  const pieces = Array.from(split(bytes, PIECE_SIZE), (piece) => Buffer.from(piece));
  return { size: bytes.length, bytes, pieces, text, headers };
}

export function* split(bytes: Buffer, size: number): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** The field of {@link jsonBody} that a gateway routes on. */
export const TENANT = 'north';

/** A JSON list of orders, of exactly `size` bytes. It is ASCII unless `city` is not. */
export function jsonBody(size: number, city = 'Rotterdam'): Body {
  const orders = [];
  let room = size - JSON.stringify({ tenant: TENANT, orders: [], cursor: '' }).length + 1;
  for (let id = 1; ; id++) {
    const order = {
      id,
      customer: `customer-${id % 997}`,
      city,
      total: (id * 37) / 100,
      paid: id % 3 > 0,
      lines: [id, 2],
    };
    const length = Buffer.byteLength(JSON.stringify(order)) + 1;
    if (length > room) break;
    orders.push(order);
    room -= length;
  }
  return bodyOf(JSON.stringify({ tenant: TENANT, orders, cursor: 'c'.repeat(room) }), 'application/json');
}

/** `mebibytes` numbered pages of orders as one JSON text. */
export function largeJson(mebibytes: number): string {
  const { text } = jsonBody(MIB - 32);
  const pages = Array.from({ length: mebibytes }, (_, number) => `{"number":${number},"list":${text}}`);
  return `{"tenant":"${TENANT}","pages":[${pages.join()}]}`;
}

/** What a reader of {@link feed} must find in an entry. */
export interface FeedEntry {
  title: string;
  href: string;
}

/** An Atom feed of at least `size` bytes, with attributes, entities, CDATA and a second namespace. */
export function feed(size: number): { body: Body; entries: FeedEntry[] } {
  const entries: FeedEntry[] = [];
  let text = `<?xml version="1.0" encoding="UTF-8"?>
<feed xmlns="http://www.w3.org/2005/Atom" xmlns:geo="urn:example:geo">`;
  for (let id = 0; text.length < size; id++) {
    entries.push({ title: `Tides & currents, part ${id}`, href: `https://example.org/notes/${id}` });
    text += `
  <entry>
    <id>urn:example:note:${id}</id>
    <title type="text">Tides &amp; currents, part ${id}</title>
    <link rel="alternate" href="https://example.org/notes/${id}"/>
    <updated>2024-03-${10 + (id % 20)}T08:00:00Z</updated>
    <author><name>Zoë ${id % 50}</name></author>
    <geo:point lat="51.${id}" long="4.${id}"/>
    <summary><![CDATA[<p>High water came ${id % 60} minutes later than the table said.</p>]]></summary>
  </entry>`;
  }
  return { body: bodyOf(`${text}\n</feed>\n`, 'application/atom+xml'), entries };
}

/** The byte at `position` of an endless body. The period is a prime, so a lost or repeated chunk shows. */
export const patternAt = (position: number): number => position % PATTERN_PERIOD;
export const PATTERN_PERIOD = 251;
