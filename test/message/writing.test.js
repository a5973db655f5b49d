import assert from 'node:assert/strict';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { NoContentError, ProcessingError, Providers, Response, WebApplicationError, writeText } from 'entity-stream';
import { eventually, noise, withPool } from '../support/data.js';
import { application } from '../support/formats.js';
import { ask, begin } from '../support/sockets.js';

class Foo {}

const SECRET = new Error('secret');
const PLAIN_500 = { type: 'about:blank', title: 'Internal Server Error', status: 500 };
const raise = (error) => {
  throw error;
};

/** An application that answers with a Foo, which `writeTo` writes. */
function writing(t, writeTo, { pool, mappers = [] } = {}) {
  const isWriteable = (value, { annotations }) => value instanceof Foo && annotations[0] === 'note';
  const providers = Providers.builtIn.with({ produces: ['text/foo'], isWriteable, writeTo }, ...mappers);
  const builder = Response.ok()
    .entity(new Foo(), { annotations: ['note'] })
    .type('text/foo')
    .header('X-Foo', '1');
  return application(t, () => builder.build(), { providers, pool });
}

for (const [kind, wait] of [
  ['a synchronous', (work) => work()],
  ['an asynchronous', (work) => nextTurn().then(work)],
]) {
  test(`${kind} writer may change headers until its first byte`, async (t) => {
    let late;
    const app = await writing(t, (_, out, { headers, annotations }) =>
      wait(() => {
        out.write('');
        headers.set('X-Early', annotations[0]).set('Content-Length', 99);
        out.write('a');
        try {
          headers.set('X-Late', '1');
        } catch (error) {
          late = error;
        }
      }),
    );
    const { text, headers } = await app.get();
    assert.deepEqual([text, headers['x-early'], headers['x-late']], ['a', 'note', undefined]);
    assert.match(late.message, /first byte/);
  });

  test(`${kind} writer that writes nothing gives an empty body`, async (t) => {
    const { status, text } = await (await writing(t, () => wait(() => {}))).get();
    assert.deepEqual([status, text], [200, '']);
  });

  test(`${kind} writer that fails before its first byte ends in a clean 500, or with its mapper`, (t) =>
    withPool(async (pool) => {
      const thrower = (_, out) => wait(() => raise(SECRET, out.write('')));
      const app = await writing(t, thrower, { pool });
      const { text, headers } = await app.get();
      assert.deepEqual([JSON.parse(text), headers['x-foo'], app.errors.length], [PLAIN_500, undefined, 1]);
      const mappers = [
        {
          errorType: Error,
          toResponse: (error) =>
            Response.status(409)
              .entity(error === SECRET)
              .build(),
        },
      ];
      assert.equal((await (await writing(t, thrower, { pool, mappers })).get()).text, 'true');
    }));
}

test('a writer that throws while its bytes are still here ends in a clean 500', (t) =>
  withPool(async (pool) => {
    const app = await writing(t, (_, out) => raise(SECRET, out.commit(out.reserve(10).write('half'))), { pool });
    assert.deepEqual(JSON.parse((await app.get()).text), PLAIN_500);
  }));

test('a writer that fails after bytes have gone out cuts the connection', (t) =>
  withPool(async (pool) => {
    let fail;
    const app = await writing(t, (_, out) => new Promise((_, reject) => ((fail = reject), out.write('half'))), {
      pool,
    });
    const res = await begin(app.url);
    await once(res, 'readable');
    fail(SECRET);
    await assert.rejects(buffer(res), { code: 'ECONNRESET' });
    assert.deepEqual(
      app.errors.map(({ code, cause }) => [code, cause]),
      [['ERR_PROVIDER_FAILED', SECRET]],
    );
  }));

test('a writer streams with back-pressure, and is stopped when nobody wants the rest', (t) =>
  withPool(async (pool) => {
    const piece = noise(100_000);
    let pieces = 20;
    const stops = [];
    const writeTo = async (_, out) => {
      for (let i = 0; i < pieces; i++)
        if (!out.write(piece)) await out.drained().catch((error) => raise(error, stops.push(error.code)));
    };
    const app = await writing(t, writeTo, { pool });
    assert.ok((await app.get()).body.equals(Buffer.concat(Array(pieces).fill(piece))));
    pieces = Infinity;
    (await begin(app.url)).destroy();
    assert.equal((await ask(app.url, { method: 'HEAD' })).status, 200);
    await eventually(() => stops.length === 2);
    assert.deepEqual([stops, app.errors], [['ERR_ENTITY_CLOSED', 'ERR_ENTITY_CLOSED'], []]);
  }));

test('writeText follows a Content-Type that the writer has changed', async (t) => {
  for (const [type, sent, bytes] of [
    ['text/bar; charset=latin1', 'text/bar; charset=latin1', 'e9'],
    ['text/bar', 'text/bar; charset=utf-8', 'c3a9'],
  ]) {
    const app = await writing(t, (_, out, context) =>
      writeText('é', out, context, context.headers.set('Content-Type', type)),
    );
    const { headers, body } = await app.get();
    assert.deepEqual([headers['content-type'], body.toString('hex')], [sent, bytes]);
  }
});

test('an error is answered as problem details, which from 500 up tell nothing', async (t) => {
  const cases = [
    [
      new WebApplicationError(404, 'No such order.', { code: 'NO_ORDER' }),
      { title: 'Not Found', status: 404, detail: 'No such order.', code: 'NO_ORDER' },
    ],
    [new WebApplicationError(503, 'secret'), { title: 'Service Unavailable', status: 503 }],
    [new ProcessingError('ERR_ENTITY_MALFORMED', 'secret'), { title: 'Bad Gateway', status: 502 }],
    [SECRET, PLAIN_500],
    [undefined, PLAIN_500],
  ];
  for (const [error, problem] of cases) {
    const app = await application(t, () => raise(error), { produces: ['text/xml'] });
    const { status, headers, text } = await app.get({ accept: 'text/html' });
    assert.deepEqual([status, headers['content-type']], [problem.status, 'application/problem+json']);
    assert.deepEqual([JSON.parse(text), app.errors], [{ type: 'about:blank', ...problem }, [error]]);
  }
});

const mapper = (errorType, name) => ({ errorType, toResponse: () => Response.status(418).entity({ name }).build() });

test('the mapper of the nearest class answers, whatever Accept says', async (t) => {
  class TooFar extends RangeError {}
  const providers = Providers.builtIn.with(
    mapper(RangeError, 'replaced'),
    mapper(Error, 'error'),
    mapper(RangeError, 'range'),
  );
  for (const [error, name] of [
    [new TooFar(), 'range'],
    [new TypeError(), 'error'],
    [new WebApplicationError(400), 'error'],
    ['text'],
    [null],
  ]) {
    const app = await application(t, () => raise(error), { providers });
    assert.deepEqual(JSON.parse((await app.get({ accept: 'image/png' })).text), name ? { name } : PLAIN_500);
  }
});

test('an empty request reaches a mapper as a 400 whose cause is the NoContentError', async (t) => {
  const toResponse = ({ status, cause }) =>
    Response.status(status)
      .entity(cause instanceof NoContentError)
      .build();
  const providers = Providers.builtIn.with({ errorType: WebApplicationError, toResponse });
  const { status, text } = await (await application(t, (request) => request.json(), { providers })).post('');
  assert.deepEqual([status, text], [400, 'true']);
});

test('a mapper that fails, or whose answer does, ends in a plain 500', async (t) => {
  for (const toResponse of [
    () => raise(new WebApplicationError(400)),
    () => 'text',
    () => Response.ok(new Map()).build(),
  ]) {
    const app = await application(t, () => raise(SECRET), {
      providers: Providers.builtIn.with({ errorType: Error, toResponse }),
    });
    assert.deepEqual([JSON.parse((await app.get()).text), app.errors.length], [PLAIN_500, 2]);
  }
});

test('an async mapper that rejects ends in a plain 500, and not the process', async (t) => {
  const providers = Providers.builtIn.with({ errorType: RangeError, toResponse: () => Promise.reject(SECRET) });
  const app = await application(t, () => raise(new RangeError()), { providers });
  assert.deepEqual(JSON.parse((await app.get()).text), PLAIN_500);
  assert.ok(app.errors.includes(SECRET));
});
