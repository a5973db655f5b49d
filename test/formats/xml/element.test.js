import assert from 'node:assert/strict';
import { test } from 'node:test';
import { XmlElement } from '../../../dist/formats/xml/element.js';
import { parseXml } from '../../support/parsers.js';

const root = parseXml('<r xmlns:p="u" k="1" p:k="2">0<a>1</a><p:a>2<c xmlns="v">3</c></p:a>4<b xmlns:p="w"/></r>');
const texts = (elements) => elements.map((element) => element.text);

test('text is all the text within, in order', () => {
  assert.deepEqual(texts([root, ...root.elements()]), ['01234', '1', '23', '']);
});

test('child elements are found by local name, in any namespace or in one', () => {
  assert.deepEqual(texts(root.elements('a')), ['1', '23']);
  assert.deepEqual(texts(root.elements('a', '')), ['1']);
  assert.deepEqual(texts([root.element(), root.element('a'), root.element('a', 'u')]), ['1', '1', '23']);
  assert.equal(root.element('c'), undefined);
});

test('an attribute is found by name and namespace, and nothing is inherited from Object', () => {
  assert.deepEqual([root.attribute('k'), root.attribute('k', 'u')], ['1', '2']);
  for (const element of [root, root.element('a')]) assert.equal(element.attribute('toString'), undefined);
});

test('a prefix resolves to its nearest declaration', () => {
  const c = root.element('a', 'u').element('c');
  assert.deepEqual([c.resolvePrefix('p'), c.resolvePrefix(''), c.resolvePrefix('valueOf')], ['u', 'v', undefined]);
  assert.deepEqual([root.element('b').resolvePrefix('p'), root.resolvePrefix('')], ['w', '']);
  assert.equal(root.resolvePrefix('xml'), 'http://www.w3.org/XML/1998/namespace');
});

test('the constructor merges text and leaves out what is undefined or empty', () => {
  const children = new Set(['1', undefined, '2', new XmlElement('b', { text: '' }), '']);
  assert.deepEqual(new XmlElement('a', { attributes: { k: undefined }, children }), parseXml('<a>12<b/></a>'));
});

test('the constructor copies what it is given', () => {
  const init = { attributes: { k: '1' }, children: ['x'] };
  const element = new XmlElement('a', init);
  init.attributes.k = '2';
  init.children.push('y');
  assert.equal(String(element), '<a k="1">x</a>');
});

test('attributes and children are read-only, whether parsed, constructed or empty', () => {
  for (const element of [root, new XmlElement('a'), new XmlElement('a', { ...root })]) {
    assert.throws(() => (element.attributes.k = 'x'), TypeError);
    assert.throws(() => element.children.push('x'), TypeError);
  }
});

test('a wrong argument is a TypeError that names it', () => {
  assert.throws(() => new XmlElement(), { name: 'TypeError', message: /name/ });
  for (const [init, message] of [
    ['text', /second argument/],
    [[], /second argument/],
    [root, /second argument/],
    [{ namespace: null }, /namespace must be a string, not null/],
    [{ text: 1 }, /text must be a string, not number/],
    [{ text: '', children: [] }, /not both/],
    [{ children: root }, /iterable/],
    [{ children: [1] }, /child/],
    [{ attributes: { id: 1 } }, /attributes\["id"]/],
    [{ attributes: new Map() }, /plain object/],
    [{ prefixes: 'p' }, /prefixes/],
  ]) {
    assert.throws(() => new XmlElement('a', init), { name: 'TypeError', message });
  }
});
