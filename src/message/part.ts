import { checkType } from '../base/arguments.ts';
import { dispositionOf, parseDisposition } from '../formats/multipart/disposition.ts';
import type { PartHead } from '../formats/multipart/head.ts';
import { HeaderMap, type HeaderSource } from '../headers/header-map.ts';
import { isBlob } from '../buffer/store.ts';
import type { ByteSource } from '../stream/sources.ts';
import type { Entity } from './entity.ts';
import { Message, receivedEntity } from './message.ts';
import { type MessageOptions, settingsOf } from './settings.ts';

/** What a {@link Part} is made of, beside its entity. */
export interface PartOptions extends MessageOptions {
  /** The name of the form's field. */
  name?: string | undefined;
  /** The name of the file. The default is that of a `File`. */
  filename?: string | undefined;
  /** The headers, which are copied. The default of `Content-Type` is the type of a `Blob`. */
  headers?: HeaderSource | undefined;
}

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

  /**
   * A part for {@link Message.mapParts}, whose entity is the bytes of `source`, which it takes over.
   *
   * @example
   * ```ts
   * request.mapParts(() => {}, { onEnd: () => Part.from(user.id, { name: 'user' }) });
   * ```
   */
  static from(source: ByteSource | null, options: PartOptions = {}): Part {
    const settings = settingsOf('response', options);
    const headers = new HeaderMap(options.headers);
    const blob: Partial<File> | undefined = isBlob(source) ? source : undefined;
    const disposition = headers.get('content-disposition');
    const given = disposition === undefined ? undefined : parseDisposition(disposition, 1);
    const { name = given?.name, filename = given?.filename ?? blob?.name } = options;
    if (name !== undefined) checkType('name', name, 'string');
    if (filename !== undefined) checkType('filename', filename, 'string');
    if (name !== given?.name || filename !== given?.filename)
      headers.set('Content-Disposition', dispositionOf(name, filename));
    return new Part(name, filename, headers, receivedEntity(source, headers, settings, true));
  }

  /** @internal */
  get isPart(): true {
    return true;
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
