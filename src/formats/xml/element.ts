import { excerpt } from '../../base/errors.ts';
import { attributeKey, createRecord, XML_NAMESPACE, type Declarations, type Scope } from './namespaces.ts';
import { serializeXml } from './serializer.ts';
import { TextBuilder } from './text-builder.ts';
import { walk } from './walk.ts';

/** What an {@link XmlElement} is made of, beside its name. */
export interface XmlElementInit {
  /** The element's namespace. The default is none, whatever its parent has. */
  namespace?: string | undefined;
  /** Values by local name, or by `{namespace}name`. One that is `undefined` is left out. */
  attributes?: Readonly<Record<string, string | undefined>> | undefined;
  /** Elements and text, in order. One that is `undefined` is left out. */
  children?: Iterable<XmlElement | string | undefined> | undefined;
  /** Short for `children: [text]`. */
  text?: string | undefined;
  /**
   * Namespaces to declare here, by prefix. Names get the declarations that they need without this: it is for choosing
   * their prefixes, and for values such as `xsi:type="p:Order"`.
   */
  prefixes?: Readonly<Record<string, string>> | undefined;
}

/** A start tag with its names resolved. @internal */
export interface StartTag {
  readonly name: string;
  readonly namespace: string;
  readonly prefix: string;
  readonly attributes: Record<string, string> | undefined;
  readonly declared: Declarations | undefined;
  readonly inherited: Scope | undefined;
}

// Shared, so that an element pays only for what it has.
const NO_ATTRIBUTES = Object.freeze(createRecord());
const NO_CHILDREN = Object.freeze([]);

/**
 * A read-only XML element. Every value is a string, and white space is kept. Comments and processing instructions
 * are not.
 *
 * @example
 * ```ts
 * const order = new XmlElement('order', {
 *   attributes: { id: '007' },
 *   children: [new XmlElement('item', { text: 'Tea & milk' })],
 * });
 * order.element('item')?.text; // 'Tea & milk'
 * order.toString(); // '<order id="007"><item>Tea &amp; milk</item></order>'
 * ```
 */
export class XmlElement {
  /** The local name, without a prefix. */
  readonly name: string;
  /** The namespace, or `''` for none. */
  readonly namespace: string = '';
  /**
   * Values by local name, or by `{namespace}name` for an attribute in a namespace. The record has no prototype, and
   * namespace declarations are not in it.
   */
  readonly attributes: Readonly<Record<string, string>> = NO_ATTRIBUTES;
  /** Elements and text, in order. No string is empty, and no two are adjacent. */
  readonly children: readonly (XmlElement | string)[] = NO_CHILDREN;

  // How the names were spelt is private, so that it has no part in a deep comparison.
  #prefix: string | undefined;
  #declared: Declarations | undefined;
  #inherited: Scope | undefined;

  /** Makes an element with the local name `name`. Whether XML can carry its names and text is checked on writing. */
  constructor(name: string, init?: XmlElementInit) {
    this.name = expectString(name, 'The name of an element');
    if (init === undefined) return;
    if (typeof init !== 'object' || init === null || Array.isArray(init) || init instanceof XmlElement) {
      throw new TypeError('The second argument of XmlElement must be options, such as { text } or { children }.');
    }
    const { namespace = '', attributes, children, text, prefixes } = init;
    if (text !== undefined && children !== undefined) {
      throw new TypeError('An element takes text or children, not both. Put the text among the children.');
    }
    this.namespace = expectString(namespace, 'The namespace');
    if (attributes !== undefined) this.attributes = copyRecord(attributes, 'attributes');
    if (children !== undefined) this.children = copyChildren(children);
    if (text !== undefined) this.children = copyChildren([expectString(text, 'The text')]);
    if (prefixes !== undefined) this.#declared = copyRecord(prefixes, 'prefixes');
  }

  /** Makes an element of parsed parts, which it adopts unchecked. @internal */
  static adopt(tag: StartTag, children: (XmlElement | string)[] | undefined): XmlElement {
    const element = new XmlElement(tag.name);
    const fields: { -readonly [K in keyof XmlElement]: XmlElement[K] } = element;
    fields.namespace = tag.namespace;
    if (tag.attributes !== undefined) fields.attributes = Object.freeze(tag.attributes);
    if (children !== undefined) fields.children = Object.freeze(children);
    element.#prefix = tag.prefix;
    element.#declared = tag.declared;
    element.#inherited = tag.inherited;
    return element;
  }

  /** The prefix that a parsed element had, and the declarations on it and above it. @internal */
  get spelling(): { prefix: string | undefined; declared: Declarations | undefined; inherited: Scope | undefined } {
    return { prefix: this.#prefix, declared: this.#declared, inherited: this.#inherited };
  }

  /** All the text within the element and its descendants, in order. */
  get text(): string {
    const first = this.children[0] ?? '';
    if (this.children.length <= 1 && typeof first === 'string') return first;
    const text = new TextBuilder();
    walk(this, { text: (piece) => text.add(piece) });
    return text.take();
  }

  /** The value of an attribute. One that was written without a prefix is in no namespace, which is the default. */
  attribute(name: string, namespace = ''): string | undefined {
    return this.attributes[attributeKey(name, namespace)];
  }

  /** The first child element with this local name, in `namespace` or else in any. With no name, the first of all. */
  element(name?: string, namespace?: string): XmlElement | undefined {
    return this.children.find((child) => matches(child, name, namespace));
  }

  /** The child elements with this local name, in `namespace` or else in any. With no name, all of them. */
  elements(name?: string, namespace?: string): XmlElement[] {
    return this.children.filter((child) => matches(child, name, namespace));
  }

  /**
   * The namespace that `prefix` stands for where this element was parsed, or in its own `prefixes`, for reading
   * values such as `xsi:type="p:Order"`. The prefix `''` gives the default namespace, which is `''` if there is none.
   */
  resolvePrefix(prefix: string): string | undefined {
    let namespace = this.#declared?.[prefix];
    for (let scope = this.#inherited; scope && namespace === undefined; scope = scope.outer) {
      namespace = scope.declared[prefix];
    }
    return namespace ?? (prefix === 'xml' ? XML_NAMESPACE : prefix === '' ? '' : undefined);
  }

  /**
   * The element as XML, with no XML declaration.
   *
   * @throws TypeError for a name or a character that XML cannot carry.
   */
  toString(): string {
    return serializeXml(this);
  }
}

function matches(child: XmlElement | string, name?: string, namespace?: string): child is XmlElement {
  return (
    typeof child !== 'string' &&
    (name === undefined || child.name === name) &&
    (namespace === undefined || child.namespace === namespace)
  );
}

function expectString(value: unknown, what: string): string {
  if (typeof value === 'string') return value;
  throw new TypeError(`${what} must be a string, not ${value === null ? 'null' : typeof value}.`);
}

function copyRecord(source: object, option: string): Readonly<Record<string, string>> {
  if (typeof source !== 'object' || source === null || Symbol.iterator in source) {
    throw new TypeError(`The ${option} of an element must be a plain object of strings.`);
  }
  const record = createRecord();
  for (const [key, value] of Object.entries(source)) {
    if (value === undefined) continue;
    record[key] = typeof value === 'string' ? value : expectString(value, `${option}[${excerpt(key)}]`);
  }
  return Object.freeze(record);
}

function copyChildren(source: Iterable<unknown>): readonly (XmlElement | string)[] {
  if (typeof source?.[Symbol.iterator] !== 'function') {
    throw new TypeError('The children of an element must be an array or another iterable.');
  }
  const children: (XmlElement | string)[] = [];
  for (const child of source) {
    if (child instanceof XmlElement) children.push(child);
    else if (child !== undefined && child !== '') {
      const text = expectString(child, 'A child that is no XmlElement');
      const last = children.at(-1);
      if (typeof last === 'string') children[children.length - 1] = last + text;
      else children.push(text);
    }
  }
  return Object.freeze(children);
}
