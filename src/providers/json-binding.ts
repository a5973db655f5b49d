import { isClassified, type Issue, messageOf, ProcessingError } from '../base/errors.ts';
import { isThenable } from '../stream/sinks.ts';
import { type EntityType, isArrayType, isSchema, type SchemaResult, typeName } from './entity-type.ts';

type Path = readonly (string | number)[];

/** A schema can find a fault in each element of a large array; an answer lists the first ones. */
const MAX_ISSUES = 100;
/** Messages and keys can repeat the input, and every issue repeats the keys above it. */
const MAX_QUOTED = 300;

/** What each constructor takes from JSON, or `undefined`. */
const PRIMITIVES = new Map<unknown, (value: unknown) => unknown>([
  [String, (value) => (typeof value === 'string' ? value : undefined)],
  [Number, (value) => (typeof value === 'number' ? value : undefined)],
  [Boolean, (value) => (typeof value === 'boolean' ? value : undefined)],
  // JSON.parse has already rounded a larger number.
  [BigInt, (value) => (Number.isSafeInteger(value) ? BigInt(value as number) : undefined)],
]);

function hasFromJson(type: object): type is { fromJSON(value: never): unknown } {
  return 'fromJSON' in type && typeof type.fromJSON === 'function';
}

/** Whether {@link bind} can make a `type` of a whole JSON document. */
export function isBindable(type: EntityType): boolean {
  if (isArrayType(type)) return PRIMITIVES.has(type.element) || isBindable(type.element);
  return type === Object || type === Array || isSchema(type) || hasFromJson(type);
}

/** Makes a `type` of parsed JSON. The result is a promise only if a schema or `fromJSON` gives one. */
export function bind(value: unknown, type: EntityType, path: Path = []): unknown {
  if (type === Object) return value;
  if (isSchema(type)) {
    const result = type['~standard'].validate(value);
    return isThenable(result) ? result.then((later) => accept(later, path)) : accept(result, path);
  }
  if (type === Array || isArrayType(type)) {
    if (!Array.isArray(value)) throw mismatch([{ message: `Expected an array, found ${kindOf(value)}`, path }]);
    return isArrayType(type) ? bindElements(value, type.element, path) : value;
  }
  if (hasFromJson(type)) {
    const refuse = (cause: unknown): never => {
      throw isClassified(cause) ? cause : mismatch([{ message: messageOf(cause).slice(0, MAX_QUOTED), path }], cause);
    };
    try {
      const result = type.fromJSON(value as never);
      return isThenable(result) ? result.then(undefined, refuse) : result;
    } catch (cause) {
      return refuse(cause);
    }
  }
  const take = PRIMITIVES.get(type);
  // Another reader has delegated here, and makes its own type of the value.
  if (take === undefined) return value;
  const primitive = take(value);
  if (primitive !== undefined) return primitive;
  const wanted = type === BigInt ? 'an integer below 2^53' : `a ${typeName(type).toLowerCase()}`;
  throw mismatch([{ message: `Expected ${wanted}, found ${kindOf(value)}`, path }]);
}

function bindElements(values: unknown[], type: EntityType, path: Path): unknown {
  const bound: unknown[] = [];
  while (bound.length < values.length) {
    const element = bind(values[bound.length], type, [...path, bound.length]);
    if (isThenable(element)) return finishElements(values, type, path, bound, element);
    bound.push(element);
  }
  return bound;
}

/** One element at a time, so that no failure is left without a listener. */
async function finishElements(
  values: unknown[],
  type: EntityType,
  path: Path,
  bound: unknown[],
  next: PromiseLike<unknown>,
): Promise<unknown[]> {
  bound.push(await next);
  while (bound.length < values.length) bound.push(await bind(values[bound.length], type, [...path, bound.length]));
  return bound;
}

function accept(result: SchemaResult<unknown>, base: Path): unknown {
  if (!result.issues) return result.value;
  const issues = result.issues.slice(0, MAX_ISSUES).map(({ message, path = [] }) => {
    const keys = Array.from(path, (step) => (typeof step === 'object' ? step.key : step));
    const steps = keys.map((key) => (typeof key === 'number' ? key : String(key).slice(0, MAX_QUOTED)));
    return { message: message.slice(0, MAX_QUOTED), path: [...base, ...steps] };
  });
  throw mismatch(issues);
}

function mismatch(issues: readonly Issue[], cause?: unknown): ProcessingError {
  const [first] = issues;
  const where = first?.path.length ? ` at ${first.path.join('.')}` : '';
  const what = `${where}: ${first?.message ?? 'refused'}`.slice(0, MAX_QUOTED);
  const message = `The JSON does not fit its type${what}${issues.length > 1 ? ' (see issues for more)' : ''}`;
  return new ProcessingError('ERR_ENTITY_MALFORMED', message, cause === undefined ? { issues } : { issues, cause });
}

function kindOf(value: unknown): string {
  if (value === null) return 'null';
  return Array.isArray(value) ? 'an array' : typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
