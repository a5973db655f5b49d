import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import zlib from 'node:zlib';
import { ChunkPool, EntityStream, ProcessingError, Response } from 'entity-stream';
import { decodeStream, parseCodings } from '../../../dist/formats/codings/codings.js';
import { decompress } from '../../../dist/formats/codings/decompressor.js';

const MALFORMED = { name: 'ProcessingError', code: 'ERR_ENTITY_MALFORMED' };
const TRUNCATED = { name: 'ProcessingError', code: 'ERR_ENTITY_TRUNCATED' };
const TOO_LARGE = { code: 'ERR_ENTITY_TOO_LARGE', message: /maxEntitySize/ };
const UNSUPPORTED = { code: 'ERR_UNSUPPORTED_ENCODING' };
const TEXT = 'ready, ready, ready, go';
const hasZstd = 'createZstdDecompress' in zlib;
const quickBrotli = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } };

const FORMATS = [
  ['gzip', 'gzip', zlib.gzipSync, zlib.createGzip],
  ['deflate', 'deflate', zlib.deflateSync, zlib.createDeflate],
  ['bare deflate', 'deflate', zlib.deflateRawSync, zlib.createDeflateRaw],
  ['br', 'br', (data) => zlib.brotliCompressSync(data, quickBrotli), zlib.createBrotliCompress],
  ...(hasZstd ? [['zstd', 'zstd', zlib.zstdCompressSync, zlib.createZstdCompress]] : []),
];

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');

/** Decodes `bytes`, which reach the decoder `size` at a time. */
async function decode(bytes, codings, { size = Infinity, limit = Infinity } = {}) {
  const pool = new ChunkPool({ debug: true });
  const wire = EntityStream.from(bytes, { pool });
  wire.read = wire.read.bind(wire, size);
  const stream = decodeStream(wire, codings, limit);
  try {
    return await stream.readAll();
  } finally {
    stream.close();
    assert.equal(pool.stats().inUse, 0);
  }
}

async function decodes(bytes, codings, expected) {
  for (const size of [1, 5, Infinity]) {
    const decoding = decode(bytes, codings, { size });
    if (typeof expected === 'string') assert.equal(String(await decoding), expected);
    else await assert.rejects(decoding, expected);
  }
}

test('codings are listed in order, without what is plainly none', () => {
  assert.equal(parseCodings(undefined, 3), parseCodings(undefined, 3));
  assert.deepEqual(parseCodings(undefined, 3), []);
  assert.deepEqual(parseCodings(' X-GZIP,,br\t, identity, deflate', 3), ['gzip', 'br', 'deflate']);
  assert.deepEqual(parseCodings('None, UTF-8, iso-8859-1, binary,', 0), []);
  assert.deepEqual(parseCodings(`${'identity,'.repeat(1000)}gzip`, 1), ['gzip']);
});

test('an unknown coding is refused', () => {
  for (const header of [
    'lzma',
    'gzip, compress',
    'gzip br',
    'aws-chunked',
    '__proto__',
    ...(hasZstd ? [] : ['zstd']),
  ]) {
    assert.throws(() => parseCodings(header, 3), UNSUPPORTED);
  }
});

test('a coding beyond the limit is refused by the name of the limit', () => {
  assert.throws(() => parseCodings('gzip,br,gzip', 2), { ...UNSUPPORTED, message: /limits\.codings/ });
});

for (const [name, coding, compress, createCompressor] of FORMATS) {
  const whole = compress(TEXT);

  test(`${name} is decoded, and an empty body is empty`, async () => {
    await decodes(whole, [coding], TEXT);
    await decodes(compress(''), [coding], '');
    await decodes('', [coding], '');
    const large = join(randomBytes(200_000), Buffer.alloc(400_000));
    assert.ok(large.equals(await decode(compress(large), [coding], { size: 30_000 })));
  });

  test(`${name} that is cut anywhere is truncated`, async () => {
    for (let end = 1; end < whole.length; end++) await decodes(whole.subarray(0, end), [coding], TRUNCATED);
  });

  test(`${name} that is followed by anything else, or is none, is malformed`, async () => {
    for (const rest of ['\n', '\0', '\0\0\0\0', 'rubbish']) await decodes(join(whole, rest), [coding], MALFORMED);
    await decodes(join(compress(Buffer.alloc(1 << 17)), '\0'), [coding], MALFORMED);
    await decodes(Buffer.alloc(20, 0xff), [coding], MALFORMED);
  });

  test(`${name} gives a flushed event before the body ends, and ends only with the wire`, async () => {
    const { stream: wire, writer } = EntityStream.create();
    const stream = decodeStream(wire, [coding], Infinity);
    const compressor = createCompressor().on('data', (bytes) => writer.write(bytes));
    compressor.write('first\n');
    compressor.flush();
    assert.equal(await stream.readLine(), 'first');
    compressor.end('last\n');
    assert.equal(await stream.readLine(), 'last');
    const error = new ProcessingError('ERR_UPSTREAM_TIMEOUT', 'The upstream stalled.');
    const end = stream.read();
    writer.fail(error);
    await assert.rejects(end, (thrown) => thrown === error);
  });

  test(`${name} may fill the limit, but not pass it`, async () => {
    assert.equal(String(await decode(whole, [coding], { limit: TEXT.length })), TEXT);
    await assert.rejects(decode(whole, [coding], { limit: TEXT.length - 1 }), TOO_LARGE);
  });

  test(`${name} is decoded no faster than it is read`, async () => {
    const bomb = compress(Buffer.alloc(8 << 20));
    const stream = decodeStream(EntityStream.from(bomb), [coding], Infinity);
    await stream.peek(1);
    // In the time that another decoder takes for all of it, this one would be done too.
    await decode(bomb, [coding]);
    assert.ok(stream.available() <= 256 << 10);
    assert.equal(await stream.skip(Infinity), 8 << 20);
  });

  if (coding !== 'gzip' && coding !== 'zstd') continue;
  test(`${name} may come in several parts, each of which must be whole`, async () => {
    await decodes(join(whole, compress(''), whole), [coding], TEXT + TEXT);
    await decodes(join(whole, whole.subarray(0, 1)), [coding], TRUNCATED);
    await decodes(join(whole, '\0', whole), [coding], MALFORMED);
  });
}

test('zstd frames may be skippable or have a checksum, but no window over 8 MiB', { skip: !hasZstd }, async () => {
  const checked = zlib.zstdCompressSync(TEXT, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } });
  await decodes(join(hex('502a4d18 02000000 ffff'), checked, hex('5f2a4d18 00000000')), ['zstd'], TEXT);
  await decodes(checked.subarray(0, -1), ['zstd'], TRUNCATED);
  await decodes(hex('28b52ffd 00 68 1b0000 61'), ['zstd'], 'aaa');
  await decodes(hex('28b52ffd 00 70 1b0000 61'), ['zstd'], MALFORMED);
});

test('a zstd header is judged alike wherever it is split', { skip: !hasZstd }, async () => {
  await decodes(hex('28b52ffd 40 70 0000 030800 61'), ['zstd'], MALFORMED);
  const bytes = hex('28b52ffd 20 28b52ffd 20 00 010000');
  const pieces = [bytes.subarray(0, 5), bytes.subarray(5)];
  await assert.rejects(decompress(pieces, 'zstd', Infinity).next(), MALFORMED);
});

test('the limit bounds the number of zstd frames', { skip: !hasZstd }, async () => {
  const frames = Buffer.concat(Array(1025).fill(zlib.zstdCompressSync('')));
  await assert.rejects(decode(frames, ['zstd'], { limit: 1 << 20 }), TOO_LARGE);
  assert.equal((await decode(frames, ['zstd'], { limit: 2 << 20 })).length, 0);
});

test('a wrong checksum is malformed', async () => {
  const bytes = zlib.gzipSync(TEXT);
  bytes[bytes.length - 5] ^= 1;
  await decodes(bytes, ['gzip'], MALFORMED);
});

test('stacked codings are undone last first, and each is checked', async () => {
  const inner = zlib.gzipSync(TEXT);
  await decodes(zlib.brotliCompressSync(inner), ['gzip', 'br'], TEXT);
  await decodes(zlib.brotliCompressSync(inner.subarray(0, -1)), ['gzip', 'br'], TRUNCATED);
});

test('the limit holds between stages', async () => {
  const emptyMembers = Buffer.concat(Array(100).fill(zlib.gzipSync('')));
  await assert.rejects(decode(zlib.gzipSync(emptyMembers), ['gzip', 'gzip'], { limit: 1000 }), TOO_LARGE);
});

for (const [when, prepare] of [
  ['before the first read', () => {}],
  ['while it decodes', (stream) => stream.peek(1)],
  ['while it waits for the wire', (stream) => stream.skip(1 << 20)],
]) {
  test(`closing ${when} closes the wire and returns its memory`, async () => {
    const pool = new ChunkPool({ debug: true });
    const { stream: wire, writer } = EntityStream.create({ pool });
    writer.commit(zlib.gzipSync(Buffer.alloc(1 << 20)).copy(writer.reserve(4096)));
    const stream = decodeStream(wire, ['gzip'], Infinity);
    assert.equal(stream.channel.buffer.pool, pool);
    await prepare(stream);
    const waiting = stream.readAll();
    stream.close();
    await assert.rejects(waiting, { code: 'ERR_ENTITY_CLOSED' });
    assert.deepEqual([wire.state, pool.stats().inUse], ['closed', 0]);
  });
}

test('a fault closes a wire that has not ended', async () => {
  const { stream: wire, writer } = EntityStream.create();
  writer.write('plain text');
  await assert.rejects(decodeStream(wire, ['gzip'], Infinity).read(), MALFORMED);
  assert.equal(wire.state, 'closed');
});

/** What a stream of `bytes` gives before it fails, and the code that it fails with. */
async function beforeFault(bytes, coding, options) {
  const stream = await Response.from(bytes, { headers: { 'content-encoding': coding }, ...options }).readEntity(
    EntityStream,
  );
  const pieces = [];
  const error = await stream.forEachChunk((view) => void pieces.push(Buffer.from(view))).catch((fault) => fault);
  return { output: Buffer.concat(pieces), code: error?.code };
}

for (const [name, coding, , createEncoder] of FORMATS) {
  test(`all that stands before a fault in the middle of ${name} is given`, async () => {
    const text = Buffer.from(randomBytes(40_000).toString('hex'));
    const encoder = createEncoder(coding === 'br' ? quickBrotli : {});
    const pieces = [];
    encoder.on('data', (piece) => pieces.push(piece)).write(text);
    await new Promise((resolve) => encoder.flush(resolve));
    encoder.destroy();
    const { output, code } = await beforeFault(join(...pieces, Buffer.alloc(20, 0xff)), coding);
    assert.deepEqual([output.equals(text), code], [true, 'ERR_ENTITY_MALFORMED']);
  });
}

for (const size of [10, 1_000_000]) {
  test(`all ${size} bytes before a wrong checksum are given`, async () => {
    const bytes = randomBytes(size);
    const coded = zlib.gzipSync(bytes);
    coded[coded.length - 5] ^= 1;
    const { output, code } = await beforeFault(coded, 'gzip');
    assert.deepEqual([output.equals(bytes), code], [true, 'ERR_ENTITY_MALFORMED']);
  });
}

test('a stream may have many zstd frames only if they hold something', { skip: !hasZstd }, async () => {
  const frames = (text) => join(...Array(1100).fill(zlib.zstdCompressSync(text)));
  assert.equal((await beforeFault(frames(''), 'zstd', { maxEntitySize: 1000 })).code, 'ERR_ENTITY_TOO_LARGE');
  assert.equal((await beforeFault(frames('a'.repeat(40)), 'zstd', { maxEntitySize: 1000 })).output.length, 44_000);
});
