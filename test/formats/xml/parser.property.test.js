import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ProcessingError } from '../../../dist/base/errors.js';
import { XmlElement } from '../../../dist/formats/xml/element.js';
import { parseXml } from '../../support/parsers.js';
import { check, mutated } from '../../support/property.js';

const XML = 'http://www.w3.org/XML/1998/namespace';
const TOKENS = [...'<>/&;:="\' \t\r\n]é🐎', ']]>', '\r\n', '<!--', '-->', '<?', '?>', '<![CDATA[', '&#13;', '&amp;'];
const MARKUP = ['<b>', '</b>', '<p:b/>', ' xmlns=""', ' xmlns:p="v"', ' p:k=""', 'xml', '\0', '\ud800', '&#x'];
const DOCUMENTS = fc.constantFrom(
  '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE a PUBLIC "p" "s"><!-- c --><a k="1 &lt; 2">some text</a><?p d?>',
  '<p:a xmlns:p="u" xmlns="v" p:k="1" xml:lang="sv"><b xmlns:q="u" q:k="p:T"><p:c xmlns:p="w"/></b></p:a>',
  "<a>one &amp; two<b k='a value'>&#x1F40E; and more</b>\r\n<![CDATA[<raw> & ready]]> the rest of it</a>",
);

const character = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }).filter((c) => /[ -\ufffd]/.test(c));
const text = fc.string({ unit: fc.oneof(fc.constantFrom(...TOKENS), character), maxLength: 6 });
const name = fc.constantFrom('a', 'b', 'é-1', '𐀀', '__proto__', 'xml', 'ns1');
const uri = fc.constantFrom('u', 'v', '{w}', 'a b\n&"');
const key = fc.oneof(
  name,
  fc.tuple(fc.oneof(uri, fc.constant(XML)), name).map(([namespace, local]) => `{${namespace}}${local}`),
);
const parsedPart = DOCUMENTS.map((source) => parseXml(source)).chain((root) =>
  fc.constantFrom(root, ...root.elements()),
);
const { element } = fc.letrec((tie) => ({
  child: fc.oneof({ maxDepth: 3 }, text, parsedPart, tie('element')),
  element: fc
    .record({
      name,
      namespace: fc.oneof(fc.constantFrom('', XML), uri),
      attributes: fc.dictionary(key, text, { maxKeys: 3 }),
      prefixes: fc.dictionary(fc.constantFrom('', 'p', 'ns1', 'ns2', '__proto__'), uri, { maxKeys: 2 }),
      children: fc.array(tie('child'), { maxLength: 4 }),
    })
    .map((init) => new XmlElement(init.name, init)),
}));

test('a damaged document gives a documented error, or a tree that is written and read back equal', () => {
  const property = fc.property(mutated(DOCUMENTS, [...TOKENS, ...MARKUP]), (source) => {
    let root;
    try {
      root = parseXml(source, { xmlDepth: 3, xmlAttributes: 4 });
    } catch (error) {
      assert.ok(error instanceof ProcessingError, error);
      assert.match(error.code, /^ERR_ENTITY_(MALFORMED|TOO_LARGE)$/);
      assert.match(error.message, /line \d+, column \d+/);
      return;
    }
    for (const part of [root, ...root.elements()]) assert.deepEqual(parseXml(String(part)), part);
  });
  check(property, 2000);
});

test('a constructed tree reads back equal', () => {
  check(fc.property(element, (root) => assert.deepEqual(parseXml(String(root)), root)));
});

test('a document that is cut short is malformed', () => {
  const property = fc.property(element, fc.nat(), (root, at) => {
    const source = String(root);
    assert.throws(() => parseXml(source.slice(0, at % source.length)), { code: 'ERR_ENTITY_MALFORMED' });
  });
  check(property);
});

test('any string is either refused with a TypeError or read back equal', () => {
  const unit = fc.oneof(fc.nat(0x7f), fc.nat(0xffff)).map((code) => String.fromCharCode(code));
  const property = fc.property(fc.string({ unit, maxLength: 3 }), fc.nat(3), (string, place) => {
    const init = [{}, { text: string }, { attributes: { [string]: string } }, { namespace: string }][place];
    const root = new XmlElement(place === 0 ? string : 'a', init);
    let source;
    try {
      source = String(root);
    } catch (error) {
      assert.match(String(error), /^TypeError: .*XML/s);
      return;
    }
    assert.deepEqual(parseXml(source), root);
  });
  check(property, 1000);
});
