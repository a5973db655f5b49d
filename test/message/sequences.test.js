import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { Client, EntityStream, Request, Response, ServerSentEvent } from 'entity-stream';
import { eventually, withPool } from '../support/data.js';
import { application } from '../support/formats.js';
import { CLOSE, collect, MULTIPART } from '../support/sequences.js';
import { begin } from '../support/sockets.js';
import { commitAll, isPending } from '../support/streams.js';

/** For each kind: what opens a body, an item with all that shows its end, and an item's text. */
const KINDS = {
  events: { start: '', item: (text) => `data: ${text}\r\r`, textOf: (event) => event.data },
  jsonLines: { start: '', item: (text) => `"${text}"\n`, textOf: (value) => value },
  parts: {
    start: '--b\r\n',
    item: (text, isLast) => `\r\n${text}\r\n${isLast ? CLOSE : '--b\r\n'}`,
    textOf: (part) => part.text(),
  },
};

for (const [kind, { start, item, textOf }] of Object.entries(KINDS)) {
  const bodyOf = (...texts) => start + texts.map((text, i) => item(text, i === texts.length - 1)).join('');
  const read = (message) => collect(message[kind](), textOf);
  const requestOf = (source, options) =>
    Request.from(source, { ...options, headers: { ...MULTIPART, ...options?.headers } });

  function open(pool) {
    const { stream, writer } = EntityStream.create({ pool });
    const request = requestOf(stream, { pool });
    return { stream, writer, request, items: request[kind]() };
  }

  describe(`${kind}()`, () => {
    test('an item comes with its last byte, and the loop ends only with the entity', async () => {
      const { writer, items } = open();
      writer.write(start + item('a'));
      assert.equal(await textOf((await items.next()).value), 'a');
      writer.write(item('c', true));
      assert.equal(await textOf((await items.next()).value), 'c');
      const last = items.next();
      assert.ok(await isPending(last));
      writer.end();
      assert.deepEqual([await last, await items.next()], Array(2).fill({ done: true, value: undefined }));
    });

    test('codings are undone, and the whole has no limit', async () => {
      const texts = Array.from({ length: 3000 }, (_, i) => `item ${i}`);
      const options = { headers: { 'content-encoding': 'gzip' }, maxEntitySize: 20 };
      assert.deepEqual(await read(requestOf(gzipSync(bodyOf(...texts)), options)), texts);
    });

    test('a cut coding is an error even after the last item', async () => {
      const request = requestOf(gzipSync(bodyOf('a')).subarray(0, -4), { headers: { 'content-encoding': 'gzip' } });
      await assert.rejects(read(request), { status: 400, code: 'ERR_ENTITY_TRUNCATED' });
    });

    test("a fault in a request's stream is the request's, also when a response has been made of it", async () => {
      const stream = requestOf(Buffer.from(bodyOf('\xff'), 'latin1')).stream();
      await assert.rejects(read(Response.from(stream, { headers: MULTIPART })), { status: 400 });
    });

    test('a source that fails gives the whole items, then the failure, and never a shorter item', () =>
      withPool(async (pool) => {
        const { writer, items } = open(pool);
        commitAll(writer, Buffer.from(start + item('a') + item('cut').replace(/t.*/s, '')));
        writer.fail(new Error('reset'));
        const seen = [];
        const note = async (one) => seen.push(await textOf(one));
        await assert.rejects(collect(items, note), { status: 400, code: 'ERR_ENTITY_TRUNCATED', message: /reset/ });
        assert.deepEqual(seen, ['a']);
      }));

    test('leaving early closes the stream and frees its chunks', () =>
      withPool(async (pool) => {
        const { stream, writer, items } = open(pool);
        commitAll(writer, Buffer.from(start + item('a') + item('x'.repeat(300_000))));
        for await (const first of items) if (first) break;
        assert.equal(stream.state, 'closed');
      }));

    test('return() closes the stream before the first step, and under one that waits', async () => {
      const [unused, waiting] = [open(), open()];
      const step = waiting.items.next();
      await Promise.all([unused.items.return(), waiting.items.return()]);
      assert.deepEqual([unused.stream.state, waiting.stream.state, (await step).done], ['closed', 'closed', true]);
    });

    test('closing the message rejects a step that waits', async () => {
      const { request, items } = open();
      const step = items.next();
      request.close();
      await assert.rejects(step, { code: 'ERR_ENTITY_CLOSED' });
    });

    test('steps that are asked for together come in order', async () => {
      const { writer, items } = open();
      const steps = Promise.all([items.next(), items.next(), items.next()]);
      writer.write(bodyOf('a', 'c'));
      writer.end();
      assert.deepEqual(
        (await steps).map(({ done }) => done),
        [false, false, true],
      );
    });

    test('nothing is taken ahead of a slow loop', async () => {
      const { writer, items } = open();
      writer.write(start + item('a'));
      await items.next();
      let written = 0;
      while (writer.write(item('x'.repeat(1000)))) assert.ok(++written < 1000);
      assert.ok(await isPending(writer.drained()));
      await items.return();
    });

    test('the call takes the entity, and misuse rejects the first step', async () => {
      const request = requestOf(bodyOf('a'));
      const first = request[kind]();
      await assert.rejects(request[kind]().next(), { code: 'ERR_ENTITY_CONSUMED' });
      assert.deepEqual(await collect(first, textOf), ['a']);
      request.close();
      await assert.rejects(request[kind]().next(), { code: 'ERR_ENTITY_CLOSED' });
      await assert.rejects(read(Response.ok({}, MULTIPART['content-type']).build()), { code: 'ERR_ENTITY_NOT_STREAM' });
    });

    test('a buffered entity is read any number of times, even before buffering has ended', () =>
      withPool(async (pool) => {
        const { stream, writer } = EntityStream.create({ pool });
        const request = requestOf(stream, { pool });
        const texts = ['a', 'x'.repeat(200_000)];
        const buffering = request.bufferEntity();
        const early = read(request);
        const left = request[kind]();
        await left.return();
        commitAll(writer, Buffer.from(bodyOf(...texts)));
        writer.end();
        assert.deepEqual([await buffering, await early, await read(request)], [true, texts, texts]);
        assert.equal((await left.next()).done, true);
        request.close();
      }));

    test('buffering that is ended by a close rejects the first step', async () => {
      const request = requestOf(EntityStream.create().stream);
      const buffering = request.bufferEntity();
      const items = request[kind]();
      request.close();
      for (const promise of [buffering, items.next()]) await assert.rejects(promise, { code: 'ERR_ENTITY_CLOSED' });
    });

    test('a preview, a tap and a guard each see the items, and the message keeps its bytes', () =>
      withPool(async (pool) => {
        const texts = ['a', 'x'.repeat(200_000), 'c'];
        const { stream, writer } = EntityStream.create({ pool });
        const request = requestOf(stream, { pool });
        commitAll(writer, Buffer.from(bodyOf(...texts)));
        const first = await request.preview(async (copy) => {
          for await (const one of copy[kind]()) return await textOf(one);
        });
        const seen = [];
        const look = (copy) => seen[seen.push(read(copy)) - 1];
        const text = request.tap(look).guard(look).text();
        writer.end();
        assert.deepEqual([first, await text, await Promise.all(seen)], ['a', bodyOf(...texts), [texts, texts]]);
        request.close();
      }));
  });
}

test('a handler streams an async iterable of events as they come, and ends it when the client leaves', async (t) => {
  const source = EntityStream.create();
  const origin = await application(t, () => Response.ok(source.stream, 'text/event-stream').build());
  const upstream = new Client(origin.url);
  t.after(() => upstream.destroy());
  async function* withoutPings(events) {
    for await (const event of events) if (event.type !== 'ping') yield event;
  }
  const gateway = await application(t, async (request) => {
    const answer = await upstream.forward(request);
    return Response.fromResponse(answer).entity(withoutPings(answer.events())).build();
  });

  const res = await begin(gateway.url);
  assert.equal(res.headers['content-type'], 'text/event-stream');
  source.writer.write('event:ping\ndata:\n\nid:1\ndata:é\n\n');
  for await (const event of Response.from(res).events()) {
    assert.deepEqual(event, new ServerSentEvent('é', { id: '1' }));
    break;
  }
  await eventually(() => source.stream.state === 'closed');
});

test('events, text and bytes may be mixed in one answer', async (t) => {
  async function* mixed() {
    yield* [': hello\n', new ServerSentEvent('a'), Buffer.from('data: b\n\n')];
  }
  const { get } = await application(t, mixed, { produces: ['text/event-stream'] });
  const { headers, text } = await get();
  assert.deepEqual([headers['content-type'], text], ['text/event-stream', ': hello\ndata: a\n\ndata: b\n\n']);
});

test("an entity that takes the place of a request's stream is no request's", async () => {
  const echo = Response.ok(Request.from('1').stream()).build();
  const replaced = Response.fromResponse(echo).entity(EntityStream.from('{')).build();
  await assert.rejects(collect(replaced.jsonLines()), { name: 'ProcessingError' });
});
