import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { File } from 'node:buffer';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import {
  EntityStream,
  Part,
  ProcessingError,
  Request,
  Response,
  ServerSentEvent,
  toFetch,
  WebApplicationError,
} from 'entity-stream';
import { eventually, inPieces, settled, withPool } from '../../support/data.js';
import { arriving, counted, deferred, digestOf } from '../../support/looking.js';
import { isPending } from '../../support/streams.js';

const EVENTS = 'text/event-stream';
const FORM = 'multipart/form-data; boundary=b';
const field = (name, value) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}`;
const typed = (source, type, options) =>
  Response.from(source, { ...options, headers: { 'content-type': type, ...options?.headers } });
const textOf = async (message) => String(await message.stream().readAll());
const latin1 = (text) => Buffer.from(text, 'latin1');

/** Each way has a media type, a start and an end of a body with `old` in it, and a call that makes that `new`. */
const WAYS = {
  transform: [
    'text/plain',
    'old',
    '',
    (message) =>
      message.transform(async function* (old) {
        for await (const bytes of old.stream()) yield String(bytes).replace('old', 'new');
      }),
  ],
  mapEvents: [EVENTS, 'data: old\n\n', '', (message) => message.mapEvents(({ data }) => data.replace('old', 'new'))],
  heartbeat: [EVENTS, 'data: new\n\n', '', (message) => message.heartbeat(60_000)],
  replaceText: ['text/plain', 'old', '', (message) => message.replaceText({ old: 'new' })],
  mapParts: [
    FORM,
    field('a', 'old.'),
    '\r\n--b--',
    (message) => message.mapParts((part) => part.replaceText({ old: 'new' })),
  ],
};

for (const [name, [type, start, end, change]] of Object.entries(WAYS)) {
  const body = start + end;
  const begun = (options, Message) => {
    const it = arriving({ ...options, headers: { 'content-type': type } }, Message);
    it.writer.write(start);
    return it;
  };

  describe(name, () => {
    test('undoes codings, and drops what described the old bytes', async () => {
      const coded = gzipSync(body);
      const headers = {
        'content-encoding': 'gzip',
        'content-length': coded.length,
        etag: '"1"',
        'repr-digest': 'x',
        'accept-ranges': 'bytes',
        'x-own': '1',
      };
      const message = typed(coded, type, { headers });
      assert.equal(change(message), message);
      assert.deepEqual(
        [...message.headers].map(([key]) => key.toLowerCase()),
        ['content-type', 'x-own'],
      );
      assert.match(await message.text(), /new/);
    });

    test('runs nothing until it is read, and then holds its source back', async () => {
      const source = counted(1000);
      const pieces = (async function* () {
        yield start;
        for await (const piece of source) yield type === EVENTS ? `: ${piece}\n` : piece;
      })();
      const message = change(typed(pieces, type));
      await isPending(new Promise(() => {}));
      assert.equal(source.given, 0);
      await message.peek(1);
      assert.ok((await settled(() => source.given)) < 20, `${source.given} pieces were read`);
      message.close();
      await eventually(() => source.isClosed);
    });

    test('gives what is ready before the rest has come, and a fault after it', () =>
      withPool(async (pool) => {
        const { message, writer } = begun({ pool }, Request);
        const stream = change(message).stream();
        let text = '';
        while (!text.includes('new')) text += await stream.read();
        writer.fail(new Error('cut'));
        await assert.rejects(stream.readAll(), { code: 'ERR_ENTITY_TRUNCATED', status: 400 });
        message.close();
      }));

    test('a call that throws changes nothing', async () => {
      for (const [options, code] of [
        [{ status: 206 }, 'ERR_ENTITY_PARTIAL'],
        [{ headers: { 'content-encoding': 'lzma' } }, 'ERR_UNSUPPORTED_ENCODING'],
      ]) {
        const message = typed(body, type, options);
        const before = [...message.headers];
        assert.throws(() => change(message), { code });
        assert.deepEqual([[...message.headers], await textOf(message)], [before, body]);
      }
      const range = Request.from(body, { headers: { 'content-type': type, 'content-range': 'bytes 0-2/9' } });
      assert.throws(() => change(range), { code: 'ERR_ENTITY_PARTIAL', status: 400 });
      assert.throws(() => change(Response.ok({}, type).build()), { code: 'ERR_ENTITY_NOT_STREAM' });
    });

    test('with no body, only the headers change', async () => {
      const headers = { 'content-type': type, etag: '"1"', 'content-length': 9 };
      for (const message of [
        Response.from(null, { headers }),
        Response.from(null, { status: 304, headers }),
        Request.from(null, { headers }),
      ]) {
        assert.deepEqual(
          [await change(message).hasEntity(), message.length, message.headers.has('etag')],
          [false, undefined, false],
        );
      }
    });

    test('an earlier guard sees the old bytes and holds the end, and a later one sees the new', async () => {
      for (const isBuffered of [false, true]) {
        const hold = deferred();
        const seen = [];
        const message = typed(inPieces(Buffer.from(body), 99), type);
        if (isBuffered) await message.bufferEntity();
        message.guard(async (copy) => (seen.push(await copy.text()), hold.promise));
        change(message).tap(async (copy) => seen.push(await copy.text()));
        const reading = message.text();
        assert.ok(await isPending(reading));
        hold.resolve();
        const text = await reading;
        await eventually(() => seen.length === 2);
        assert.deepEqual(seen, [body, text]);
      }
    });

    test('limit() before it bounds what is decoded', async () => {
      const coded = gzipSync(start + 'x'.repeat(100_000) + end);
      const message = change(typed(coded, type, { headers: { 'content-encoding': 'gzip' } }).limit(1000));
      await assert.rejects(digestOf(message), { code: 'ERR_ENTITY_TOO_LARGE', message: /1000 bytes.*limit\(\)/ });
    });

    test('whoever already has the stream gets the new bytes, as toFetch does', async () => {
      const message = typed(body, type);
      const stream = message.stream();
      change(message);
      assert.match(String(await stream.readAll()), /new/);
      assert.match(await toFetch(change(typed(body, type))).text(), /new/);
    });
  });
}

describe('the function of transform', () => {
  test('may give any source, or events', async () => {
    const events = async function* () {
      yield new ServerSentEvent('a');
    };
    for (const made of [
      'data: a\n\n',
      ['data: ', Buffer.from('a\n\n')],
      Readable.from(['data: a\n\n']),
      new Blob(['data: a\n\n']),
      events(),
      EntityStream.from('data: a\n\n'),
    ]) {
      assert.equal(
        await Response.from('')
          .transform(async () => made)
          .text(),
        'data: a\n\n',
      );
    }
    await assert.rejects(
      Response.from('')
        .transform(() => {})
        .text(),
      { name: 'TypeError', message: /not undefined/ },
    );
  });

  test('runs for an entity that is merely empty', async () => {
    const empty = Response.from(null, { headers: { 'content-length': 0 } });
    assert.equal(await empty.transform(async (old) => `[${await old.text()}]`).text(), '[]');
  });

  test('has its strings written in the charset of the type', async () => {
    const bytesOf = (charset, made) =>
      typed('', `text/plain; charset=${charset}`)
        .transform(() => made)
        .stream()
        .readAll();
    assert.deepEqual(await bytesOf('iso-8859-1', 'é'), latin1('é'));
    assert.deepEqual(await bytesOf('iso-8859-1', ['a', Buffer.of(1), 'ÿþ']), latin1('a\x01ÿþ'));
    assert.deepEqual(await bytesOf('utf-16', ['', 'a', 'b']), Buffer.from('\ufeffab', 'utf16le'));
    assert.deepEqual(await bytesOf('shift_jis', Buffer.of(1)), Buffer.of(1));
    await assert.rejects(bytesOf('iso-8859-1', ['→']), { code: 'ERR_UNSUPPORTED_CHARSET', status: 500 });
  });

  test('may cut a character in two', async () => {
    const pieces = ['a\ud83d', '', '\ude00\ud83d', Buffer.from('b'), '\ud83d'];
    assert.equal(
      await Response.from('')
        .transform(() => pieces)
        .text(),
      'a😀\ufffdb\ufffd',
    );
  });

  test('fails the new entity with its own error', async () => {
    const foreign = new ProcessingError('ERR_ENTITY_MALFORMED', 'Of another entity.');
    for (const error of [new RangeError('a bug'), new WebApplicationError(422), foreign]) {
      const generator = async function* () {
        yield 'a';
        throw error;
      };
      for (const make of [generator, () => Promise.reject(error)]) {
        await assert.rejects(Request.from('a').transform(make).text(), (thrown) => thrown === error);
      }
    }
  });

  test('cannot hide a fault of the old entity', async () => {
    const message = Response.from('a', { headers: { 'content-length': 2 } });
    await assert.rejects(message.transform((old) => old.text().catch(() => 'fine')).text(), {
      code: 'ERR_ENTITY_TRUNCATED',
    });
  });

  test('may stop early, and a guard still gets all', async () => {
    const source = counted(40);
    const refusal = new WebApplicationError(403);
    const message = Response.from(source).guard((copy) => digestOf(copy).then(() => Promise.reject(refusal)));
    await assert.rejects(
      message
        .transform((old) => (old.close(), 'short'))
        .replaceText({})
        .text(),
      (error) => error === refusal,
    );
    assert.equal(source.given, 40);
  });

  test('a guard of an endless source ends with the reader of the change', async () => {
    const source = counted(Infinity);
    const stream = Response.from(source)
      .guard(digestOf)
      .transform(() => 'short')
      .stream();
    await stream.read();
    stream.close();
    await eventually(() => source.isClosed);
  });

  test('what it gives too late is closed', async () => {
    const hold = deferred();
    const late = new Readable({ read() {} });
    const message = Response.from('a').transform(() => hold.promise);
    const reading = assert.rejects(message.text(), { code: 'ERR_ENTITY_CLOSED' });
    message.close();
    hold.resolve(late);
    await reading;
    await eventually(() => late.destroyed);
  });

  test('runs in the context of the call', async () => {
    const storage = new AsyncLocalStorage();
    const message = storage.run('call', () => typed('data: a\n\n', EVENTS).mapEvents(() => storage.getStore()));
    assert.equal(await storage.run('read', () => message.text()), 'data: call\n\n');
  });
});

describe('mapEvents', () => {
  const mapped = (text, map, options, more) => textOf(typed(text, EVENTS, more).mapEvents(map, options));
  const told = ({ code }) => new ServerSentEvent(code, { type: 'error' });

  test('new data keeps the other lines', async () => {
    assert.equal(
      await mapped('id: 1\r\ndata: a\r\n: c\r\ndata:b\r\n\r\n', () => 'x\ny'),
      'id: 1\r\n: c\r\ndata: x\ndata: y\r\n\r\n',
    );
  });

  test('long results are made only as they are read, and all of them for a whole read', async () => {
    const changed = () => typed('data: a\n\n'.repeat(200), EVENTS).mapEvents(() => 'b'.repeat(9992));
    const stream = changed().stream();
    await stream.peek(1);
    assert.ok((await settled(() => stream.available())) < 500_000);
    stream.close();
    assert.equal((await changed().text()).length, 2_000_000);
  });

  test('a last event with no empty line gets one only if something follows', async () => {
    assert.equal(await mapped('data: a', () => 'b'), 'data: b');
    assert.equal(
      await mapped('data: a\n', () => {}, { onEnd: () => new ServerSentEvent('b') }),
      'data: a\n\ndata: b\n\n',
    );
  });

  test('no later line comes to be taken for a byte-order mark', async () => {
    assert.equal(await mapped('data: a\n\ufeffdata: b\ndata: c\n\n', () => 'x'), '\n\ufeffdata: b\ndata: x\n\n');
    assert.equal(await mapped('data: a\n\n\ufeffdata: b\n\n', () => null), '\n\ufeffdata: b\n\n');
  });

  test('an event does not wait for the function of the next', async () => {
    const stream = typed('data: a\n\ndata: b\n\n', EVENTS)
      .mapEvents(({ data }) => (data === 'a' ? 'c' : new Promise(() => {})))
      .stream();
    assert.equal(String(await stream.read()), 'data: c\n\n');
    stream.close();
  });

  test('onError hears of faults of the old entity, after the events before them', async () => {
    const cut = (tail) => {
      const { message, writer } = arriving({ maxEntitySize: 50 });
      writer.write(latin1(`data: a\n\n${tail}`));
      writer.fail(new Error('cut'));
      return textOf(message.mapEvents(() => {}, { onError: told }));
    };
    assert.equal(await cut('data: b'), 'data: a\n\nevent: error\ndata: ERR_ENTITY_TRUNCATED\n\n');
    assert.equal(await cut(': half'), 'data: a\n\n: half\n\nevent: error\ndata: ERR_ENTITY_TRUNCATED\n\n');
    assert.match(await cut('data: \xff\n\n'), /^data: a\n\n.*ERR_ENTITY_MALFORMED/s);
    assert.match(await cut(`data: ${'b'.repeat(50)}\n\n`), /^data: a\n\n.*ERR_ENTITY_TOO_LARGE/s);
    assert.match(await cut(`data: b\n${': c\n'.repeat(2000)}`), /^data: a\n\n.*ERR_ENTITY_TOO_LARGE/s);
  });

  test('onError cannot overrule the function or a guard', async () => {
    await assert.rejects(
      mapped('data: a\n\n', () => 7, { onError: told }),
      { name: 'TypeError', message: /not 7/ },
    );
    const { message, writer } = arriving();
    message.guard((copy) => copy.text().catch(() => {})).mapEvents(() => {}, { onError: told });
    writer.fail(new Error('cut'));
    await assert.rejects(message.text(), { code: 'ERR_ENTITY_TRUNCATED' });
  });

  test('refuses what would pass unchanged', async () => {
    for (const type of ['application/json', 'no type'])
      assert.throws(() => typed('', type).mapEvents(() => {}), { code: 'ERR_NO_READER' });
    await assert.rejects(
      mapped(Buffer.from('\ufeffdata: a\n\n', 'utf16le'), () => null),
      { code: 'ERR_UNSUPPORTED_CHARSET' },
    );
  });
});

describe('heartbeat', () => {
  test('fills silences between events only, and drops a mark that would come too late', async () => {
    const { message, writer } = arriving({ headers: { 'content-type': EVENTS } });
    const other = arriving({ headers: { 'content-type': EVENTS } })
      .message.heartbeat(2)
      .stream();
    const stream = message.heartbeat(2).stream();
    assert.equal(String(await stream.read()), ':\n\n');
    for (const [piece, expected] of [
      ['\ufeffdata: a', 'data: a'],
      ['\r\n', '\r\n'],
      ['\r\n: half', '\r\n: half'],
    ]) {
      writer.write(piece);
      assert.equal(String(await stream.read()), expected);
      const next = stream.peek(1).catch(() => {});
      for (let beats = 0; beats < 3; beats++) await other.read();
      assert.ok(await isPending(next));
      writer.write(piece === '\r\n' ? 'id: 1\n' : 'x');
      await next;
      await stream.read();
    }
    writer.write('\n');
    assert.equal(String(await stream.readExactly(4)), '\n:\n\n');
    for (const one of [stream, other]) one.close();
  });

  test('leaves another type untouched, and checks its time', () => {
    const message = typed('{}', 'application/json', { status: 206, headers: { etag: '"1"' } });
    assert.equal(message.heartbeat(5).headers.get('etag'), '"1"');
    for (const ms of [0, -1, 1.5, '5', undefined]) assert.throws(() => message.heartbeat(ms), /heartbeat\(\)/);
  });
});

describe('replaceText', () => {
  const replaced = (bytes, charset, texts) =>
    typed(bytes, `text/html; charset=${charset}`).replaceText(texts).stream().readAll();

  test('finds what a reader of the charset would, and skips what cannot occur', async () => {
    assert.deepEqual(await replaced(latin1('5\x80 \xff'), 'iso-8859-1', { '€': 'é', '→': '>' }), latin1('5é \xff'));
    assert.equal(await textOf(typed('data: é', `${EVENTS}; charset=iso-8859-1`).replaceText({ é: 'ü' })), 'data: ü');
    assert.equal(String(await replaced('\ufeffé', 'iso-8859-1', { é: 'ü' })), '\ufeffü');
  });

  test('refuses a charset in which it cannot work', async () => {
    for (const [charset, to] of [
      ['shift_jis', 'b'],
      ['utf-16', 'b'],
      ['unknown', 'b'],
      ['iso-8859-1', '→'],
    ]) {
      assert.throws(() => replaced('a', charset, { a: to }), { code: 'ERR_UNSUPPORTED_CHARSET' });
    }
    await assert.rejects(replaced(Buffer.from('\ufeffa', 'utf16le').swap16(), 'utf-8', { a: 'b' }), {
      code: 'ERR_UNSUPPORTED_CHARSET',
    });
  });

  test('refuses anything but texts', () => {
    for (const texts of ['a', /a/, [['a', 'b']], null, { '': 'a' }, { a: 1 }, { '\ud83d': 'a' }, new Map([[1, 'a']])]) {
      assert.throws(() => Response.from('a').replaceText(texts), TypeError);
    }
  });

  test('long replacements are made only as they are read', async () => {
    const stream = Response.from('a'.repeat(30_000))
      .replaceText({ a: 'b'.repeat(100_000) })
      .stream();
    await stream.peek(1);
    assert.ok((await settled(() => stream.available())) < 500_000);
    stream.close();
  });
});

describe('mapParts', () => {
  const form = (text, map, options) =>
    Request.from(`${text}\r\n--b--`, { headers: { 'content-type': FORM } }).mapParts(map, options);
  const written = async (message) =>
    (await textOf(message)).replaceAll(message.mediaType.parameters.get('boundary'), 'B');

  test("writes a form's names anew, and keeps the other headers", async () => {
    const text = `--b\r\nX-Own: 1\r\ncontent-disposition: form-data; name="a"; name*=utf-8''%C3%A9; size=1\r\n\r\nv`;
    assert.equal(
      await written(form(text, () => {})),
      '--B\r\nX-Own: 1\r\nContent-Disposition: form-data; name="é"\r\n\r\nv\r\n--B--\r\n',
    );
    assert.equal(await written(form(text, () => null)), '--B--\r\n');
    const rename = (part) => void part.headers.set('Content-Disposition', 'form-data; name=b');
    assert.match(await written(form(text, rename)), /form-data; name="b"\r\n/);
  });

  test('keeps the headers of other multipart types as they are', async () => {
    const message = typed(
      '--b\r\nContent-Disposition: inline; size=1\r\n\r\nv\r\n--b--',
      'multipart/related; boundary=b; type=x',
    ).mapParts(() => {});
    assert.equal(message.mediaType.parameters.get('type'), 'x');
    assert.equal(await written(message), '--B\r\nContent-Disposition: inline; size=1\r\n\r\nv\r\n--B--\r\n');
  });

  test('Part.from takes names as text, and a File with its own', async () => {
    const onEnd = () => [
      Part.from('1', { name: 'a"\r\nX: 1' }),
      Part.from(new File(['2'], 'é.txt', { type: 'text/csv' }), { name: 'f' }),
    ];
    const result = await form(field('a', ''), () => null, { onEnd }).readEntity(FormData);
    assert.deepEqual(
      [result.get('a"\r\nX: 1'), result.get('f').name, result.get('f').type],
      ['1', 'é.txt', 'text/csv'],
    );
    assert.equal(Part.from(null, { headers: { 'content-disposition': 'form-data; name=a' } }).name, 'a');
    assert.throws(() => Part.from('', { name: 1 }), /name must be a string/);
  });

  test('fails for a part that is used up, refused or no part, and closes the others', async () => {
    const spare = Part.from('x');
    await assert.rejects(form(field('a', '1'), async (part) => (await part.text(), [part, spare])).text(), {
      code: 'ERR_ENTITY_CONSUMED',
    });
    assert.ok(spare.isClosed());
    await assert.rejects(
      form(field('a', '1'), (part) => part.guard(() => Promise.reject(new WebApplicationError(415)))).text(),
      { status: 415 },
    );
    await assert.rejects(form(field('a', '1'), () => 'text').text(), /Part\.from/);
  });

  test('refuses another type, but not a request that has none and no body', () => {
    assert.throws(() => Request.from('a').mapParts(() => {}), { code: 'ERR_NO_READER', status: 415 });
    assert.deepEqual([...Request.from(null).mapParts(() => {}).headers], []);
  });
});
