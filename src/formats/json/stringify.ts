// JSON.stringify, extended to a bigint and a JsonDocument. A value that holds neither takes the native way alone.
import { isBoxedPrimitive, isSymbolObject } from 'node:util/types';
import { XmlElement } from '../xml/element.ts';
import { JsonDocument } from './document.ts';

/** Whether the native attempt is running, and whether it has met a document. */
let attempt: 'none' | 'running' | 'spoiled' = 'none';
/** Made once, because a stack trace costs more than writing a small value. */
let interruption: Error | undefined;

/** Whether {@link stringify} keeps what is in `value`, a string or null aside. It makes `{}` of a Map or a promise. */
export function isJsonValue(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) {
    return Number.isFinite(value) || typeof value === 'boolean' || typeof value === 'bigint';
  }
  if (ArrayBuffer.isView(value) || value instanceof XmlElement) return false;
  if (Array.isArray(value) || 'toJSON' in value) return true;
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** As `JSON.stringify`, but a bigint is written as its digits and a document as its text. */
export function stringify(value: unknown): string | undefined {
  if (typeof value === 'bigint' || value instanceof JsonDocument) return String(value);
  const outer = attempt;
  attempt = 'running';
  try {
    try {
      const text = JSON.stringify(value);
      if (attempt === 'running') return text;
    } catch (error) {
      const metBigInt = error instanceof TypeError && error.message.includes('BigInt');
      if (attempt === 'running' && !metBigInt) throw error;
    }
    attempt = 'none';
    return write(value, '', []);
  } finally {
    attempt = outer;
  }
}

/** Ends the native attempt, if one is running. It could write a document only by way of its parsed value. */
export function interruptNativeAttempt(): void {
  if (attempt === 'none') return;
  attempt = 'spoiled';
  throw (interruption ??= new Error('A JsonDocument is written as its own text.'));
}

/** SerializeJSONProperty of ECMA-262, with the two additions. */
function write(value: unknown, key: string | number, ancestors: object[]): string | undefined {
  if (hasToJson(value) && !(value instanceof JsonDocument)) value = value.toJSON(String(key));
  if (typeof value === 'bigint' || value instanceof JsonDocument) return String(value);
  if (typeof value === 'function') return undefined;
  if (typeof value !== 'object' || value === null || isRawJson(value)) return JSON.stringify(value);
  if (value instanceof BigInt) return String(value);
  if (isBoxedPrimitive(value) && !isSymbolObject(value)) return JSON.stringify(value);

  if (ancestors.includes(value)) throw new TypeError('A value that contains itself cannot be written as JSON.');
  ancestors.push(value);
  const text = Array.isArray(value) ? writeArray(value, ancestors) : writeObject(value, ancestors);
  ancestors.pop();
  return text;
}

function writeArray(array: unknown[], ancestors: object[]): string {
  const elements: string[] = [];
  for (let index = 0; index < array.length; index++) elements.push(write(array[index], index, ancestors) ?? 'null');
  return `[${elements.join(',')}]`;
}

function writeObject(object: object, ancestors: object[]): string {
  const members: string[] = [];
  for (const name of Object.keys(object)) {
    const text = write((object as Record<string, unknown>)[name], name, ancestors);
    if (text !== undefined) members.push(`${JSON.stringify(name)}:${text}`);
  }
  return `{${members.join(',')}}`;
}

function hasToJson(value: unknown): value is { toJSON(key: string): unknown } {
  const mayHave = typeof value === 'object' || typeof value === 'function' || typeof value === 'bigint';
  return mayHave && typeof (value as { toJSON?: unknown } | null)?.toJSON === 'function';
}

/** Whether `value` was made by `JSON.rawJSON`, which Node has from version 21 on. */
function isRawJson(value: object): boolean {
  return (JSON as { isRawJSON?(value: object): boolean }).isRawJSON?.(value) === true;
}
