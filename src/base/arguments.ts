import { inspect, type InspectOptions } from 'node:util';
import { warnOfUnknownOptions } from './option-names.ts';

/** A short rendering of a wrong argument, for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: -1, maxStringLength: 60, breakLength: Infinity });
}

/** Returns `value` if it is a whole number of at least `min`, and throws otherwise. */
export function checkCount(name: string, value: unknown, min = 0): number {
  if (typeof value !== 'number') throw new TypeError(`${name} must be a number, not ${show(value)}.`);
  if (!Number.isSafeInteger(value) || value < min) {
    throw new RangeError(`${name} must be a whole number of at least ${min}, not ${value}.`);
  }
  return value;
}

/** Like {@link checkCount}, but `Infinity` stands for no limit. */
export function checkLimit(name: string, value: unknown, min = 0): number {
  return value === Infinity ? value : checkCount(name, value, min);
}

/** Returns `value` if it is of the given type, and throws otherwise. */
export function checkType<T>(name: string, value: T, type: 'boolean' | 'string' | 'function'): T {
  if (typeof value !== type) throw new TypeError(`${name} must be a ${type}, not ${show(value)}.`);
  return value;
}

/** Returns `path` if it can name a unix socket or a named pipe, and throws otherwise. */
export function checkSocketPath(path: unknown): string {
  // Node would take a number in a string for a port, and an empty string for no path.
  if (typeof path === 'string' && Number.isNaN(Number(path))) return path;
  throw new TypeError(`socketPath must be the path of a unix socket or a named pipe, not ${show(path)}.`);
}

/**
 * Returns `options` if it is an object, and warns of a name in it that the package does not know. Anything else would
 * pass for an object in which nothing is set.
 */
export function checkOptions<T>(options: T): T {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`options must be an object, not ${show(options)}.`);
  }
  warnOfUnknownOptions(options);
  return options;
}

/** How `console.log` shows an object that has internals: as its class and what its `toJSON` gives. */
export function showPublic(object: { toJSON(): unknown }, depth: number | null, options: InspectOptions): string {
  const { name } = object.constructor;
  return (depth ?? 0) < 0 ? `[${name}]` : `${name} ${inspect(object.toJSON(), { ...options, depth })}`;
}
