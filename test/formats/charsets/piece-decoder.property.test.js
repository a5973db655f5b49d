import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeText } from '../../../dist/formats/charsets/decoding.js';
import { PieceDecoder } from '../../../dist/formats/charsets/piece-decoder.js';
import { check, splits } from '../../support/property.js';

const CHARSETS = [
  'utf-8',
  'utf-16le',
  'utf-16be',
  'latin1',
  'shift_jis',
  'euc-jp',
  'euc-kr',
  'big5',
  'gbk',
  'iso-2022-jp',
];
const SEQUENCES =
  'efbbbf fffe feff 00 41 30 c3a9 e282ac f09f9880 3dd8 00de d83d de00 8fb0a1 8e b0a1 938c 81308130 1b2442 1b2842';

const sequences = fc.constantFrom(...SEQUENCES.split(' ').map((hex) => Buffer.from(hex, 'hex')));
const bodies = fc.array(fc.oneof({ weight: 9, arbitrary: sequences }, fc.uint8Array({ maxLength: 2 })));

function outcomeOf(decode) {
  try {
    return decode();
  } catch ({ code }) {
    return { code };
  }
}

test('pieces give the text of the whole, wherever they are cut', () => {
  const modes = fc.constantFrom('error', 'replace');
  const methods = fc.constantFrom('toText', 'toUtf8');
  const property = fc.property(
    bodies,
    fc.constantFrom(...CHARSETS),
    modes,
    methods,
    splits(),
    (body, charset, mode, method, split) => {
      const bytes = Buffer.concat(body);
      const inPieces = () => {
        const decoder = new PieceDecoder(charset, mode);
        let [text, rest] = ['', Buffer.alloc(0)];
        for (const piece of split(bytes)) {
          rest = Buffer.concat([rest, piece]);
          text += decoder[method](rest, false);
          rest = rest.subarray(decoder.used);
        }
        return text + decoder[method](rest, true);
      };
      assert.deepEqual(
        outcomeOf(inPieces),
        outcomeOf(() => decodeText(bytes, charset, mode)),
      );
    },
  );
  return check(property, 2000);
});

test('long UTF-8 is decoded as short UTF-8 is', () =>
  check(
    fc.property(fc.string({ unit: 'binary', minLength: 1 }), (sample) => {
      const text = `a${sample.repeat(1100)}`;
      assert.equal(decodeText(Buffer.from(text), undefined, 'error'), text);
    }),
    50,
  ));

test('a broken sequence of gb18030 is replaced when it comes a byte at a time', () => {
  const decoder = new PieceDecoder('gb18030', 'replace');
  const bytes = Buffer.from('8130813041813081414141', 'hex');
  let text = '';
  for (let start = 0, end = 1; end <= bytes.length; start += decoder.used, end++) {
    text += decoder.toText(bytes.subarray(start, end), end === bytes.length);
  }
  assert.equal(text, decodeText(bytes, 'gb18030', 'replace'));
});
