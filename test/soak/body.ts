/** The bodies of a plan, as each party sends them and as the next must get them. */
import { createCipheriv } from 'node:crypto';
import { type Format, isReplaced, MAX_BUFFERED_UPLOAD, type Passage, type Plan } from './plan.ts';

export const NOISE = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(4 << 20));
const TEXT = NOISE.toString('base64url');
const MIN_ITEM_SIZE = 200;
const MAX_ITEMS = 20;
const BOUNDARY = 'soak.boundary';

/** Every other item of a body has the one mark, and each way to change a body puts the other in its place. */
export const OLD = '~old~';
export const NEW = '~changed~';

/** Noise is called text, so that the gateway compresses it for a client that asks. */
export const TYPES: Record<Format, string> = {
  noise: 'text/plain',
  document: 'application/json',
  events: 'text/event-stream',
  lines: 'text/plain',
  parts: `multipart/form-data; boundary=${BOUNDARY}`,
};

const WRITERS = {
  // Its number and its blanks would not survive `JSON.parse` and `JSON.stringify`.
  document: (items: string[]) => `{ "id": 9007199254740993, "items": ["${items.join('", "')}"] }`,
  events: (items: string[]) => items.map((item) => `data: ${item}\n\n`).join(''),
  lines: (items: string[]) => items.map((item) => `"${item}"\n`).join(''),
  parts: (items: string[], boundary: string) =>
    items.map((item, i) => `--${boundary}\r\nContent-Disposition: form-data; name="${i}"\r\n\r\n${item}\r\n`).join('') +
    `--${boundary}--\r\n`,
};

/** A heartbeat between two events, or as much of one as came before a cut. */
const HEARTBEAT = /(?<=^|\n\n):(\n\n|\n?$)/g;

/** What can be wrong with a body that has arrived. */
export type Damage = 'wrong bytes' | 'cut bodies that looked whole';

/** Each body starts at a place of its own, so that bytes of another request show. */
function rangeOf(serial: number, size: number): [start: number, end: number] {
  const start = (serial * 7919) % (NOISE.length - size);
  return [start, start + size];
}

/** Where in the noise the bytes lie that take the place of a body. */
export function replacementOf({ serial, size }: Passage): [start: number, end: number] {
  return rangeOf(serial + 100, size + 7);
}

/** The texts in the events, lines, parts or JSON array of a body. */
export function itemsOf({ serial, size }: Passage, mark = OLD): string[] {
  const [start, end] = rangeOf(serial, size);
  const length = Math.max(MIN_ITEM_SIZE, Math.ceil(size / MAX_ITEMS));
  const items = [];
  for (let at = start; at < end; at += length) {
    items.push(TEXT.slice(at, Math.min(end, at + length)) + (items.length % 2 === 0 ? mark : ''));
  }
  return items;
}

/** What the gateway gets. */
export function sentOf(passage: Passage): Buffer {
  const { format, serial, size } = passage;
  if (format === 'noise') return NOISE.subarray(...rangeOf(serial, size));
  return Buffer.from(WRITERS[format](itemsOf(passage), BOUNDARY));
}

/** What the gateway must pass on, with `type` as its `Content-Type`. */
export function passedOf(passage: Passage, type = ''): Buffer {
  const { format, change } = passage;
  if (isReplaced(passage)) return NOISE.subarray(...replacementOf(passage));
  if (format === 'noise' || change === 'none' || change === 'heartbeat') return sentOf(passage);
  return Buffer.from(WRITERS[format](itemsOf(passage, NEW), /boundary="?([^";]*)/.exec(type)?.[1] ?? BOUNDARY));
}

/** The statuses with which the gateway may refuse the upload. If there are any, it must not pass. */
export function refusalsOf({ request }: Plan): number[] {
  const { look, change } = request;
  const isHeld = look === 'buffer' || change === 'edit';
  const isTooLarge = look === 'exceed' || (isHeld && sentOf(request).length > MAX_BUFFERED_UPLOAD);
  return [...(look === 'refuse' ? [403] : []), ...(isTooLarge ? [413] : [])];
}

/** Even a body that is known to be cut must be right as far as it goes. */
export function damageOf(
  passage: Passage,
  received: Buffer,
  type: string | undefined,
  lookedWhole: boolean,
): Damage | undefined {
  const expected = passedOf(passage, type);
  if (passage.change === 'heartbeat') received = Buffer.from(received.toString().replace(HEARTBEAT, ''));
  if (!received.equals(expected.subarray(0, received.length))) return 'wrong bytes';
  return lookedWhole && received.length < expected.length ? 'cut bodies that looked whole' : undefined;
}
