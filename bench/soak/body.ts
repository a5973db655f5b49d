import { createCipheriv, createHash } from 'node:crypto';
import type { Plan } from './plan.ts';

const CHECKSUM_SIZE = 20;
const NOISE = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(4 << 20));

/** What can be wrong with a body that has arrived. */
export type Damage = 'wrong bytes' | 'cut bodies that looked whole';

export function uploadOf({ id, uploadSize }: Plan): Buffer {
  return uploadSize === 0 ? Buffer.alloc(0) : bodyOf(2 * id, uploadSize);
}

export function answerOf({ id, answerSize }: Plan): Buffer {
  return bodyOf(2 * id + 1, answerSize);
}

/** Its serial number, a stretch of noise that depends on that, and the checksum of both. */
function bodyOf(serial: number, size: number): Buffer {
  const start = (serial * 7919) % (NOISE.length - size);
  const body = Buffer.from(NOISE.subarray(start, start + size));
  body.writeUIntBE(serial, 0, 6);
  checksumOf(body).copy(body, size - CHECKSUM_SIZE);
  return body;
}

function checksumOf(body: Buffer): Buffer {
  return createHash('sha1').update(body.subarray(0, -CHECKSUM_SIZE)).digest();
}

/** Even a body that is known to be cut must be right as far as it goes. */
export function damageOf(received: Buffer, sent: Buffer, lookedWhole: boolean): Damage | undefined {
  if (!received.equals(sent.subarray(0, received.length))) return 'wrong bytes';
  if (!lookedWhole || sent.length === 0) return undefined;
  return checksumOf(received).equals(received.subarray(-CHECKSUM_SIZE)) ? undefined : 'cut bodies that looked whole';
}
