import assert from 'node:assert/strict';
import { createReadStream, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EntityStream, Response } from 'entity-stream';
import { inPieces, noise, withPool } from '../support/data.js';
import { keeper, pooledStream, socketPair, temporaryFile } from '../support/streams.js';

const CLOSED = { name: 'IllegalStateError', code: 'ERR_ENTITY_CLOSED' };
const TOO_LARGE = { name: 'ProcessingError', code: 'ERR_ENTITY_TOO_LARGE' };
const TEXT = 'abcdefghijklmnopqrstuvwxyz';
const LARGE = noise(225_000).toString('base64');

const pieceOf = (bytes) => (bytes.length > 1000 ? 40_000 : 5);

function* piecesOf(bytes) {
  const size = pieceOf(bytes);
  for (let at = 0; at < bytes.length; at += size) yield Buffer.from(bytes.subarray(at, at + size));
}

/** A source whose writer calls `put`, which returns how many of the bytes it wrote and whether more are wanted. */
function written(put) {
  return (bytes, pool) => {
    const { stream, writer } = EntityStream.create({ pool });
    const fill = async () => {
      for (let at = 0; at < bytes.length;) {
        await nextTurn();
        const [count, more] = put(writer, bytes.subarray(at, at + pieceOf(bytes)));
        at += count;
        if (!more) await writer.drained();
      }
      writer.end();
    };
    fill().catch((error) => assert.equal(error.code, CLOSED.code));
    return stream;
  };
}

const SOURCES = {
  bytes: (bytes) => new Uint8Array(bytes),
  'an ArrayBuffer': (bytes) => new Uint8Array(bytes).buffer,
  'a string': (bytes) => bytes.toString(),
  'an array with empty pieces': (bytes) => [...piecesOf(bytes)].flatMap((piece) => ['', piece]),
  'a generator': piecesOf,
  'an async generator': (bytes) => inPieces(bytes, pieceOf(bytes)),
  // Large texts come in small pieces, which take the same path as single bytes.
  'a byte at a time': (bytes) => inPieces(bytes, bytes.length > 1000 ? 499 : 1),
  'a Readable': (bytes) => Readable.from(piecesOf(bytes), { objectMode: false }),
  'a ReadableStream': (bytes) => ReadableStream.from(piecesOf(bytes)),
  'a socket': async (bytes, _, t) => {
    const { near, far } = await socketPair(t);
    far.end(bytes);
    return near;
  },
  'a file': (bytes, _, t) => {
    const path = temporaryFile(t);
    writeFileSync(path, bytes);
    return createReadStream(path, { highWaterMark: pieceOf(bytes) });
  },
  'write()': written((writer, bytes) => [bytes.length, writer.write(Buffer.from(bytes))]),
  'reserve() and commit()': written((writer, bytes) => {
    const count = bytes.copy(writer.reserve());
    return [count, writer.commit(count)];
  }),
  'a buffered entity': async (bytes, pool, _, onEnd) => {
    const response = Response.from(pooledStream(bytes, pool), { pool });
    onEnd.push(() => response.close());
    await response.bufferEntity();
    await response.stream().readAll();
    return response.stream();
  },
  'a spilled entity': async (bytes, pool, _, onEnd) => {
    const response = Response.from(pooledStream(bytes, pool), { pool, maxEntitySize: 0 });
    onEnd.push(() => response.close());
    await response.bufferEntity({ spillUpTo: Infinity });
    await response.stream().readAll();
    return response.stream();
  },
  'a spill that was refused': async (bytes, pool) => {
    const response = Response.from(inPieces(bytes, pieceOf(bytes)), { pool, maxEntitySize: 0 });
    if (bytes.length > 0) await assert.rejects(response.bufferEntity({ spillUpTo: bytes.length - 1 }), TOO_LARGE);
    return response.stream();
  },
  'a Blob': (bytes) => new Blob([bytes]),
  'a limited entity': (bytes, pool) =>
    Response.from(inPieces(bytes, pieceOf(bytes)), { pool })
      .limit(bytes.length)
      .stream(),
  'a changed entity': (bytes, pool) =>
    Response.from(inPieces(bytes, pieceOf(bytes)), { pool })
      .replaceText({ a: 'a' })
      .stream(),
};

const joined = (pieces) => Buffer.concat(pieces).toString();

async function collect(next) {
  const pieces = [];
  for (let piece; (piece = await next()) !== null;) pieces.push(piece);
  return joined(pieces);
}

/** Every way to take the rest of a stream, as text. */
const DRAINS = {
  read: (stream) => collect(() => stream.read()),
  tryRead: (stream) => collect(async () => (await stream.isEmpty(), stream.tryRead())),
  readInto: (stream) =>
    collect(async () => {
      const target = new Uint8Array(50_000);
      const count = await stream.readInto(target);
      return count === 0 ? null : target.subarray(0, count);
    }),
  readAll: async (stream) => String(await stream.readAll()),
  readLine: async (stream) => (await stream.readLine()) ?? '',
  forEachChunk: async (stream) => {
    const pieces = [];
    await stream.forEachChunk((view) => pieces.push(Buffer.from(view)));
    return joined(pieces);
  },
  pipeTo: async (stream) => {
    const sink = keeper(setImmediate);
    await stream.pipeTo(sink);
    assert.ok(sink.writableFinished);
    return joined(sink.kept);
  },
  'for await': async (stream) => {
    const pieces = [];
    for await (const piece of stream) pieces.push(piece);
    return joined(pieces);
  },
  toReadable: async (stream) => String(await buffer(stream.toReadable())),
  toReadableStream: async (stream) => String(await buffer(stream.toReadableStream())),
};

const where = (stream) => `${stream.state} ${stream.position}`;

/** Each rule gets a function that opens a stream of some text. */
const RULES = {
  async 'looks leave the stream fresh'(open) {
    const stream = await open(TEXT);
    assert.equal(await stream.peekByte(), 0x61);
    assert.equal(await stream.isEmpty(), false);
    assert.equal(String(await stream.peek(0)), '');
    assert.equal(String(await stream.peek(12)), TEXT.slice(0, 12));
    assert.ok(stream.available() >= 12);
    assert.equal(String(stream.tryPeek(7)), TEXT.slice(0, 7));
    assert.equal(String(await stream.peek(1000)), TEXT);
    assert.equal(String(stream.tryPeek(Infinity)), TEXT);
    assert.equal(where(stream), 'fresh 0');
    assert.equal(String(await stream.readAll()), TEXT);
  },
  async 'peek reaches past the mark'(open) {
    const stream = await open(LARGE);
    assert.equal(String(await stream.peek(290_000)), LARGE.slice(0, 290_000));
    assert.equal(String(await stream.readAll()), LARGE);
  },
  async 'each take goes on where the last one stopped'(open) {
    const stream = await open(TEXT);
    assert.equal(String(await stream.read(1)), 'a');
    assert.equal(where(stream), 'partial 1');
    assert.equal(String(await stream.readExactly(7)), 'bcdefgh');
    assert.equal(await stream.skip(6), 6);
    assert.equal(String(await stream.peek(5)), 'opqrs');
    assert.equal(String(stream.tryRead(2)), 'op');
    const target = Buffer.from('.....');
    assert.equal(await stream.readInto(target.subarray(1, 4)), 3);
    assert.equal(String(target), '.qrs.');
    assert.equal(where(stream), 'partial 19');
    assert.equal(await stream.skip(100), 7);
    assert.equal(where(stream), 'consumed 26');
  },
  async 'a count of zero takes nothing'(open) {
    const stream = await open(TEXT);
    const taken = [await stream.read(0), stream.tryRead(0), await stream.readExactly(0)];
    assert.deepEqual(taken.map(String), ['', '', '']);
    assert.deepEqual([await stream.skip(0), await stream.readInto(new Uint8Array(0))], [0, 0]);
    assert.equal(where(stream), 'fresh 0');
    stream.close();
  },
  async 'an empty stream is fresh until a read meets its end'(open) {
    const stream = await open('');
    assert.deepEqual([await stream.isEmpty(), await stream.peekByte(), stream.available()], [true, -1, 0]);
    assert.deepEqual([await stream.peek(5), stream.tryPeek(5)].map(String), ['', '']);
    assert.equal(where(stream), 'fresh 0');
    assert.equal(await stream.skip(1), 0);
    assert.equal(where(stream), 'consumed 0');
  },
  async 'a take that is refused takes nothing'(open) {
    const stream = await open(TEXT);
    await assert.rejects(stream.readAll(25), TOO_LARGE);
    await assert.rejects(stream.readLine(25), TOO_LARGE);
    await assert.rejects(stream.readExactly(27), { name: 'ProcessingError', code: 'ERR_ENTITY_TRUNCATED' });
    assert.equal(where(stream), 'fresh 0');
    assert.equal(String(await stream.readAll(26)), TEXT);
  },
  async 'readLine ends a line at LF or CRLF, and counts its limit in bytes without them'(open) {
    const stream = await open('\ufeffone\r\n\n\r\nt€o\r\na\rb\n\ufeff\ufffd😀\nlast');
    for (const line of ['one', '', '']) assert.equal(await stream.readLine(), line);
    await assert.rejects(stream.readLine(4), TOO_LARGE);
    assert.equal(await stream.readLine(5), 't€o');
    for (const line of ['a\rb', '\ufeff\ufffd😀', 'last', null]) assert.equal(await stream.readLine(), line);
  },
  async 'a consumed stream stays so, and reads of it meet its end'(open) {
    const stream = await open(TEXT);
    await stream.skip(Infinity);
    stream.close();
    for (const drain of Object.values(DRAINS)) assert.equal(await drain(stream), '');
    assert.equal(where(stream), 'consumed 26');
  },
  async 'a closed stream refuses everything'(open) {
    const stream = await open(LARGE);
    await stream.readExactly(3);
    stream.close();
    stream[Symbol.dispose]();
    assert.deepEqual([where(stream), stream.available()], ['closed 3', 0]);
    for (const drain of Object.values(DRAINS)) await assert.rejects(drain(stream), CLOSED);
    for (const name of ['peek', 'peekByte', 'isEmpty', 'readExactly', 'skip']) {
      await assert.rejects(stream[name](0), CLOSED);
    }
    for (const name of ['tryPeek', 'tryRead']) assert.throws(() => stream[name](1), CLOSED);
  },
  async 'leaving early closes the stream'(open) {
    const leavings = [
      async (stream) => {
        for await (const piece of stream) if (piece) break;
      },
      (stream) => stream.toReadable().destroy(),
      (stream) => stream.toReadableStream().cancel(),
    ];
    for (const leave of leavings) {
      const stream = await open(LARGE + LARGE);
      await leave(stream);
      assert.equal(stream.state, 'closed');
    }
  },
};

for (const [name, drain] of Object.entries(DRAINS)) {
  RULES[`${name} gives the rest and consumes the stream`] = async (open) => {
    for (const text of ['', TEXT, LARGE]) {
      const stream = await open(text);
      if (text === TEXT) await stream.skip(2);
      assert.ok((await drain(stream)) === (text === TEXT ? text.slice(2) : text));
      assert.equal(where(stream), `consumed ${text.length}`);
    }
  };
}

for (const [kind, sourceOf] of Object.entries(SOURCES)) {
  describe(`over ${kind}`, () => {
    for (const [name, rule] of Object.entries(RULES)) {
      test(name, (t) => {
        const work = async (pool) => {
          const onEnd = [];
          await rule(async (text) => EntityStream.from(await sourceOf(Buffer.from(text), pool, t, onEnd), { pool }));
          for (const release of onEnd) release();
        };
        return withPool(work, { chunkSize: 8192 });
      });
    }
  });
}
