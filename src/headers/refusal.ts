import { excerpt } from '../base/errors.ts';

/** The error for a value that cannot be written into a header: "`subject` must be `rule`, not `value`." */
export function refusal(subject: string, rule: string, value: unknown): TypeError {
  return new TypeError(`${subject} must be ${rule}, not ${show(value)}.`);
}

function show(value: unknown): string {
  if (typeof value === 'string') return excerpt(value);
  if (value instanceof Date) return value.toUTCString();
  if (value === undefined || value === null || typeof value === 'number' || typeof value === 'boolean') {
    return String(value);
  }
  return `this ${Array.isArray(value) ? 'array' : typeof value}`;
}
