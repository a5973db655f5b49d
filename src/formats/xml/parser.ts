import { excerpt } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';
import { XmlElement, type StartTag } from './element.ts';
import { XmlFault } from './fault.ts';
import { attributeKey, bindingFault, createRecord, initialBindings, type Scope } from './namespaces.ts';
import { skipAside, skipMisc, skipProlog } from './prolog.ts';
import { MAX_NAME_LENGTH, Scanner } from './scanner.ts';
import { TextBuilder } from './text-builder.ts';

/** How much one XML document may hold. Past a limit it is refused with `ERR_ENTITY_TOO_LARGE`. */
export interface XmlLimits {
  /** How deep elements may nest, the root being 1. The default is 1,024. */
  xmlDepth: number;
  /** Elements, attributes and namespace declarations together; text is not counted. The default is 524,288. */
  xmlNodes: number;
  /** Attributes and namespace declarations on one element. The default is 10,000. */
  xmlAttributes: number;
}

/** The default limits. A node takes up to about 300 bytes, so the tree fits in a heap of 256 MB. */
export const XML_LIMITS: Readonly<XmlLimits> = Object.freeze({
  xmlDepth: 1024,
  xmlNodes: 524_288,
  xmlAttributes: 10_000,
});

const SLASH = 0x2f;
const GREATER_THAN = 0x3e;

/** An attribute's key holds a copy of its namespace, which the document spells once. So many characters are a node. */
const KEY_LENGTH_PER_NODE = 100;
const FEW_ATTRIBUTES = 32;

interface OpenElement extends StartTag {
  readonly qualifiedName: string;
  /** The declarations that its children inherit. */
  readonly scope: Scope | undefined;
  readonly bindingsMark: number;
  readonly firstChild: number;
}

/** What the attributes of a start tag have given. */
interface TagContent {
  readonly attributes?: Record<string, string> | undefined;
  readonly declared?: Record<string, string> | undefined;
}

const NO_ATTRIBUTES: TagContent = { attributes: undefined, declared: undefined };

interface PrefixedAttribute {
  readonly name: string;
  readonly value: string;
  readonly at: number;
}

/**
 * Parses XML 1.0 with namespaces. `text` is already decoded and has no byte-order mark.
 *
 * @throws ProcessingError `ERR_ENTITY_MALFORMED` or `ERR_ENTITY_TOO_LARGE`, with the line and column.
 */
export function* parseXml(text: string, limits?: Partial<XmlLimits>): Steps<XmlElement> {
  const parser = new Parser(text, {
    xmlDepth: limits?.xmlDepth ?? XML_LIMITS.xmlDepth,
    xmlNodes: limits?.xmlNodes ?? XML_LIMITS.xmlNodes,
    xmlAttributes: limits?.xmlAttributes ?? XML_LIMITS.xmlAttributes,
  });
  try {
    return yield* parser.document();
  } catch (fault) {
    throw fault instanceof XmlFault ? yield* fault.placedIn(text) : fault;
  }
}

class Parser {
  readonly #scanner: Scanner;
  readonly #limits: XmlLimits;
  readonly #text = new TextBuilder();
  readonly #bindings = initialBindings();
  readonly #open: OpenElement[] = [];
  /** The children of all open elements. Each takes its own when it closes, in an array with no spare room. */
  readonly #children: (XmlElement | string)[] = [];
  #nodes = 0;

  constructor(source: string, limits: XmlLimits) {
    this.#scanner = new Scanner(source);
    this.#limits = limits;
  }

  *document(): Steps<XmlElement> {
    const scanner = this.#scanner;
    yield* scanner.checkCharacters();
    yield* skipProlog(scanner);
    if (!scanner.accept('<')) throw scanner.unexpected('the root element');
    yield* this.#root();
    yield* skipMisc(scanner);
    if (!scanner.ended) throw scanner.unexpected('nothing after the root element');
    return this.#children[0] as XmlElement;
  }

  /** Takes a start tag and all up to the next, until the root is closed. */
  *#root(): Steps<void> {
    const scanner = this.#scanner;
    do {
      const start = scanner.at;
      const qualifiedName = scanner.name();
      if (this.#open.length >= this.#limits.xmlDepth) throw this.#pastLimit('xmlDepth', 'levels of elements');
      this.#count(1);
      const bindingsMark = this.#bindings.mark;
      const content = this.#isAtEndOfTag() ? NO_ATTRIBUTES : yield* this.#attributes();
      this.#startElement(qualifiedName, start, bindingsMark, content);

      while (this.#open.length > 0) {
        while (scanner.pausesInText(this.#text)) yield;
        if (scanner.ended) throw scanner.unexpected(`the end tag of ${excerpt(this.#open.at(-1)!.qualifiedName)}`);
        if (scanner.isAtAside()) {
          if (scanner.accept('<![CDATA[')) yield* scanner.cdata(this.#text);
          else if (!(yield* skipAside(scanner)))
            throw scanner.malformed('"<!" begins neither a comment nor a CDATA section');
          continue;
        }
        const text = this.#text.take();
        if (text !== '') this.#children.push(text);
        scanner.at++;
        if (!scanner.accept('/')) break;
        const element = this.#endTagName();
        while (scanner.pausesInBlanks()) yield;
        scanner.expect('>');
        this.#close(element);
      }
    } while (this.#open.length > 0);
  }

  *#attributes(): Steps<TagContent> {
    const scanner = this.#scanner;
    let attributes: Record<string, string> | undefined;
    let declared: Record<string, string> | undefined;
    // These wait for the end of the tag, since a prefix may be declared after its use.
    let prefixed: PrefixedAttribute[] | undefined;
    for (let count = 0; ; count++) {
      const previousEnd = scanner.at;
      while (scanner.pausesInBlanks()) yield;
      if (this.#isAtEndOfTag()) break;
      const { at } = scanner;
      if (at === previousEnd) throw scanner.unexpected('white space or the end of the tag');
      if (count >= this.#limits.xmlAttributes) throw this.#pastLimit('xmlAttributes', 'attributes on one element');
      this.#count(1);

      const name = scanner.name();
      while (scanner.pausesInBlanks()) yield;
      scanner.expect('=');
      while (scanner.pausesInBlanks()) yield;
      const quote = scanner.openQuote();
      while (scanner.pausesInValue(quote, this.#text)) yield;
      const value = this.#text.take();
      if (name === 'xmlns' || name.startsWith('xmlns:')) this.#declare((declared ??= createRecord()), name, value, at);
      else if (name.includes(':')) (prefixed ??= []).push({ name, value, at });
      else this.#put((attributes ??= createRecord()), name, value, name, at);
    }
    if (prefixed !== undefined) yield* this.#putPrefixed((attributes ??= createRecord()), prefixed);
    return { attributes, declared };
  }

  /** Takes the end of a start tag whose name stands at `start`. */
  #startElement(
    qualifiedName: string,
    start: number,
    bindingsMark: number,
    { attributes, declared }: TagContent,
  ): void {
    const scanner = this.#scanner;
    const depth = this.#open.length;
    const colon = qualifiedName.indexOf(':');
    const prefix = colon < 0 ? '' : qualifiedName.slice(0, colon);
    const inherited = depth > 0 ? this.#open[depth - 1]!.scope : undefined;
    const element: OpenElement = {
      name: colon < 0 ? qualifiedName : qualifiedName.slice(colon + 1),
      namespace: this.#resolve(prefix, start),
      prefix,
      attributes,
      declared,
      inherited,
      qualifiedName,
      scope: declared === undefined ? inherited : { declared, outer: inherited },
      bindingsMark,
      firstChild: this.#children.length,
    };
    if (scanner.accept('/')) this.#close(element);
    else this.#open.push(element);
    scanner.expect('>');
  }

  #isAtEndOfTag(): boolean {
    const next = this.#scanner.peek();
    return next === GREATER_THAN || next === SLASH;
  }

  #declare(declared: Record<string, string>, name: string, namespace: string, at: number): void {
    if (namespace.length > MAX_NAME_LENGTH) throw this.#scanner.tooLong('a namespace', at);
    const prefix = name.slice('xmlns:'.length);
    const fault = bindingFault(prefix, namespace);
    if (fault !== undefined) throw this.#scanner.malformed(fault, at);
    this.#put(declared, prefix, namespace, name, at);
    this.#bindings.set(prefix, namespace);
  }

  *#putPrefixed(attributes: Record<string, string>, prefixed: PrefixedAttribute[]): Steps<void> {
    for (const { name, value, at } of prefixed) {
      const colon = name.indexOf(':');
      const key = attributeKey(name.slice(colon + 1), this.#resolve(name.slice(0, colon), at));
      this.#count(Math.floor(key.length / KEY_LENGTH_PER_NODE));
      this.#put(attributes, key, value, name, at);
      if (prefixed.length > FEW_ATTRIBUTES) yield;
    }
  }

  #put(record: Record<string, string>, key: string, value: string, name: string, at: number): void {
    if (record[key] !== undefined) throw this.#scanner.malformed(`the attribute ${excerpt(name)} is repeated`, at);
    record[key] = value;
  }

  #resolve(prefix: string, at: number): string {
    const namespace = this.#bindings.get(prefix);
    if (namespace === undefined) throw this.#scanner.malformed(`the prefix ${excerpt(prefix)} is not declared`, at);
    return namespace;
  }

  /** Takes the name in an end tag, and gives the element that it ends. */
  #endTagName(): OpenElement {
    const scanner = this.#scanner;
    const start = scanner.at;
    const element = this.#open.pop()!;
    const name = scanner.name();
    if (name !== element.qualifiedName) {
      throw scanner.malformed(
        `expected the end tag of ${excerpt(element.qualifiedName)}, not of ${excerpt(name)}`,
        start,
      );
    }
    return element;
  }

  #close(element: OpenElement): void {
    const children = this.#children;
    const own = children.length > element.firstChild ? children.splice(element.firstChild) : undefined;
    children.push(XmlElement.adopt(element, own));
    this.#bindings.restore(element.bindingsMark);
  }

  #count(nodes: number): void {
    this.#nodes += nodes;
    if (this.#nodes > this.#limits.xmlNodes) throw this.#pastLimit('xmlNodes', 'elements and attributes');
  }

  #pastLimit(limit: keyof XmlLimits, what: string): Error {
    const excess = `it has more than ${this.#limits[limit]} ${what}`;
    return new XmlFault('too large', excess, this.#scanner.at, `Raise limits.${limit} to read it.`);
  }
}
