import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { EntityStream, Request, Response } from 'entity-stream';
import { inPieces, withPool } from '../support/data.js';
import { isPending, pooledStream } from '../support/streams.js';

const illegal = (code, message = /./) => ({ name: 'IllegalStateError', code: `ERR_ENTITY_${code}`, message });
const CONSUMED = illegal('CONSUMED');
const CLOSED = illegal('CLOSED');
const BODY = '{"id":7,"note":"enough for some chunks"}';
const JSON_TYPE = { 'content-type': 'application/json' };
const GZIP = { headers: { 'content-encoding': 'gzip' } };

class Order {
  static fromJSON(json) {
    return Object.assign(new Order(), json);
  }
}

const MODES = {
  default: {},
  'cacheEntity: false': { cacheEntity: false },
  'detectConsumed: false': { detectConsumed: false },
};
const SOURCES = [(bytes) => bytes, (bytes) => inPieces(bytes, 3), pooledStream];
/** What may be done to a message, after which the table still holds. */
const PREPARATIONS = [
  (message) => message,
  (message) => message.replaceText({ chunks: 'chunks' }),
  async (message) => (await message.bufferEntity(), message.transform((old) => old.text())),
  (message) => message.limit(BODY.length),
  function spilling(message) {
    const { bufferEntity, maxEntitySize } = message;
    message.bufferEntity = () => {
      message.maxEntitySize = 0;
      const buffering = bufferEntity.call(message, { spillUpTo: BODY.length });
      message.maxEntitySize = maxEntitySize;
      return buffering;
    };
    return message;
  },
];
const ASYNC_METHODS = { readEntity: String, bufferEntity: 0, hasEntity: 0, peek: 1, text: 0, json: 0, bytes: 0 };

/** What `getEntity()` gives, in the words of the table. `first` is the stream that it gave at the start. */
function seen(message, first, value) {
  try {
    const entity = message.getEntity();
    if (entity === value) return 'the value';
    if (entity === first) return first.state === 'consumed' ? 'the spent stream' : 'the one stream';
    return entity.resettable && entity.state === 'fresh' && entity !== message.getEntity() ? 'a new stream' : entity;
  } catch (error) {
    return error.code.replace('ERR_ENTITY_', '');
  }
}

const settled = (promise) => promise.catch((error) => error.code.replace('ERR_ENTITY_', ''));

/** Each row is its calls, and their outcome in each mode, or in all of them. */
const TABLE = {
  'getEntity()': [(m, s) => `${seen(m, s)}, ${s.resettable}`, 'the one stream, false'],
  'read the stream to its end, getEntity()': [
    async (m, s) => (await s.readAll(), seen(m, s)),
    ...['CONSUMED', 'CONSUMED', 'the spent stream'],
  ],
  'take one byte, getEntity()': [async (m, s) => (await s.read(1), seen(m, s)), 'the one stream'],
  'take one byte, readEntity(String)': [
    async (m, s) => (await s.read(1), settled(m.readEntity(String))),
    ...['CONSUMED', 'CONSUMED', BODY.slice(1)],
  ],
  'take one byte, bufferEntity()': [async (m, s) => (await s.read(1), m.bufferEntity()), false],
  'any look, then anything': [
    async (m, s) => {
      for (const look of [() => m.hasEntity(), () => m.peek(5), () => s.peek(99), () => s.isEmpty()]) await look();
      return [s.tryPeek(s.available()), seen(m, s), await m.bufferEntity(), await m.text()].join();
    },
    [BODY, 'the one stream', true, BODY].join(),
  ],
  'readEntity(Order), getEntity()': [
    async (m, s) => seen(m, s, await m.readEntity(Order)),
    ...['the value', 'CONSUMED', 'the spent stream'],
  ],
  'readEntity(Order), stream()': [
    async (m, s) => (await m.readEntity(Order), seen({ getEntity: () => m.stream() }, s)),
    ...['CONSUMED', 'CONSUMED', 'the spent stream'],
  ],
  'a failed parse, getEntity()': [
    async (m, s) => (
      await assert.rejects(
        m.readEntity(
          class {
            static fromJSON = () => assert.fail();
          },
        ),
      ),
      seen(m, s)
    ),
    ...['CONSUMED', 'CONSUMED', 'the spent stream'],
  ],
  'close the stream, getEntity()': [(m, s) => (s.close(), seen(m, s)), 'CONSUMED', 'CONSUMED', 'the one stream'],
  'no reader fits, readEntity(String)': [
    async (m) => (await assert.rejects(m.readEntity(Map), { code: 'ERR_NO_READER' }), m.text()),
    BODY,
  ],
  'readEntity(String), readEntity(Order)': [async (m) => (await m.text(), settled(m.readEntity(Order))), 'CONSUMED'],
  'readEntity(String), readEntity(EntityStream)': [
    async (m) => (await m.text(), settled(m.readEntity(EntityStream))),
    'CONSUMED',
  ],
  'readEntity(EntityStream), readEntity(String)': [
    async (m) => (await m.readEntity(EntityStream), settled(m.text())),
    'CONSUMED',
  ],
  'two reads at once': [async (m) => String(await Promise.all([m.text(), settled(m.text())])), `${BODY},CONSUMED`],
  'readEntity(String), then the state of the message': [
    async (m) => (await m.text(), [m.isClosed(), await m.hasEntity(), await m.bufferEntity()].join()),
    'false,true,false',
  ],
  'bufferEntity(), readEntity again and again': [
    async (m) => {
      await m.bufferEntity();
      const [first, second] = [await m.readEntity(Order), await m.readEntity(Order)];
      return [first === second, first.id, second.id, await m.bufferEntity(), await m.text()].join();
    },
    `false,7,7,true,${BODY}`,
  ],
  'bufferEntity(), getEntity()': [async (m, s) => (await m.bufferEntity(), seen(m, s)), 'a new stream'],
  'bufferEntity(), readEntity(Order), getEntity()': [
    async (m, s) => (await m.bufferEntity(), await m.text(), seen(m, s, await m.readEntity(Order))),
    ...['the value', 'a new stream', 'a new stream'],
  ],
  'bufferEntity(), readEntity(EntityStream), getEntity()': [
    async (m, s) => (
      await m.bufferEntity(),
      await m.text(),
      await (await m.readEntity(EntityStream)).read(1),
      seen(m, s)
    ),
    'a new stream',
  ],
  'take one byte, any change': [
    async (m, s) => {
      await s.read(1);
      const changes = { transform: () => '', mapEvents() {}, replaceText: {}, mapParts() {}, limit: 99 };
      for (const [name, argument] of Object.entries(changes)) assert.throws(() => m[name](argument), CONSUMED);
      return String(await s.readAll());
    },
    BODY.slice(1),
  ],
  'a change, getEntity()': [
    async (m, s) => `${seen(m.replaceText({ 7: '8' }), s)} ${await s.readExactly(7)}`,
    'the one stream {"id":8',
  ],
  'bufferEntity(), readEntity(String), a change': [
    async (m) => {
      await m.bufferEntity();
      await m.text();
      return [m.replaceText({ 7: '8' }).getEntity().resettable, (await m.json()).id, await settled(m.text())].join();
    },
    'false,8,CONSUMED',
  ],
  'close(), then any entity method': [
    async (m, s) => {
      m[Symbol.dispose]();
      for (const [name, argument] of Object.entries(ASYNC_METHODS)) await assert.rejects(m[name](argument), CLOSED);
      assert.throws(() => m.stream(), CLOSED);
      return [seen(m, s), s.state, m.isClosed(), m.mediaType].join();
    },
    'CLOSED,closed,true,application/json',
  ],
};

for (const Message of [Request, Response]) {
  const failure = (code, status) => (Message === Request ? { code, status } : { code, name: 'ProcessingError' });

  describe(Message.name, () => {
    for (const [column, [mode, options]] of Object.entries(MODES).entries()) {
      for (const [row, [play, ...outcomes]] of Object.entries(TABLE)) {
        test(`${row} (${mode})`, () =>
          withPool(
            async (pool) => {
              for (const [sourceOf, prepare] of SOURCES.flatMap((source) => PREPARATIONS.map((way) => [source, way]))) {
                const source = sourceOf(Buffer.from(BODY), pool);
                const message = await prepare(Message.from(source, { pool, headers: JSON_TYPE, ...options }));
                assert.equal(await play(message, message.getEntity()), outcomes[column] ?? outcomes[0]);
                message.close();
              }
            },
            { chunkSize: 16 },
          ));
      }
    }

    test('calls that overlap bufferEntity() share its one pass', async () => {
      const { stream, writer } = EntityStream.create();
      const message = Message.from(stream);
      const calls = [message.bufferEntity(), message.bufferEntity(), message.hasEntity(), message.peek(2)];
      const outcomes = Promise.all([...calls, message.text(), message.text()]);
      assert.throws(() => message.getEntity(), illegal('BUSY', /Await bufferEntity\(\)/));
      assert.ok(await isPending(outcomes));
      writer.write('abc');
      writer.end();
      assert.equal(String(await outcomes), 'true,true,true,ab,abc,abc');
    });

    test('bufferEntity() past maxEntitySize loses nothing', async () => {
      for (const headers of [{}, { 'content-length': BODY.length }]) {
        const message = Message.from(inPieces(Buffer.from(BODY), 3), { headers, maxEntitySize: BODY.length - 1 });
        await assert.rejects(message.bufferEntity(), failure('ERR_ENTITY_TOO_LARGE', 413));
        assert.equal(message.stream().state, 'fresh');
        assert.equal(String(await message.stream().readAll()), BODY);
      }
      assert.equal(await Message.from(BODY, { maxEntitySize: BODY.length }).bufferEntity(), true);
    });

    test('close() rejects whatever waits, and frees what it had gathered', () =>
      withPool(async (pool) => {
        for (const name of ['bufferEntity', 'text', 'peek']) {
          const { stream, writer } = EntityStream.create({ pool });
          const message = Message.from(stream, { pool });
          const waiting = [message[name](1 << 20), message.hasEntity()];
          message.close();
          assert.equal(writer.write('late'), false);
          await assert.rejects(Promise.any(waiting));
          await assert.rejects(waiting[0], CLOSED);
        }
        const { stream, writer } = EntityStream.create({ pool });
        const message = Message.from(stream, { pool });
        const buffering = message.bufferEntity();
        writer.commit(writer.reserve().length);
        writer.end();
        message.close();
        await assert.rejects(buffering, CLOSED);
      }));

    test('a body that misses its length is never a shorter or longer one, however it is read', async () => {
      const reads = [(m) => m.text(), (m) => m.bufferEntity(), (m) => m.peek(99), (m) => m.stream().skip(99)];
      for (const [length, code] of Object.entries({ 4: 'ERR_ENTITY_TRUNCATED', 2: 'ERR_ENTITY_MALFORMED' })) {
        for (const read of reads) {
          for (const source of ['abc', ['a', 'bc']]) {
            await assert.rejects(
              read(Message.from(source, { headers: { 'content-length': length } })),
              failure(code, 400),
            );
          }
        }
      }
    });

    test('with known to be no entity it reads as empty, any number of times', async () => {
      const absent = [Message.from(null), Message.from([], { headers: { 'content-length': '0' } })];
      if (Message === Response) absent.push(...[204, 304].map((status) => Response.from('ignored', { status })));
      for (const message of [...absent, ...absent]) {
        assert.deepEqual([message.getEntity(), await message.text(), message.getEntity()], [null, '', null]);
        assert.deepEqual([await message.hasEntity(), await message.bufferEntity()], [false, false]);
        assert.equal((await message.peek(1)).length, 0);
        assert.equal(await message.stream().read(), null);
        assert.equal(await (await message.readEntity(EntityStream)).read(), null);
        await assert.rejects(message.json(), { code: 'ERR_NO_CONTENT' });
      }
    });

    test('hasEntity() waits for the first byte or the end', async () => {
      for (const has of [true, false]) {
        const { stream, writer } = EntityStream.create();
        const message = Message.from(stream);
        const asking = message.hasEntity();
        assert.ok(await isPending(asking));
        if (has) writer.write('a');
        else writer.end();
        assert.deepEqual([await asking, stream.state], [has, 'fresh']);
        writer.end();
        await message.text();
        assert.equal(await message.hasEntity(), has);
      }
    });

    test('only readEntity undoes Content-Encoding, and the stream that it hands over is the entity', () =>
      withPool(async (pool) => {
        const wire = gzipSync(BODY);
        const message = Message.from(wire, { pool, ...GZIP });
        assert.deepEqual(await message.peek(999), wire);
        const handed = await message.readEntity(EntityStream);
        assert.equal(message.getEntity(), handed);
        assert.equal(String(await handed.readAll()), BODY);
        assert.throws(() => message.getEntity(), CONSUMED);

        const buffered = Message.from(wire, { pool, ...GZIP });
        await buffered.bufferEntity();
        assert.equal(String(await (await buffered.readEntity(EntityStream)).readAll()), BODY);
        const unread = await buffered.readEntity(EntityStream);
        assert.deepEqual(await buffered.getEntity().readAll(), wire);
        buffered.close();
        assert.equal(unread.state, 'closed');
      }));

    test('a wrong option or argument is refused at the call, and touches nothing', async () => {
      const wrongTypes = {
        pool: {},
        providers: [],
        maxEntitySize: '1',
        onMalformed: 'skip',
        limits: 5,
        cacheEntity: 0,
      };
      for (const entry of [...Object.entries(wrongTypes), ['detectConsumed', 'no'], ['limits', { odd: 1 }]]) {
        assert.throws(() => Message.from('', Object.fromEntries([entry])), TypeError);
      }
      for (const options of [404, null]) assert.throws(() => Message.from('', options), TypeError);
      for (const options of [{ maxEntitySize: -1 }, { maxEntitySize: NaN }, { limits: { codings: -1 } }]) {
        assert.throws(() => Message.from('', options), RangeError);
      }
      assert.throws(() => Message.from({ id: 7 }), TypeError);
      const message = Message.from(BODY, { limits: { codings: undefined } });
      await assert.rejects(message.peek(-1), RangeError);
      await assert.rejects(message.readEntity('text'), TypeError);
      assert.equal(await message.text(), BODY);
    });
  });
}

test('a request is GET / unless it says otherwise, and holds 1 MiB where a response holds more', async () => {
  const large = Buffer.alloc((1 << 20) + 1);
  const request = Request.from(large);
  assert.deepEqual([request.method, request.url], ['GET', '/']);
  await assert.rejects(request.bufferEntity(), { status: 413 });
  assert.equal(await Response.from(large).bufferEntity(), true);
  for (const options of [{ method: 'GET /' }, { method: 7 }, { url: 7 }]) {
    assert.throws(() => Request.from(null, options), TypeError);
  }
});

test('a built message holds its value and has no bytes', async () => {
  const value = { id: 7 };
  const response = Response.ok(value).build();
  assert.equal(response.getEntity(), value);
  assert.deepEqual([await response.hasEntity(), await response.bufferEntity()], [true, false]);
  for (const name of ['readEntity', 'peek', 'json']) {
    await assert.rejects(response[name](ASYNC_METHODS[name]), illegal('NOT_STREAM', /getEntity\(\)/));
  }
  assert.throws(() => response.stream(), illegal('NOT_STREAM'));
  response.close();
  assert.throws(() => response.getEntity(), CLOSED);
  const empty = Response.noContent().build();
  assert.deepEqual([empty.getEntity(), await empty.hasEntity(), await empty.stream().read()], [null, false, null]);
});

test('a message that is built with a stream behaves as a received one', async () => {
  const response = Response.ok(inPieces(Buffer.from(BODY), 3)).build();
  assert.equal(await response.bufferEntity(), true);
  assert.deepEqual([await response.text(), await response.text()], [BODY, BODY]);
});

test('misuse says what was done before, and what to do instead', async () => {
  const befores = [
    [(m) => m.readEntity(Order), /already read as Order\. Call bufferEntity\(\).*getEntity\(\)/],
    [(m) => m.readEntity(EntityStream), /already read as EntityStream\. Call bufferEntity\(\)/],
    [(m) => m.stream().read(2), /already given 2 bytes\. Call bufferEntity\(\).*peek\(\)/],
    [(m) => m.stream().readAll(), /read to its end\. Call bufferEntity\(\)/],
    [(m) => m.stream().close(), /was closed\. Call bufferEntity\(\)/],
    [(m) => m.entity.takeToSend(), /already sent on\. Call bufferEntity\(\)/],
    [(m) => Response.fromResponse(m).build(), /fromResponse\(\) has taken over the entity\. Use/],
  ];
  for (const [before, message] of befores) {
    const response = Response.from(BODY);
    await before(response);
    await assert.rejects(response.text(), illegal('CONSUMED', message));
  }
});
