/** The bodies of a plan, as each party sends them and as the next must get them. */
import { createCipheriv } from 'node:crypto';
import type { Plan } from './plan.ts';

const NOISE = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(4 << 20));
const TEXT = NOISE.toString('base64url');
const MAX_ITEMS = 50;
const BOUNDARY = 'soak.boundary';

export const FORM_TYPE = `multipart/form-data; boundary=${BOUNDARY}`;

/** What can be wrong with a body that has arrived. */
export type Damage = 'wrong bytes' | 'cut bodies that looked whole';

/** Each body starts at a place of its own, so that bytes of another request show. */
function startOf(serial: number, size: number): number {
  return (serial * 7919) % (NOISE.length - size);
}

function noiseOf(serial: number, size: number): Buffer {
  const start = startOf(serial, size);
  return NOISE.subarray(start, start + size);
}

/** The texts in the events, lines, parts or JSON array of a plan's structured body. */
export function itemsOf({ id, route, uploadSize, answerSize }: Plan): string[] {
  const size = route.endsWith('upload') ? uploadSize : answerSize;
  const start = startOf(id, size);
  const length = Math.max(40, Math.ceil(size / MAX_ITEMS));
  return Array.from({ length: Math.ceil(size / length) }, (_, i) =>
    TEXT.slice(start + i * length, start + Math.min(size, (i + 1) * length)),
  );
}

/** Its number and its blanks would not survive `JSON.parse` and `JSON.stringify`. */
function documentOf(plan: Plan, state: string): Buffer {
  return Buffer.from(`{ "id": 9007199254740993, "items": ["${itemsOf(plan).join('","')}"], "state": "${state}" }`);
}

function sequenceOf(plan: Plan, write: (item: string, index: number) => string, ending = ''): Buffer {
  return Buffer.from(itemsOf(plan).map(write).join('') + ending);
}

/** What the client sends. */
export function uploadOf(plan: Plan): Buffer {
  if (plan.route === 'edit-upload') return documentOf(plan, 'new');
  if (plan.route !== 'parts-upload') return noiseOf(3 * plan.id, plan.uploadSize);
  const partOf = (item: string, index: number): string =>
    `--${BOUNDARY}\r\nContent-Disposition: form-data; name="${index}"\r\n\r\n${item}\r\n`;
  return sequenceOf(plan, partOf, `--${BOUNDARY}--\r\n`);
}

/** What the upstream must get. */
export function forwardedOf(plan: Plan): Buffer {
  if (plan.route === 'edit-upload') return documentOf(plan, 'edited');
  return plan.route === 'replace-upload' ? noiseOf(3 * plan.id + 1, plan.answerSize) : uploadOf(plan);
}

/** What the upstream sends. */
export function answerOf(plan: Plan): Buffer {
  if (plan.route === 'edit-answer') return documentOf(plan, 'new');
  if (plan.route === 'events-answer') return sequenceOf(plan, (item) => `data: ${item}\n\n`);
  if (plan.route === 'lines-answer') return sequenceOf(plan, (item) => `"${item}"\n`);
  return noiseOf(3 * plan.id + 2, plan.answerSize);
}

/** What the client must get. */
export function deliveredOf(plan: Plan): Buffer {
  return plan.route === 'edit-answer' ? documentOf(plan, 'edited') : answerOf(plan);
}

/** Even a body that is known to be cut must be right as far as it goes. */
export function damageOf(received: Buffer, sent: Buffer, lookedWhole: boolean): Damage | undefined {
  if (!received.equals(sent.subarray(0, received.length))) return 'wrong bytes';
  return lookedWhole && received.length < sent.length ? 'cut bodies that looked whole' : undefined;
}
