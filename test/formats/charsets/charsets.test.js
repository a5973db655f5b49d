import assert from 'node:assert/strict';
import { constants } from 'node:buffer';
import { test } from 'node:test';
import { decodeText } from '../../../dist/formats/charsets/decoding.js';
import { encodeText } from '../../../dist/formats/charsets/encoding.js';
import { isCharsetLabel, isUtf8Label } from '../../../dist/formats/charsets/label.js';
import { decodeXml } from '../../support/parsers.js';

const MALFORMED = { name: 'ProcessingError', code: 'ERR_ENTITY_MALFORMED' };
const UNSUPPORTED = { name: 'ProcessingError', code: 'ERR_UNSUPPORTED_CHARSET' };
const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');
const le = (text) => Buffer.from(text, 'utf16le');
const be = (text) => le(text).swap16();

for (const [charset, digits, text] of [
  [undefined, '', ''],
  [undefined, '61 0d 0a 00', 'a\r\n\0'],
  [undefined, 'c3a9 f09f908e efbfbd', 'é🐎\ufffd'],
  [undefined, 'efbc81', '！'],
  ['', 'c3a9', 'é'],
  [' "Utf8" ', 'c3a9', 'é'],
  ["'LATIN1'", 'e9', 'é'],
  ['utf-16', '6100 fdff', 'a\ufffd'],
  ['utf-16be', 'd83ddc0e', '🐎'],
  ['windows-1252', '80 93 81 ff', '€“\x81ÿ'],
  ['us-ascii', '80', '€'],
  ['iso-8859-2', '61', 'a'],
  ['iso-8859-16', '80 a4 aa fe ff', '\x80€Șțÿ'],
  ['x-user-defined', '61 80 ff', 'a\uf780\uf7ff'],
  ['koi8-u', 'ae be', 'ўЎ'],
  ['windows-1255', 'ca', '\u05ba'],
  ['macintosh', 'f0', '\uf8ff'],
  ['ibm866', '1a 1c 7f 80', '\x1a\x1c\x7fА'],
  ['shift_jis', '1a 7f 80 b1 955c 5c f040', '\x1a\x7f\x80ｱ表\\\ue000'],
  ['euc-jp', 'a4a2 8eb1 8fb0a1', 'あｱ丂'],
  ['iso-2022-jp', '1b2442 2422 1b2842 61', 'あa'],
  ['ks_c_5601-1987', 'b0a1 8141 8c63 c652 a2e6 a2e7', '가갂똠힣€®'],
  ['big5', 'a440 b35c a3c0 a3e0 a3e1 f9fe', '一許␀␡€￭'],
  ['gb2312', 'd6d0 80 a2e3 9439ca38', '中€€🐎'],
  ['gb18030', '8431a437', '\ufffd'],
]) {
  test(`${digits || 'nothing'} in ${charset} is ${JSON.stringify(text)}`, () => {
    const bytes = hex(digits);
    assert.equal(decodeText(bytes, charset, 'error'), text);
    assert.deepEqual(bytes, hex(digits));
  });
}

for (const [charset, digits, replaced] of [
  [undefined, '61 e9', 'a?'],
  [undefined, 'eda080', '???'],
  [undefined, 'efbbbf c0 80', '??'],
  ['utf-16le', '6100 62', 'a?'],
  ['utf-16be', 'd83d 0061', '?a'],
  ['windows-874', 'db ff', '??'],
  ['windows-1253', 'aa', '?'],
  ['shift_jis', '81 22 a0 81', '?"??'],
  ['euc-jp', '80 8ee0 8ff3a1 8fa1', '????'],
  ['euc-kr', '80 c9a1 c653', '???S'],
  ['big5', '80 ff 88a7', '???'],
  ['gbk', 'ff 61', '?a'],
  ['iso-2022-jp', 'e9', '?'],
]) {
  test(`${digits} in ${charset} is an error, or U+FFFD on request`, () => {
    assert.throws(() => decodeText(hex(digits), charset, 'error'), MALFORMED);
    assert.equal(decodeText(hex(digits), charset, 'replace'), replaced.replaceAll('?', '\ufffd'));
  });
}

test('EUC-KR has every Hangul syllable once', () => {
  const pairs = Array.from({ length: 0xc900 - 0x8100 }, (_, at) => [0x81 + (at >> 8), at & 0xff, 0x20]);
  const syllables = decodeText(Buffer.from(pairs.flat()), 'euc-kr', 'replace').match(/[가-힣]/g);
  assert.deepEqual([syllables.length, new Set(syllables).size], [11_172, 11_172]);
});

test('a byte-order mark wins over any charset, and only one is removed', () => {
  for (const encode of [Buffer.from, le, be]) {
    for (const charset of [undefined, 'utf-8', 'utf-16be', 'latin1', 'klingon']) {
      for (const text of ['', 'é', '\ufeffé']) {
        assert.equal(decodeText(encode(`\ufeff${text}`), charset, 'error'), text);
      }
    }
  }
});

test('UTF-32 is refused by its mark', () => {
  for (const digits of ['fffe0000 61000000', '0000feff 00000061']) {
    for (const decode of [decodeText, decodeXml]) {
      assert.throws(() => decode(hex(digits), 'utf-16', 'replace'), UNSUPPORTED);
    }
  }
});

test('a charset that cannot be decoded is refused, in few words', () => {
  for (const charset of ['klingon', 'utf-7', 'utf-32', 'replacement', 'iso-2022-kr', '__proto__', 'x'.repeat(9999)]) {
    assert.throws(() => decodeText(hex('61'), charset, 'replace'), { ...UNSUPPORTED, message: /^.{1,99}$/ });
    assert.equal(isCharsetLabel(charset), false);
    assert.equal(isUtf8Label(charset), false);
  }
});

test('labels are known in any spelling', () => {
  assert.ok([undefined, '', 'UTF-8', ' "utf8"', 'unicode-1-1-utf-8'].every(isUtf8Label));
  assert.ok(['utf-8', 'Latin1', 'ISO-8859-16', 'sjis'].every(isCharsetLabel));
  assert.equal(isUtf8Label('us-ascii'), false);
  assert.equal(isCharsetLabel(''), false);
});

test('more bytes than a string can hold are too large', () => {
  const bytes = Buffer.allocUnsafe(constants.MAX_STRING_LENGTH + 1);
  assert.throws(() => decodeText(bytes, undefined, 'error'), { code: 'ERR_ENTITY_TOO_LARGE' });
});

const declaring = (name) => `<?xml version = '1.0'\r\n encoding = "${name}"?><a>é</a>`;
const latin1 = (text) => Buffer.from(text, 'latin1');

for (const [rule, text, encode, charset] of [
  ['is UTF-8 by default', '<?xml version="1.0"?><a>é</a>', Buffer.from],
  ['is in its declared encoding', declaring('ISO-8859-1'), latin1],
  ['takes no other text for a declaration', '<?xml-model encoding="koi8-r"?><a encoding="koi8-r">é</a>', Buffer.from],
  ['has no declaration unless it starts with one', '<a>é</a>', Buffer.from],
  ['follows charset before its declaration', declaring('utf-16'), Buffer.from, 'utf-8'],
  ['follows a mark before its declaration', declaring('utf-16'), (text) => Buffer.from(`\ufeff${text}`)],
  ['follows a mark before charset', declaring('utf-16'), (text) => be(`\ufeff${text}`), 'latin1'],
  ['in UTF-16LE needs no mark', declaring('utf-16'), le],
  ['in UTF-16BE needs no mark', declaring('utf-16'), be],
  ['shows the byte order that charset leaves open', '<a>é</a>', be, 'utf-16'],
]) {
  test(`XML ${rule}`, () => assert.equal(decodeXml(encode(text), charset, 'error'), text));
}

test('XML that is not in its declared encoding, or declares an unknown one, is refused', () => {
  assert.throws(() => decodeXml(latin1(declaring('utf-8')), undefined, 'error'), MALFORMED);
  assert.throws(() => decodeXml(Buffer.from(declaring('UTF-16')), undefined, 'replace'), MALFORMED);
  assert.throws(() => decodeXml(Buffer.from(declaring('klingon')), undefined, 'error'), UNSUPPORTED);
});

for (const [charset, text, digits] of [
  [undefined, 'é\ud83d', 'c3a9 efbfbd'],
  ['UTF8', 'é', 'c3a9'],
  ['utf-16', 'a', 'fffe 6100'],
  ['UTF-16LE', 'a', '6100'],
  ['utf-16be', '🐎', 'd83ddc0e'],
  ['us-ascii', 'a', '61'],
  ['ISO-8859-1', 'aé', '61 e9'],
  ['cp1252', '€', '80'],
  ['iso-8859-15', '€', 'a4'],
  ['tis-620', 'ก', 'a1'],
  ['koi8-r', 'я─', 'd1 80'],
]) {
  test(`${JSON.stringify(text)} is written in ${charset} as ${digits}, in memory of its own`, () => {
    const bytes = encodeText(text, charset);
    assert.deepEqual(bytes, hex(digits));
    assert.equal(bytes.buffer.byteLength, bytes.length);
  });
}

for (const [charset, text] of [
  ['us-ascii', 'é'],
  ['iso-8859-1', '€'],
  ['iso-8859-1', '\x80'],
  ['iso-8859-9', '€'],
  ['tis-620', '\xa0'],
  ['windows-1252', '\x81'],
  ['windows-1252', '🐎'],
  ['windows-1253', '\ufffd'],
  ['koi8-u', 'ў'],
  ['latin1', 'ÿþab'],
  ['utf-16le', '\ufffea'],
  ['utf-16', '\ud83d'],
  ['shift_jis', 'a'],
  ['gbk', 'a'],
  ['klingon', 'a'],
]) {
  test(`${JSON.stringify(text)} is not written in ${charset}`, () => {
    assert.throws(() => encodeText(text, charset), UNSUPPORTED);
  });
}
