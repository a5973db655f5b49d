import { excerpt } from '../../base/errors.ts';

export const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';
const XMLNS_NAMESPACE = 'http://www.w3.org/2000/xmlns/';

/** The namespaces that one element declares, by prefix. The default namespace has the prefix `''`. */
export type Declarations = Readonly<Record<string, string>>;

/** The declarations of an element's ancestors, nearest first. */
export interface Scope {
  readonly declared: Declarations;
  readonly outer: Scope | undefined;
}

/** A record with no prototype, in a third of the memory that the hash table of `Object.create(null)` takes. */
export function createRecord(): Record<string, string> {
  return Object.setPrototypeOf({}, null) as Record<string, string>;
}

/** The key of an attribute in `XmlElement.attributes`. */
export function attributeKey(name: string, namespace: string): string {
  return namespace === '' ? name : `{${namespace}}${name}`;
}

/** Why `prefix` cannot stand for `namespace`, if it cannot. */
export function bindingFault(prefix: string, namespace: string): string | undefined {
  if (prefix === 'xmlns' || namespace === XMLNS_NAMESPACE) return 'the prefix "xmlns" and its namespace are reserved';
  if ((prefix === 'xml') !== (namespace === XML_NAMESPACE)) {
    return `the prefix "xml" and ${XML_NAMESPACE} belong to each other alone`;
  }
  if (prefix !== '' && namespace === '') return `the prefix ${excerpt(prefix)} cannot stand for an empty namespace`;
  return undefined;
}

/** A map whose changes can be undone, so that a lookup costs the same however many scopes are open. */
export class ScopedMap {
  readonly #values: Map<string, string | undefined>;
  readonly #undo: (string | undefined)[] = [];

  constructor(entries: Iterable<[string, string]>) {
    this.#values = new Map(entries);
  }

  /** The point that {@link restore} returns to. */
  get mark(): number {
    return this.#undo.length;
  }

  get(key: string): string | undefined {
    return this.#values.get(key);
  }

  set(key: string, value: string): void {
    this.#undo.push(this.#values.get(key), key);
    this.#values.set(key, value);
  }

  restore(mark: number): void {
    // No key is deleted: in V8, deleting and adding one key again and again takes time in the size of the map.
    while (this.#undo.length > mark) this.#values.set(this.#undo.pop()!, this.#undo.pop());
  }
}

/** The namespaces by prefix where a document begins. */
export function initialBindings(): ScopedMap {
  return new ScopedMap([
    ['', ''],
    ['xml', XML_NAMESPACE],
  ]);
}
