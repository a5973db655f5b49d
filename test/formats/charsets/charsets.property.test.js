import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeText } from '../../../dist/formats/charsets/decoding.js';
import { encodeText } from '../../../dist/formats/charsets/encoding.js';
import { decodeXml } from '../../support/parsers.js';
import { check, mutated } from '../../support/property.js';

const WRITTEN = ['utf-8', 'utf-16', 'utf-16le', 'utf-16be', 'ascii', 'latin1', 'cp1252', 'koi8-u', 'iso-8859-16'];
const READ = [...WRITTEN, 'windows-874', 'big5', 'euc-jp', 'euc-kr', 'shift_jis', 'gbk', 'iso-2022-jp', undefined];
const bytes = fc.uint8Array({ maxLength: 8 }).map((array) => Buffer.from(array));

function outcome(run) {
  try {
    return run();
  } catch (error) {
    assert.match(error.code, /^ERR_(ENTITY_MALFORMED|UNSUPPORTED_CHARSET)$/);
    return undefined;
  }
}

test('bytes are refused only where replacing them would show', () => {
  const property = fc.property(bytes, fc.constantFrom(...READ), (input, charset) => {
    const strict = outcome(() => decodeText(input, charset, 'error'));
    const lenient = outcome(() => decodeText(input, charset, 'replace'));
    if (strict !== lenient) assert.ok(strict === undefined && lenient.includes('\ufffd'));
  });
  check(property, 2000);
});

test('text that is written reads back equal', () => {
  const texts = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...'a\0éÿþ€ў\x81') }));
  const property = fc.property(texts, fc.constantFrom(...WRITTEN), (text, charset) => {
    fc.pre(!text.startsWith('\ufeff'));
    const written = outcome(() => encodeText(text, charset));
    if (written !== undefined) assert.equal(decodeText(written, charset, 'error'), text);
  });
  check(property, 1000);
});

test('a damaged XML declaration gives text or a documented error', () => {
  const sample = fc.constant('<?xml version="1.0" encoding="latin1"?><a>\xe9</a>');
  const property = fc.property(mutated(sample, ['"', "'", '>', '\0', 'utf-16', '\xff\xfe']), (text) => {
    assert.match(typeof outcome(() => decodeXml(Buffer.from(text, 'latin1'), undefined, 'error')), /string|undefined/);
  });
  check(property);
});
