import {
  endAt,
  isFieldText,
  isToken,
  MAX_LIST_ENTRIES,
  parseParameters,
  quote,
  splitList,
  trimBlanks,
} from './list.ts';
import { cached } from './parse-cache.ts';
import { refusal } from './refusal.ts';

// Object.freeze does not reach the entries of a Map, so the methods that change them are hidden behind these.
const READ_ONLY: PropertyDescriptorMap = Object.fromEntries(
  ['set', 'delete', 'clear', 'getOrInsert', 'getOrInsertComputed'].map((method) => [method, { value: refuseChange }]),
);
const NO_PARAMETERS = lock(new Map());

/**
 * A media type such as `text/plain; charset=utf-8`, or a range of them such as `text/*`. It is immutable.
 *
 * @example
 * ```ts
 * const mediaType = MediaType.parse('Application/Problem+JSON; charset="UTF-8"');
 * mediaType?.essence; // 'application/problem+json'
 * mediaType?.charset; // 'utf-8'
 * ```
 */
export class MediaType {
  static readonly #parse = cached((text) => MediaType.#extract(text));

  /** What stands before the slash, in lower case. */
  readonly type: string;
  /** What stands after the slash, in lower case. */
  readonly subtype: string;
  /** `type/subtype`, without the parameters. */
  readonly essence: string;
  /** The structured syntax of the subtype: `json` for `application/problem+json`. */
  readonly suffix: string | undefined;
  /** The parameters by their lower-case names, with the values in the case in which they were sent. */
  readonly parameters: ReadonlyMap<string, string>;
  /** The `charset` parameter, in lower case. */
  readonly charset: string | undefined;
  /**
   * 0 for any type, 1 for any subtype, 2 for any subtype with a suffix, 3 for a concrete type.
   * @internal
   */
  readonly specificity: number;
  readonly #text: string;

  private constructor(type: string, subtype: string, parameters: Map<string, string>) {
    const plus = subtype.lastIndexOf('+');
    this.type = type;
    this.subtype = subtype;
    this.essence = `${type}/${subtype}`;
    this.suffix = plus > 0 && plus < subtype.length - 1 ? subtype.slice(plus + 1) : undefined;
    this.parameters = parameters.size === 0 ? NO_PARAMETERS : lock(parameters);
    this.charset = parameters.get('charset')?.toLowerCase();
    if (subtype === '*') this.specificity = type === '*' ? 0 : 1;
    else this.specificity = this.suffix !== undefined && subtype === `*+${this.suffix}` ? 2 : 3;

    const parts = [this.essence];
    for (const [name, value] of parameters) parts.push(`${name}=${isToken(value) ? value : quote(value)}`);
    this.#text = parts.join('; ');
    Object.freeze(this);
  }

  /**
   * Reads the value of a `Content-Type` header, or gives `undefined` if it holds no media type. Parameters that
   * cannot be read are left out, and of two with one name the first counts. Of a header that was sent twice the last
   * type counts, as in a browser.
   */
  static parse(text: string): MediaType | undefined {
    return typeof text === 'string' ? (MediaType.#parse(text) ?? undefined) : undefined;
  }

  /**
   * Takes an argument that has to be a media type.
   * @internal
   */
  static from(value: string | MediaType): MediaType {
    if (value instanceof MediaType) return value;
    const mediaType = isFieldText(value) ? MediaType.parse(value) : undefined;
    if (mediaType === undefined) throw refusal('A media type', 'of the form "type/subtype; name=value"', value);
    return mediaType;
  }

  /**
   * This type with the parameter set, or without it if `value` is `undefined`.
   *
   * @throws TypeError if a header cannot carry the name or the value.
   */
  withParameter(name: string, value: string | undefined): MediaType {
    if (!isToken(name)) throw refusal('The name of a parameter', 'a token', name);
    const key = name.toLowerCase();
    if (this.parameters.get(key) === value) return this;

    const parameters = new Map(this.parameters);
    if (value === undefined) parameters.delete(key);
    else if (!isFieldText(value)) throw refusal('The value of a parameter', 'Latin-1 text without controls', value);
    else if (key === 'charset' && charsetLabel(value) !== value) throw refusal('A charset', 'a bare label', value);
    else parameters.set(key, value);
    if (parameters.size > MAX_LIST_ENTRIES) {
      throw refusal('The number of parameters', `${MAX_LIST_ENTRIES} at most`, parameters.size);
    }
    return new MediaType(this.type, this.subtype, parameters);
  }

  /**
   * Whether this type or range covers `other`, whatever their parameters. `text/*` covers `text/html`, and
   * `application/*+json` covers `application/problem+json` but not `application/json`.
   */
  includes(other: MediaType): boolean {
    if (this.type !== '*' && this.type !== other.type) return false;
    if (this.specificity < 2) return true;
    return this.specificity === 2 ? this.suffix === other.suffix : this.subtype === other.subtype;
  }

  /** The value for a header, in the form `text/plain; charset=utf-8`. */
  toString(): string {
    return this.#text;
  }

  /** @internal */
  toJSON(): string {
    return this.#text;
  }

  // "Extract a MIME type" of the Fetch standard, except that the range of all types counts where nothing else does.
  static #extract(text: string): MediaType | null {
    let last: MediaType | null = null;
    let charset: string | undefined;
    for (const entry of splitList(text)) {
      const next = MediaType.#parseEntry(entry, last?.essence, charset);
      if (next === null || (next.specificity === 0 && last !== null)) continue;
      if (next.essence !== last?.essence) charset = next.parameters.get('charset');
      last = next;
    }
    return last;
  }

  // An entry that repeats `essence` and names no charset inherits `charset`.
  static #parseEntry(entry: string, essence: string | undefined, charset: string | undefined): MediaType | null {
    const head = trimBlanks(entry.slice(0, endAt(';', entry)));
    const slash = endAt('/', head);
    const type = head.slice(0, slash);
    const subtype = head.slice(slash + 1);
    if (!isToken(type) || !isToken(subtype)) return null;

    const parameters = new Map<string, string>();
    for (const { name, value } of parseParameters(entry)) {
      const text = name === 'charset' && value !== undefined ? charsetLabel(value) : value;
      if (text !== undefined && !parameters.has(name)) parameters.set(name, text);
    }
    if (charset !== undefined && !parameters.has('charset') && head.toLowerCase() === essence) {
      parameters.set('charset', charset);
    }
    const mediaType = new MediaType(type.toLowerCase(), subtype.toLowerCase(), parameters);
    return type === '*' && mediaType.specificity === 3 ? null : mediaType;
  }
}

// No label of a charset has quotes or blanks at its ends, but senders put them there.
function charsetLabel(value: string): string | undefined {
  return trimBlanks(value, ' \t\'"') || undefined;
}

function lock(parameters: Map<string, string>): ReadonlyMap<string, string> {
  return Object.freeze(Object.defineProperties(parameters, READ_ONLY));
}

function refuseChange(): never {
  throw new TypeError('The parameters of a MediaType cannot be changed. Call withParameter() for a changed copy.');
}
