import assert from 'node:assert/strict';
import { test } from 'node:test';
import { XmlElement } from '../../../dist/formats/xml/element.js';
import { parseXml } from '../../support/parsers.js';
import { serializeXml } from '../../../dist/formats/xml/serializer.js';

const XML = 'http://www.w3.org/XML/1998/namespace';
const a = (init) => new XmlElement('a', init);
const body = parseXml(
  '<e xmlns="d" xmlns:p="u" xmlns:q="v" xmlns:s="w"><s:b t="p:T"><s:c> q:T</s:c></s:b></e>',
).element();

const WRITTEN = {
  'markup and CR in text are escaped': [a({ text: '<&]]>\r\n\t"🐎' }), '<a>&lt;&amp;]]&gt;&#13;\n\t"🐎</a>'],
  'white space and quotes in a value are escaped': [
    a({ attributes: { k: '\t\r\n"\'<&' } }),
    '<a k="&#9;&#13;&#10;&quot;\'&lt;&amp;"/>',
  ],
  'a namespace is declared where it changes': [
    a({ namespace: 'u', children: [a({ namespace: 'u' }), a(), a({ namespace: 'u' })] }),
    '<a xmlns="u"><a/><a xmlns=""/><a/></a>',
  ],
  'an attribute in a namespace gets a free prefix': [
    a({ namespace: 'u', attributes: { '{u}k': '' }, prefixes: { ns1: 'v' } }),
    '<a xmlns:ns1="v" xmlns="u" xmlns:ns2="u" ns2:k=""/>',
  ],
  'xml:lang needs no declaration': [a({ attributes: { [`{${XML}}lang`]: 'sv' } }), '<a xml:lang="sv"/>'],
  'chosen prefixes are used': [
    a({ prefixes: { p: 'u' }, children: [a({ namespace: 'u', attributes: { '{u}k': '' } })] }),
    '<a xmlns:p="u"><p:a p:k=""/></a>',
  ],
  'a chosen default namespace stands beside that of the element': [
    a({ namespace: 'u', prefixes: { '': 'v' } }),
    '<ns1:a xmlns="v" xmlns:ns1="u"/>',
  ],
  'a shadowed prefix is not used': [
    a({ prefixes: { p: 'u' }, children: [a({ prefixes: { p: 'v' }, attributes: { '{u}k': '' } })] }),
    '<a xmlns:p="u"><a xmlns:p="v" xmlns:ns1="u" ns1:k=""/></a>',
  ],
  'a part of a document keeps all that it inherited': [
    body,
    '<s:b xmlns="d" xmlns:p="u" xmlns:q="v" xmlns:s="w" t="p:T"><s:c> q:T</s:c></s:b>',
  ],
  'a part under a new parent keeps what its names and values use': [
    a({ children: [body] }),
    '<a><s:b xmlns="d" xmlns:p="u" xmlns:s="w" t="p:T"><s:c xmlns:q="v"> q:T</s:c></s:b></a>',
  ],
};
for (const [rule, [element, expected]] of Object.entries(WRITTEN)) {
  test(rule, () => {
    assert.equal(serializeXml(element), expected);
    assert.deepEqual(parseXml(expected), element);
  });
}

test('a parsed document keeps its prefixes and declarations', () => {
  const source = '<s:e xmlns:s="w" xmlns="w" xmlns:i="x" xmlns:p="u"><b i:type="p:T"><s:c xmlns:p="v"/></b></s:e>';
  assert.equal(serializeXml(parseXml(source)), source);
});

test('what XML cannot carry is a TypeError that names it', () => {
  for (const [element, message] of [
    [a({ text: 'x\0' }), /U\+0000, found in text of the element "a"/],
    [a({ text: '\udc00' }), /U\+DC00/],
    [a({ attributes: { k: '\ud83d' } }), /U\+D83D, found in an attribute/],
    [a({ namespace: '\uffff' }), /U\+FFFF/],
    [new XmlElement(''), /"" is not a valid XML element name/],
    [new XmlElement('a b'), /"a b"/],
    [new XmlElement('a\ud800'), /element name/],
    [new XmlElement('p:a'), /namespace option/],
    [a({ attributes: { 'xml:lang': '' } }), /"xml:lang".*\{namespace}name/],
    [a({ attributes: { '{}k': '' } }), /attribute name/],
    [a({ attributes: { '{u}1': '' } }), /"1"/],
    [a({ attributes: { xmlns: 'u' } }), /prefixes option/],
    [a({ attributes: { '{http://www.w3.org/2000/xmlns/}p': 'u' } }), /reserved/],
    [a({ prefixes: { 1: 'u' } }), /prefix name/],
    [a({ prefixes: { p: '' } }), /empty namespace/],
  ]) {
    assert.throws(() => serializeXml(element), { name: 'TypeError', message });
  }
});

test('a cycle of any length at any depth is a TypeError', () => {
  for (let length = 1; length <= 6; length++) {
    for (let start = 0; start < length; start++) {
      const chain = Array.from({ length }, () => a());
      chain.forEach((element, i) => (element.children = [a(), chain[i + 1] ?? chain[start]]));
      assert.throws(() => serializeXml(chain[0]), { name: 'TypeError', message: /"a" contains itself/ });
      assert.throws(() => chain[0].text, TypeError);
    }
  }
});

test('an element used twice is no cycle', () => {
  const leaf = a();
  assert.equal(serializeXml(a({ children: [leaf, a({ children: [leaf] })] })), '<a><a/><a><a/></a></a>');
});
