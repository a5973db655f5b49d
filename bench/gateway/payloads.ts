/** The bytes that travel. Every process derives the same ones from this file, so each can check what it gets. */
import { createHash } from 'node:crypto';
import { jsonBody, KIB, MIB, split, TENANT } from '../shared/bodies.ts';

export interface Payload {
  readonly type: string;
  readonly body: Buffer;
  /** The body in the chunks of a chunked answer. Without them it has a length. */
  readonly chunks?: readonly Buffer[];
}

/** What an app sends with each request. */
export const REQUEST_HEADERS = {
  'User-Agent': 'orders-client/2.8 (Linux x86_64)',
  Accept: 'application/json, */*',
  'Accept-Encoding': 'gzip',
  'Accept-Language': 'en-GB,en;q=0.8',
  Authorization: `Bearer ${createHash('sha256').update('token').digest('hex')}`,
  'X-Request-Id': '6f1c2a9e-53d7-4b08-9c41-e2a7d05b8f36',
};

/** The sample handshake of RFC 6455, 1.3. */
export const HANDSHAKE = { key: 'dGhlIHNhbXBsZSBub25jZQ==', accept: 's3pPLMBiTxaQ9kYGzzhZRbK+xOo=' };

/** Bytes with no period, so that a chunk that is repeated or out of place shows. */
export const NOISE: Buffer = createHash('shake128', { outputLength: MIB }).update('gateway').digest();

export const ACCEPTED: Payload = { type: 'text/plain', body: Buffer.from('accepted') };

export function noise(size: number, chunkSize?: number): Payload {
  const body = NOISE.subarray(0, size);
  return { type: 'application/octet-stream', body, chunks: chunkSize ? [...split(body, chunkSize)] : undefined };
}

const madeOrders = new Map<number, Buffer>();

export function orders(size: number): Payload {
  if (!madeOrders.has(size)) madeOrders.set(size, jsonBody(size).bytes);
  return { type: 'application/json', body: madeOrders.get(size)! };
}

export function withoutTenant({ body }: Payload): Buffer {
  return Buffer.concat([Buffer.from('{'), body.subarray(`{"tenant":"${TENANT}",`.length)]);
}

/** A text that a gateway replaces, and what it puts in its place. */
export type Replacement = readonly [from: string, to: string];

export const ADDRESS: Replacement = ['http://inside:9000', 'https://shop.example'];
export const SECRET: Replacement = ['81f3a6c2', 'hidden'];

export function replaced({ body }: Payload, [from, to]: Replacement): Buffer {
  return Buffer.from(body.toString().replaceAll(from, to));
}

/** A page of about `size` bytes, with a link to {@link ADDRESS} in every 500 or so. */
export function page(size: number): Payload {
  const words = 'Tides and currents decide when the boats come in. '.repeat(8);
  let text = '';
  for (let id = 0; text.length < size; id++) {
    text += `<li><a href="${ADDRESS[0]}/notes/${id}">Zürich ${id}</a><p class="note">${words}</p></li>\n`;
  }
  return { type: 'text/html', body: Buffer.from(text) };
}

/** The streamed answer of a language model: an event for each token, and then one with their count. */
export function completion(tokens: number): Payload {
  const common = {
    id: `completion-${SECRET[0]}`,
    object: 'chat.completion.chunk',
    created: 1_700_000_000,
    model: 'small',
  };
  const values: object[] = Array.from({ length: tokens }, (_, i) => ({
    ...common,
    choices: [{ index: 0, delta: { content: ` word${i}` }, finish_reason: null }],
  }));
  values.push({ ...common, choices: [], usage: { total_tokens: tokens } });
  const chunks = [...values.map((value) => JSON.stringify(value)), '[DONE]'].map((data) =>
    Buffer.from(`data: ${data}\n\n`),
  );
  return { type: 'text/event-stream', body: Buffer.concat(chunks), chunks };
}

/** A form with one field and one file. */
export function form(fileSize: number): Payload {
  const boundary = '----FormBoundary7MA4YWxkTrZu0gW';
  const opening = `--${boundary}\r\nContent-Disposition: form-data; name=`;
  const head = `${opening}"album"\r\n\r\nholiday\r\n${opening}"photo"; filename="a.jpg"\r\nContent-Type: image/jpeg\r\n\r\n`;
  const body = Buffer.concat([Buffer.from(head), NOISE.subarray(0, fileSize), Buffer.from(`\r\n--${boundary}--\r\n`)]);
  return { type: `multipart/form-data; boundary=${boundary}`, body };
}

/** A binary WebSocket message of at least 126 bytes, in one frame. A client's has a mask, which here is zero. */
export function frame(size: number, sender: 'client' | 'server'): Payload {
  const isLong = size >= 64 * KIB;
  const isMasked = sender === 'client';
  const head = Buffer.alloc((isLong ? 10 : 4) + (isMasked ? 4 : 0));
  head[0] = 0x82;
  head[1] = (isMasked ? 0x80 : 0) | (isLong ? 127 : 126);
  if (isLong) head.writeUInt32BE(size, 6);
  else head.writeUInt16BE(size, 2);
  return { type: 'application/octet-stream', body: Buffer.concat([head, NOISE.subarray(0, size)]) };
}

/** Compares a body that arrives in pieces with the one that should. It copies nothing, so it can run under load. */
export class Comparison {
  readonly #expected: Buffer;
  #position = 0;
  #differs = false;

  constructor(expected: Buffer) {
    this.#expected = expected;
  }

  get hasEnough(): boolean {
    return this.#position >= this.#expected.length;
  }

  add(bytes: Buffer, start: number, end: number): void {
    const from = this.#position;
    this.#position += end - start;
    if (this.#position > this.#expected.length) this.#differs = true;
    else if (bytes.compare(this.#expected, from, this.#position, start, end) !== 0) this.#differs = true;
  }

  /** Whether exactly the expected bytes came. It then starts again. */
  finish(): boolean {
    const isSame = this.hasEnough && !this.#differs;
    this.#position = 0;
    this.#differs = false;
    return isSame;
  }
}
