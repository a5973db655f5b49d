import { randomUUID } from 'node:crypto';
import { checkOptions, checkType, show } from '../../base/arguments.ts';
import { dispositionOf, parseDisposition } from '../../formats/multipart/disposition.ts';
import { HeaderMap } from '../../headers/header-map.ts';
import type { Message } from '../message.ts';
import type { Part } from '../part.ts';
import { multipartBoundary } from '../sequences.ts';
import { takeBytes } from '../writing.ts';
import { type Change, change } from './change.ts';
import type { Mapped } from './map-events.ts';

/** What {@link Message.mapParts} adds after the last part. */
export interface MapPartsOptions {
  /** Gives parts to add. */
  onEnd?: (() => Mapped<Part>) | undefined;
}

export function mapParts(message: Message, map: (part: Part) => unknown, options: MapPartsOptions = {}): void {
  checkType('The first argument of mapParts()', map, 'function');
  const { onEnd } = checkOptions(options);
  if (onEnd !== undefined) checkType('onEnd', onEnd, 'function');
  const { headers, entity } = message;
  const type = message.mediaType ?? entity.settings.defaultMediaType;
  // Nobody can guess it, so no content can hold it.
  const boundary = `----${randomUUID()}`;

  change(message, () => {
    const namesNothing = entity.isAbsent && message.isBodiless && !headers.has('content-type');
    if (!namesNothing) multipartBoundary(headers, entity.settings);
    return async (old, out) => {
      const writer = new PartWriter(out, boundary, type.subtype === 'form-data');
      for await (const part of old.parts()) {
        const result = await map(part);
        await writer.write(result === undefined ? part : result);
      }
      await writer.write((await onEnd?.()) ?? null);
      writer.end();
    };
  });
  if (type.type === 'multipart') headers.set('Content-Type', String(type.withParameter('boundary', boundary)));
}

/** Writes a multipart entity. Each part is followed at once by the delimiter that ends it. */
class PartWriter {
  readonly #out: Change;
  readonly #delimiter: string;
  readonly #isForm: boolean;
  #count = 0;

  constructor(out: Change, boundary: string, isForm: boolean) {
    this.#out = out;
    this.#delimiter = `--${boundary}`;
    this.#isForm = isForm;
    this.#writeText(this.#delimiter);
  }

  /** Writes a part or an array of them, or nothing for `null`. It closes those that are not buffered. */
  async write(given: unknown): Promise<void> {
    if (given === null) return;
    const parts: unknown[] = Array.isArray(given) ? given : [given];
    try {
      for (const part of parts) {
        if (!isPart(part)) throw new TypeError(`mapParts() can write a Part, but not ${show(part)}. See Part.from().`);
        await this.#writeOne(part);
      }
    } finally {
      for (const part of parts) if (isPart(part) && !part.entity.isBuffered) part.close();
    }
  }

  end(): void {
    this.#writeText('--\r\n');
  }

  async #writeOne(part: Part): Promise<void> {
    const { entity } = part;
    this.#count++;
    while (entity.buffering !== undefined) await entity.buffering;
    const content = takeBytes(entity, part.headers);
    let head = '\r\n';
    for (const [name, value] of this.#headersOf(part)) head += `${name}: ${value}\r\n`;
    this.#writeText(`${head}\r\n`);
    if (content !== undefined) await this.#out.pass(content);
    this.#writeText(`\r\n${this.#delimiter}`);
    await this.#out.send();
  }

  /** Another reader might find other names in the old header of a form's part than those that the function saw. */
  #headersOf({ headers }: Part): HeaderMap {
    const disposition = headers.get('content-disposition');
    if (!this.#isForm || disposition === undefined) return headers;
    // From the header, in case the function has set that.
    const { name, filename } = parseDisposition(disposition, this.#count);
    return new HeaderMap(headers).set('Content-Disposition', dispositionOf(name, filename));
  }

  #writeText(text: string): void {
    this.#out.queue.write(Buffer.from(text, 'latin1'));
  }
}

/** By a mark, because this file cannot import a class that extends the one that imports it. */
function isPart(value: unknown): value is Part {
  return (value as Partial<Part> | null | undefined)?.isPart === true;
}
