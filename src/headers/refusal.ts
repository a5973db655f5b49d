const SHOWN_LENGTH = 40;

/** The error for a value that cannot be written into a header: "`subject` must be `rule`, not `value`." */
export function refusal(subject: string, rule: string, value: unknown): TypeError {
  return new TypeError(`${subject} must be ${rule}, not ${show(value)}.`);
}

// The value may be another party's and the message may reach a log, so it is cut short and kept to one line.
function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > SHOWN_LENGTH ? `${value.slice(0, SHOWN_LENGTH)}...` : value);
  }
  if (value instanceof Date) return value.toUTCString();
  if (value === undefined || value === null || typeof value === 'number' || typeof value === 'boolean') {
    return String(value);
  }
  return `this ${Array.isArray(value) ? 'array' : typeof value}`;
}
