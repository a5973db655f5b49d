import type { PartHead } from '../formats/multipart/head.ts';
import { HeaderMap } from '../headers/header-map.ts';
import type { Entity } from './entity.ts';
import { Message } from './message.ts';

/**
 * One part of a multipart entity: a message whose entity streams as the whole does. It is closed when its loop moves
 * on, unless it was buffered.
 *
 * @example
 * ```ts
 * for await (const part of request.parts()) {
 *   if (part.filename === undefined) fields.set(part.name, await part.text());
 *   else await part.stream().pipeTo(createWriteStream(randomUUID()));
 * }
 * ```
 */
export class Part extends Message {
  /** The name of the form's field, if `Content-Disposition` has one. */
  readonly name: string | undefined;
  /** The name of the file as its sender gave it. It is text that may hold anything, never a safe path. */
  readonly filename: string | undefined;

  private constructor(name: string | undefined, filename: string | undefined, headers: HeaderMap, entity: Entity) {
    super(headers, entity);
    this.name = name;
    this.filename = filename;
  }

  /** @internal */
  static of({ name, filename, headers }: PartHead, entity: Entity): Part {
    return new Part(name, filename, headers, entity);
  }

  /** @internal */
  protected partOf(head: PartHead, entity: Entity): Part {
    return Part.of(head, entity);
  }

  /** @internal */
  copyWith(entity: Entity): Part {
    return new Part(this.name, this.filename, new HeaderMap(this.headers), entity);
  }

  /** @internal */
  toJSON(): object {
    return { name: this.name, filename: this.filename, headers: this.headers };
  }
}
