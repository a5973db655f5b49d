import { excerpt } from '../../base/errors.ts';
import { codePointName, endOfName, indexOfForbidden } from './characters.ts';
import type { XmlElement } from './element.ts';
import { bindingFault, initialBindings, ScopedMap, XML_NAMESPACE, type Declarations } from './namespaces.ts';
import { TextBuilder } from './text-builder.ts';
import { walk, type Visitor } from './walk.ts';

// A parser would turn a literal CR into LF, and in an attribute any of CR, LF and tab into a space.
const ESCAPED_IN_TEXT = /[&<>\r]/g;
const ESCAPED_IN_ATTRIBUTE = /[&<>"\t\n\r]/g;
const ESCAPES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#9;',
  '\n': '&#10;',
  '\r': '&#13;',
};

interface OpenElement {
  readonly qualifiedName: string;
  readonly namespacesMark: number;
  readonly prefixesMark: number;
  /** Whether it or an ancestor was constructed, so that a parsed child is not where it was parsed. */
  readonly constructed: boolean;
}

/**
 * Writes an element as XML that reads back equal, with no XML declaration.
 *
 * @throws TypeError for a name or a character that XML cannot carry, and for a cycle.
 */
export function serializeXml(root: XmlElement): string {
  const serializer = new Serializer();
  walk(root, serializer);
  return serializer.out.take();
}

class Serializer implements Visitor {
  readonly out = new TextBuilder();
  readonly #open: OpenElement[] = [];
  readonly #namespaces = initialBindings();
  /** The latest prefix of each namespace. It may since have been declared for another. */
  readonly #prefixes = new ScopedMap([[XML_NAMESPACE, 'xml']]);
  /** The declarations of the start tag that is being written. */
  readonly #declaring = new Map<string, string>();
  #invented = 0;

  enter(element: XmlElement): void {
    const { prefix, declared, inherited } = element.spelling;
    const parent = this.#open.at(-1);
    const namespacesMark = this.#namespaces.mark;
    const prefixesMark = this.#prefixes.mark;
    const constructed = prefix === undefined || parent?.constructed === true;

    if (declared) this.#declareAll(declared);
    if (parent === undefined) {
      for (let scope = inherited; scope; scope = scope.outer) this.#declareAll(scope.declared);
    } else if (parent.constructed && prefix !== undefined) this.#declareUsed(element);

    const qualifiedName = qualify(this.#elementPrefix(element.namespace, prefix), checkName(element.name, 'element'));
    const attributes = Object.entries(element.attributes).map(([key, value]) => [this.#attributeName(key), value]);
    this.#open.push({ qualifiedName, namespacesMark, prefixesMark, constructed });

    this.out.add(`<${qualifiedName}`);
    if (this.#declaring.size > 0) {
      for (const [prefix, namespace] of this.#declaring)
        this.#attribute(prefix ? `xmlns:${prefix}` : 'xmlns', namespace);
      this.#declaring.clear();
    }
    for (const [name, value] of attributes) this.#attribute(name!, value!);
    this.out.add(element.children.length > 0 ? '>' : '/>');
  }

  text(text: string): void {
    this.#escape(text, ESCAPED_IN_TEXT, 'text');
  }

  leave(element: XmlElement): void {
    const { qualifiedName, namespacesMark, prefixesMark } = this.#open.pop()!;
    if (element.children.length > 0) this.out.add(`</${qualifiedName}>`);
    this.#namespaces.restore(namespacesMark);
    this.#prefixes.restore(prefixesMark);
  }

  #declareAll(declared: Declarations): void {
    for (const prefix in declared) if (!this.#declaring.has(prefix)) this.#declare(prefix, declared[prefix]!);
  }

  /**
   * Gives a moved element the declarations that its values need if they are qualified names. Repeating all that it
   * inherited, on each of many such elements, would make the output quadratic.
   */
  #declareUsed(element: XmlElement): void {
    this.#bind('', element.resolvePrefix('')!);
    for (const value of [...Object.values(element.attributes), element.children[0]]) {
      if (typeof value !== 'string') continue;
      const name = value.trimStart();
      const end = endOfName(name, 0);
      const namespace = name[end] === ':' ? element.resolvePrefix(name.slice(0, end)) : undefined;
      if (namespace !== undefined) this.#bind(name.slice(0, end), namespace);
    }
  }

  #elementPrefix(namespace: string, parsed: string | undefined): string {
    if (namespace === '') return this.#bind('', '');
    if (parsed !== undefined) return this.#bind(parsed, namespace);
    if (this.#namespaces.get('') === namespace) return '';
    return this.#prefixOf(namespace) ?? this.#bind(this.#declaring.has('') ? this.#inventPrefix() : '', namespace);
  }

  #attributeName(key: string): string {
    const end = key.startsWith('{') ? key.lastIndexOf('}') : -1;
    if (end > 1) {
      const namespace = key.slice(1, end);
      const prefix = this.#prefixOf(namespace) ?? this.#bind(this.#inventPrefix(), namespace);
      return qualify(prefix, checkName(key.slice(end + 1), 'attribute'));
    }
    if (key === 'xmlns' || key.startsWith('xmlns:')) {
      throw new TypeError(
        `${excerpt(key)} cannot be an attribute. Use the namespace or prefixes option of XmlElement.`,
      );
    }
    return checkName(key, 'attribute');
  }

  #prefixOf(namespace: string): string | undefined {
    const prefix = this.#prefixes.get(namespace);
    return prefix !== undefined && this.#namespaces.get(prefix) === namespace ? prefix : undefined;
  }

  #inventPrefix(): string {
    let prefix;
    do prefix = `ns${++this.#invented}`;
    while (this.#namespaces.get(prefix) !== undefined);
    return prefix;
  }

  /** Declares `prefix` unless it stands for `namespace` already, and returns it. */
  #bind(prefix: string, namespace: string): string {
    if (this.#namespaces.get(prefix) !== namespace) this.#declare(prefix, namespace);
    return prefix;
  }

  #declare(prefix: string, namespace: string): void {
    const fault = bindingFault(prefix, namespace);
    if (fault !== undefined) throw new TypeError(`The namespace ${excerpt(namespace)} cannot be written: ${fault}.`);
    if (prefix !== '') this.#prefixes.set(namespace, checkName(prefix, 'prefix'));
    this.#namespaces.set(prefix, namespace);
    this.#declaring.set(prefix, namespace);
  }

  #attribute(name: string, value: string): void {
    this.out.add(` ${name}="`);
    this.#escape(value, ESCAPED_IN_ATTRIBUTE, 'an attribute');
    this.out.add('"');
  }

  #escape(text: string, escaped: RegExp, where: string): void {
    const forbidden = indexOfForbidden(text);
    if (forbidden >= 0) {
      throw new TypeError(
        `XML cannot carry the character ${codePointName(text, forbidden)}, found in ${where} of the element ` +
          `${excerpt(this.#open.at(-1)!.qualifiedName)}. Remove it, or encode the value, say as base64.`,
      );
    }
    let start = 0;
    for (escaped.lastIndex = 0; escaped.test(text); start = escaped.lastIndex) {
      const at = escaped.lastIndex - 1;
      this.out.add(text.slice(start, at));
      this.out.add(ESCAPES[text[at]!]!);
    }
    this.out.add(text.slice(start));
  }
}

function qualify(prefix: string, name: string): string {
  return prefix === '' ? name : `${prefix}:${name}`;
}

function checkName(name: string, kind: 'element' | 'attribute' | 'prefix'): string {
  if (name !== '' && endOfName(name, 0) === name.length && indexOfForbidden(name) < 0) return name;
  const instead = kind === 'element' ? 'the namespace option' : 'the key "{namespace}name"';
  const advice = kind !== 'prefix' && name.includes(':') ? ` In place of a prefix, use ${instead}.` : '';
  throw new TypeError(`${excerpt(name)} is not a valid XML ${kind} name.${advice}`);
}
