import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { XML_LIMITS } from '../../../dist/formats/xml/parser.js';
import { parseXml } from '../../support/parsers.js';

const nested = (depth, text = '') => '<a>'.repeat(depth) + text + '</a>'.repeat(depth);
const many = (count, make) => Array.from({ length: count }, (_, i) => make(i)).join('');
const tooLarge = (message) => ({ name: 'ProcessingError', code: 'ERR_ENTITY_TOO_LARGE', message });

for (const [limit, source] of [
  ['xmlDepth', '<a><b/><b><c/></b></a>'],
  ['xmlNodes', '<a>1<b/>2<b/>3</a>'],
  ['xmlNodes', '<a xmlns="u" k=""/>'],
  ['xmlAttributes', '<a k=""><b xmlns:p="u" p:k="" k=""/></a>'],
]) {
  test(`${source} fits an ${limit} of 3 and not of 2`, () => {
    assert.equal(parseXml(source, { [limit]: 3 }).name, 'a');
    assert.throws(() => parseXml(source, { [limit]: 2 }), tooLarge(new RegExp(`more than 2 .*limits\\.${limit}`)));
  });
}

test('a limit that is not given has its default', () => {
  assert.throws(() => parseXml(nested(XML_LIMITS.xmlDepth + 1), { xmlDepth: undefined }), tooLarge(/xmlDepth/));
  assert.throws(() => parseXml(`<a${many(XML_LIMITS.xmlAttributes + 1, (i) => ` k${i}=""`)}/>`), tooLarge(/xmlAttr/));
});

test('names and namespaces are at most 4096 characters', () => {
  for (const make of [(name) => `<${name}/>`, (name) => `<a ${name}=""/>`, (name) => `<a xmlns="${name}"/>`]) {
    assert.ok(parseXml(make('n'.repeat(4096))));
    assert.throws(() => parseXml(make('n'.repeat(4097))), tooLarge(/4096/));
  }
});

test('a long namespace counts for every attribute key that repeats it', () => {
  const source = (length) => `<a xmlns:p="${'u'.repeat(length)}"${many(10, (i) => ` p:k${i}=""`)}/>`;
  assert.ok(parseXml(source(80), { xmlNodes: 12 }));
  assert.throws(() => parseXml(source(4000), { xmlNodes: 100 }), tooLarge(/xmlNodes/));
});

test('no depth overflows the stack in parsing, text or writing', () => {
  const source = nested(30_000, 'x');
  const root = parseXml(source, { xmlDepth: Infinity });
  assert.equal(root.text, 'x');
  assert.equal(root.toString(), source);
});

test('a text of thousands of pieces is joined in order', () => {
  const source = many(3000, (i) => `${i}&amp;`);
  const root = parseXml(`<a k="${source}">${source}</a>`);
  assert.equal(root.text, source.replaceAll('&amp;', '&'));
  assert.equal(root.attributes.k, root.text);
});

for (const [rule, piece, count, outcome] of [
  ['500,000 elements with text are read', '<b>xy</b>', 500_000, '500000'],
  ['40 MB of tiny elements are refused', '<b/>', 10_000_000, 'ERR_ENTITY_TOO_LARGE'],
  ['40 MB of attributes and declarations are refused', '<b xmlns:p="u" k=""/>', 2_000_000, 'ERR_ENTITY_TOO_LARGE'],
  ['25 MB of references are read', 'a&lt;', 5_000_000, '1'],
]) {
  test(`${rule} in a heap of 256 MB`, async () => {
    const script = `
      import { parseXml } from '${new URL('../../support/parsers.js', import.meta.url)}';
      try {
        process.stdout.write(String(parseXml('<a>' + '${piece}'.repeat(${count}) + '</a>').children.length));
      } catch (error) {
        process.stdout.write(error.code);
      }`;
    const flags = ['--max-old-space-size=256', '--input-type=module', '--eval', script];
    assert.equal((await promisify(execFile)(process.execPath, flags)).stdout, outcome);
  });
}
