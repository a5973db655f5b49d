import { show } from '../base/arguments.ts';

/** A schema of any library that follows Standard Schema, such as zod or valibot. */
export interface StandardSchema<Output = unknown> {
  /** The properties that the standard defines. */
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
  };
}

/** What a {@link StandardSchema} makes of a value. */
export type SchemaResult<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | {
      readonly issues: readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
      }[];
    };

/** The type of an array whose elements are read as `element`. {@link arrayOf} makes one. */
export interface ArrayType<Element = unknown> {
  /** The type of each element. */
  readonly element: Element;
}

/** What `readEntity` can be asked for: a class, an object with `fromJSON`, a schema, or {@link arrayOf} one of those. */
export type EntityType =
  { readonly prototype: unknown } | { fromJSON(value: never): unknown } | StandardSchema | ArrayType;

/** The value that `readEntity` gives for the type `T`. */
export type EntityOf<T> = T extends StringConstructor
  ? string
  : T extends NumberConstructor
    ? number
    : T extends BooleanConstructor
      ? boolean
      : T extends BigIntConstructor
        ? bigint
        : T extends ObjectConstructor
          ? unknown
          : T extends ArrayConstructor
            ? unknown[]
            : T extends BufferConstructor
              ? Buffer
              : T extends Uint8ArrayConstructor
                ? Uint8Array
                : T extends StandardSchema<infer Output>
                  ? Output
                  : T extends { fromJSON(this: infer This, value: never): infer Value }
                    ? // One that is generic in its `this` makes the subclass that it is called on.
                      [This, T] extends [
                        abstract new (...args: never[]) => unknown,
                        abstract new (...args: never[]) => infer Instance extends Awaited<Value>,
                      ]
                      ? Instance
                      : Awaited<Value>
                    : T extends abstract new (...args: never[]) => infer Instance
                      ? Instance
                      : T extends ArrayType<infer Element>
                        ? EntityOf<Element>[]
                        : T extends { readonly prototype: infer Instance }
                          ? Instance
                          : unknown;

const arrayTypes = new WeakMap<object, ArrayType>();

/**
 * The type of an array of `element`. The same argument gives the same object, so a reader can compare with `===`.
 *
 * @example
 * ```ts
 * const orders: Order[] = await response.readEntity(arrayOf(Order));
 * ```
 */
export function arrayOf<T extends EntityType>(element: T): ArrayType<T> {
  let type = arrayTypes.get(checkEntityType(element));
  if (type === undefined) arrayTypes.set(element, (type = Object.freeze({ element })));
  return type as ArrayType<T>;
}

export function isArrayType(type: EntityType): type is ArrayType<EntityType> {
  return 'element' in type && arrayTypes.get(type.element as object) === type;
}

export function isSchema(type: EntityType): type is StandardSchema {
  return '~standard' in type;
}

export function checkEntityType(type: EntityType): EntityType {
  if (typeof type === 'function' || (typeof type === 'object' && type !== null)) return type;
  throw new TypeError(`The type must be a class such as String, a schema or arrayOf(type), not ${show(type)}.`);
}

/** The name of a type, for an error message. */
export function typeName(type: EntityType): string {
  if (isSchema(type)) return 'a schema';
  if (isArrayType(type)) return `arrayOf(${typeName(type.element)})`;
  return (typeof type === 'function' && (type as () => unknown).name) || 'an unnamed type';
}
