import { excerpt, NoContentError, ProcessingError } from '../base/errors.ts';

/** The time that BigInt takes to parse grows faster than the text. This is room for 32,768 bits. */
const MAX_BIGINT_DIGITS = 10_000;

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const WHOLE = /^([+-]?)(\d+)(?:\.0*)?$/;
const INFINITY = /^[+-]?(?:inf|infinity|∞)$/i;
const NOT_A_NUMBER = /^[+-]?nan$/i;

function contentOf(text: string): string {
  const content = text.trim();
  if (content === '') throw new NoContentError();
  return content;
}

function malformed(content: string, fault: string, advice?: string): ProcessingError {
  return new ProcessingError('ERR_ENTITY_MALFORMED', `The entity ${excerpt(content)} ${fault}.`, { advice });
}

/** Whether `content` is an integer whose digits `value` neither holds nor prints. */
function losesDigits(content: string, value: number): boolean {
  const size = Math.abs(value);
  if (size <= Number.MAX_SAFE_INTEGER) return false;
  const digits = WHOLE.exec(content)?.[2]?.replace(/^0+/, '');
  return digits !== undefined && digits !== String(BigInt(size)) && digits !== String(size);
}

/** Parses a decimal number, an infinity or NaN, as common languages print them. */
export function parseNumber(text: string): number {
  const content = contentOf(text);
  if (!DECIMAL.test(content)) {
    if (INFINITY.test(content)) return content.startsWith('-') ? -Infinity : Infinity;
    if (NOT_A_NUMBER.test(content)) return NaN;
    throw malformed(content, 'is not a decimal number, such as 42, -1.5 or 1e10');
  }
  const value = Number(content);
  if (!Number.isFinite(value))
    throw malformed(content, 'is too large for a double-precision number', 'Read it as BigInt or String.');
  if (losesDigits(content, value))
    throw malformed(content, 'does not fit a double-precision number exactly', 'Read it as BigInt.');
  return value;
}

/** Parses `true` or `false` in any case, or `1` or `0`. */
export function parseBoolean(text: string): boolean {
  const content = contentOf(text);
  if (/^(?:true|1)$/i.test(content)) return true;
  if (/^(?:false|0)$/i.test(content)) return false;
  throw malformed(content, 'is not a boolean: true, false, 1 or 0');
}

/** Parses a decimal integer of at most 10,000 digits. A fraction of zeros, as in `5.0`, is allowed. */
export function parseBigInt(text: string): bigint {
  const content = contentOf(text);
  const [, sign, digits] = WHOLE.exec(content) ?? [];
  if (digits === undefined) throw malformed(content, 'is not a decimal integer, such as 42 or -7');
  if (digits.length > MAX_BIGINT_DIGITS) {
    const message = `The integer has more than ${MAX_BIGINT_DIGITS} digits.`;
    throw new ProcessingError('ERR_ENTITY_TOO_LARGE', message, { advice: 'Read it as String, not as BigInt.' });
  }
  return sign === '-' ? -BigInt(digits) : BigInt(digits);
}
