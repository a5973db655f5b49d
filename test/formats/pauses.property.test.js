// XML and forms pause after a fixed number of characters. A lead of blanks puts that place anywhere in a sample.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { serializeXml } from '../../dist/formats/xml/serializer.js';
import { parseForm, parseXml } from '../support/parsers.js';
import { check, mutated } from '../support/property.js';

const XML = `<!--c--><a  xmlns:p = 'u' p:b="x&amp;\r\n y😀" >te&#x41;xt\r\n]]&gt;<![CDATA[a\r\n]]]><?p i?><b  />tail</a  > `;
const FORM = 'name=a+b%C3%A9&&=&flag&%zz=%4&last=%E2%82%AC';

function outcomeOf(parse) {
  try {
    return parse();
  } catch ({ code, message }) {
    return { code, message };
  }
}

test('XML means the same wherever a step ends', () => {
  const texts = fc.oneof(fc.constant(XML), mutated(fc.constant(XML), [...'<>&"\r ]-']));
  const property = fc.property(texts, fc.constantFrom(4096, 32_768), fc.nat(XML.length), (text, step, offset) => {
    const after = (blanks) => outcomeOf(() => serializeXml(parseXml(`${' '.repeat(blanks)}\n${text}`)));
    assert.deepEqual(after(step - offset), after(0));
  });
  return check(property, 500);
});

test('a form means the same wherever a step ends', () => {
  const property = fc.property(mutated(fc.constant(FORM), [...'&=%+']), fc.nat(FORM.length), (text, offset) => {
    const after = (count) =>
      outcomeOf(() => [...parseForm(Buffer.from('&'.repeat(count) + text), 'utf-8', 'error', 6)]);
    assert.deepEqual(after(2048 - offset), after(1));
  });
  return check(property, 300);
});
