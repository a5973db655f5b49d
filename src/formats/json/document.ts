import { inspect } from 'node:util';
import { checkType, show } from '../../base/arguments.ts';
import { ProcessingError } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';
import { parsePieces, type Piece, toBuffers, toText } from './byte-string.ts';
import { loadText, loadValidText } from './load.ts';
import { ABSENT, TWICE } from './name-index.ts';
import { type JsonPath, keysOf, showKey, showPlace } from './path.ts';
import { Source } from './source.ts';
import { interruptNativeAttempt, isJsonValue, stringify } from './stringify.ts';
import { Container, type Key, piecesOf, rootOf, type Value } from './value.ts';

/** Gives a failure the status that fits the message from which a document was read. */
type MapError = ((error: Error) => Error) | undefined;

/** A container on a path, and the slot in it through which the path leads on. */
interface Step {
  readonly container: Container;
  readonly slot: number;
}

const TRIPWIRE = Object.freeze({ toJSON: () => interruptNativeAttempt() });

/**
 * A JSON text whose values are read or changed one at a time. Nothing else of it is parsed, and every byte that was
 * not changed is written as it came, so a 64-bit id keeps its digits. It owns its bytes and outlives its message.
 *
 * A name that stands twice in an object on a path is `ERR_ENTITY_MALFORMED`, because two readers might each pick
 * another.
 *
 * @example
 * ```ts
 * const body = await request.readEntity(JsonDocument);
 * if (body.get('stream') === true) body.set(['stream_options', 'include_usage'], true);
 * return upstream.forward(request, { entity: body });
 * ```
 */
export class JsonDocument {
  static {
    // A writer that takes any plain object tells them by this tag, and would find nothing in a document.
    Object.defineProperty(this.prototype, Symbol.toStringTag, { value: 'JsonDocument' });
  }

  /**
   * @internal `JSON.stringify` does not call the `toJSON` of what another `toJSON` has returned. It lists that object's
   * fields, and so meets this one, which keeps the JSON writer from making `{}` of the document.
   */
  readonly tripwire: unknown = TRIPWIRE;
  readonly #source: Source;
  readonly #mapError: MapError;
  #root: Value;

  private constructor(source: Source, mapError: MapError) {
    if (!(source instanceof Source)) {
      throw new TypeError('A JsonDocument is read from a message: use Response.from(text).readEntity(JsonDocument).');
    }
    this.#source = source;
    this.#mapError = mapError;
    this.#root = rootOf(source);
  }

  /** @internal */
  static over(source: Source, mapError: MapError): JsonDocument {
    return new JsonDocument(source, mapError);
  }

  /** @internal For a large text, whose outermost names are indexed on the way. */
  static *overInSteps(source: Source, mapError: MapError): Steps<JsonDocument> {
    const document = new JsonDocument(source, mapError);
    if (document.#root instanceof Container) yield* document.#root.indexInSteps();
    return document;
  }

  /** What `JSON.parse` would give at `path`, or `undefined` if nothing is there. Changing it changes no document. */
  get(path: JsonPath): unknown {
    const value = this.#find(keysOf(path));
    return value === undefined ? undefined : parsePieces(piecesOf(value));
  }

  /** The JSON text of the value at `path` as it was written, or `undefined` if nothing is there. */
  raw(path: JsonPath): string | undefined {
    const value = this.#find(keysOf(path));
    return value === undefined ? undefined : toText(piecesOf(value));
  }

  /** The names of the object at `path` in the order of the text, or the indexes of the array, or else `undefined`. */
  keys(path: JsonPath): (string | number)[] | undefined {
    const keys = keysOf(path);
    const value = this.#find(keys);
    if (!(value instanceof Container)) return undefined;
    if (!value.isObject) return Array.from({ length: value.length }, (_, index) => index);
    const names: string[] = [];
    for (let slot = 0; slot < value.slots; slot++) {
      const name = value.nameOf(slot);
      if (name === undefined) continue;
      if (value.find(name) === TWICE) throw this.#standsTwice(name, keys, keys.length);
      names.push(name);
    }
    return names;
  }

  /**
   * Puts `value` at `path`, as the JSON writer would write it now. What is missing or `null` on the way becomes an
   * object, or an array before the index 0. The index after the last appends.
   *
   * @throws `ERR_ENTITY_MALFORMED` if the document has any other shape on the way. It is then unchanged.
   */
  set(path: JsonPath, value: unknown): void {
    const keys = keysOf(path);
    const isWritable = typeof value === 'string' || value === null || isJsonValue(value);
    const text = isWritable ? stringify(value) : undefined;
    if (text === undefined) throw new TypeError(`JSON cannot hold ${show(value)}. To remove a value, use delete().`);
    this.#put(keys, rootOf(loadValidText(text)));
  }

  /**
   * Like {@link JsonDocument.set}, for a value that is JSON text already.
   *
   * @throws TypeError unless `text` is exactly one JSON value.
   */
  setRaw(path: JsonPath, text: string): void {
    const keys = keysOf(path);
    if (/\p{Surrogate}/u.test(checkType('The JSON text', text, 'string'))) {
      throw new TypeError('The JSON text has half of a surrogate pair, which UTF-8 cannot carry. Write it as \\uXXXX.');
    }
    this.#put(keys, rootOf(loadText(text)));
  }

  /** Removes the value at `path`, and says whether it was there. The later elements of an array move up. */
  delete(path: JsonPath): boolean {
    const keys = keysOf(path);
    if (keys.length === 0) throw new TypeError('The whole of a document cannot be deleted. Replace it with set().');
    const steps: Step[] = [];
    if (this.#find(keys, steps) === undefined) return false;
    const { container, slot } = steps.pop()!;
    container.remove(slot);
    this.#putBack(container, steps);
    return true;
  }

  /** The whole text. */
  toString(): string {
    return toText(this.#pieces());
  }

  /** The parsed value, for `JSON.stringify`, which rounds large numbers. The JSON writer and `set` use the text. */
  toJSON(): unknown {
    interruptNativeAttempt();
    return this.get([]);
  }

  /** @internal The whole text in UTF-8, in memory that never changes. */
  toBuffers(): Buffer[] {
    return toBuffers(this.#pieces());
  }

  /** @internal A log gets nothing of a body. */
  [inspect.custom](): string {
    return 'JsonDocument {}';
  }

  /** The root value, in the white space that stood around it. */
  #pieces(): Piece[] {
    const source = this.#source;
    const before = source.sliceInto<never>([], 0, source.passSpace(0));
    return source.sliceInto(before.concat(piecesOf(this.#root)), source.trimEnd(source.length), source.length);
  }

  /** The value at the end of `keys`. `steps` gains one step for each key that was found. */
  #find(keys: readonly Key[], steps?: Step[]): Value | undefined {
    let value = this.#root;
    for (let depth = 0; depth < keys.length; depth++) {
      if (!(value instanceof Container)) return undefined;
      const slot = value.find(keys[depth]!);
      if (slot === ABSENT) return undefined;
      if (slot === TWICE) throw this.#standsTwice(keys[depth]!, keys, depth);
      steps?.push({ container: value, slot });
      value = value.valueIn(slot);
    }
    return value;
  }

  #put(keys: readonly Key[], value: Value): void {
    const steps: Step[] = [];
    if (this.#find(keys, steps) !== undefined) return this.#putBack(value, steps);

    const depth = steps.length;
    const key = keys[depth]!;
    const last = steps.at(-1);
    const parent = last === undefined ? this.#root : last.container.valueIn(last.slot);
    if (!(parent instanceof Container)) {
      if (parent.kind !== 'null') throw this.#doesNotFit(parent.kind, keys, depth);
      return this.#putBack(this.#wrap(value, keys, depth), steps);
    }
    if (parent.isObject && typeof key !== 'string') throw this.#doesNotFit('an object', keys, depth);
    if (!parent.isObject && key !== parent.length) {
      throw this.#doesNotFit(`an array of length ${parent.length}`, keys, depth);
    }
    parent.append(key, this.#wrap(value, keys, depth + 1));
    this.#putBack(parent, steps);
  }

  /** `value` inside a new object or array for each of the `keys` from `depth` on. */
  #wrap(value: Value, keys: readonly Key[], depth: number): Value {
    for (let inner = keys.length - 1; inner >= depth; inner--) {
      const key = keys[inner]!;
      if (typeof key === 'number' && key !== 0) throw this.#doesNotFit('no array', keys, inner);
      const container = Container.empty(typeof key === 'string');
      container.append(key, value);
      value = container;
    }
    return value;
  }

  /** Makes `value` what stands at the end of `steps`. */
  #putBack(value: Value, steps: Step[]): void {
    for (const { container, slot } of steps.reverse()) {
      container.replace(slot, value);
      value = container;
    }
    this.#root = value;
  }

  #standsTwice(name: Key, keys: readonly Key[], depth: number): Error {
    return this.#malformed(`The JSON has the name ${showKey(name)} more than once at ${showPlace(keys, depth)}.`);
  }

  #doesNotFit(found: string, keys: readonly Key[], depth: number): Error {
    const place = showPlace(keys, depth);
    return this.#malformed(`The JSON has ${found} at ${place}, so ${showKey(keys[depth]!)} cannot be set there.`);
  }

  #malformed(message: string): Error {
    const error = new ProcessingError('ERR_ENTITY_MALFORMED', message);
    return this.#mapError?.(error) ?? error;
  }
}
