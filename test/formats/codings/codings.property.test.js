import assert from 'node:assert/strict';
import { test } from 'node:test';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { EntityStream } from 'entity-stream';
import { decodeStream, parseCodings } from '../../../dist/formats/codings/codings.js';
import { decompress } from '../../../dist/formats/codings/decompressor.js';
import { check, mutated, splits } from '../../support/property.js';

const COMPRESSORS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: zlib.brotliCompressSync,
  ...(zlib.zstdCompressSync && { zstd: zlib.zstdCompressSync }),
};
const codings = fc.constantFrom(...Object.keys(COMPRESSORS));
const texts = fc.tuple(fc.string(), fc.nat(5)).map(([text, count]) => text.repeat(count));

async function outcome(pieces, coding) {
  let text = '';
  try {
    for await (const bytes of decompress(pieces, coding, Infinity)) text += bytes.toString('latin1');
    return { text };
  } catch (error) {
    assert.match(error.code, /^ERR_ENTITY_(MALFORMED|TRUNCATED)$/);
    return { code: error.code };
  }
}

test('any stack of codings reads back equal', async () => {
  const stacks = fc.array(codings, { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(texts, stacks, splits(), async (text, stack, split) => {
    const wire = EntityStream.from(split(stack.reduce((bytes, coding) => COMPRESSORS[coding](bytes), text)));
    assert.equal(String(await decodeStream(wire, parseCodings(stack.join(), 3), Infinity).readAll()), text);
  });
  await check(property, 100);
});

test('damaged data gives the same bytes or the same error wherever it is split', async () => {
  const damaged = codings.chain((coding) => {
    const samples = texts.map((text) => COMPRESSORS[coding](text).toString('latin1'));
    return fc.tuple(fc.constant(coding), mutated(samples, ['\0', '\xff', '\x1f\x8b', '\x28\xb5\x2f\xfd']));
  });
  const property = fc.asyncProperty(damaged, splits(), async ([coding, data], split) => {
    fc.pre(data !== '');
    const bytes = Buffer.from(data, 'latin1');
    assert.deepEqual(await outcome(split(bytes), coding), await outcome([bytes], coding));
  });
  await check(property, 300);
});
