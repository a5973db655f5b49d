import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Client, fromFetch, Request, Response, toFetch } from 'entity-stream';
import { inPieces, noise, withPool } from '../../support/data.js';
import { arriving, deferred, digest, digestOf } from '../../support/looking.js';
import { serve } from '../../support/sockets.js';
import { isPending } from '../../support/streams.js';

const LARGE = noise(1_000_000);
const REFUSAL = new Error('No.');

const RESPONSES = {
  absent: (pool) => [Response.from(null, { pool }), ''],
  empty: (pool) => [Response.from('', { pool }), ''],
  whole: (pool) => [Response.from('abc', { pool }), 'abc'],
  declared: (pool) => [
    Response.from(inPieces(LARGE, 50_000), { pool, headers: { 'content-length': LARGE.length } }),
    LARGE,
  ],
  undeclared: (pool) => [Response.from(inPieces(LARGE, 50_000), { pool }), LARGE],
};

for (const [kind, make] of Object.entries(RESPONSES)) {
  for (const replacement of [undefined, 'other']) {
    test(`toFetch of a guarded body that is ${kind}${replacement ? ' and replaced' : ''} ends only by the verdict`, () =>
      withPool(async (pool) => {
        for (const passes of [true, false]) {
          const verdict = deferred();
          const [response, body] = make(pool);
          response.guard((copy) => digestOf(copy).then(() => verdict.promise));
          const converted = toFetch(
            replacement ? Response.fromResponse(response).entity(replacement).build() : response,
          );
          assert.notEqual(converted.headers.get('content-length'), '0');
          const reading = converted.arrayBuffer();
          assert.equal(await isPending(reading), true);
          if (passes) verdict.resolve();
          else verdict.reject(REFUSAL);
          if (passes) assert.equal(digest(Buffer.from(await reading)), digest(replacement ?? body));
          else await assert.rejects(reading, (error) => error === REFUSAL);
        }
      }));
  }
}

test('toFetch holds back the last byte of a length that was set after the guard', async () => {
  const { message, writer } = arriving();
  message.guard(() => new Promise(() => {})).tap(() => {});
  writer.write('ab');
  message.headers.set('content-length', 3);
  const reader = toFetch(message).body.getReader();
  assert.equal(Buffer.from((await reader.read()).value).toString(), 'ab');
  writer.write('c');
  assert.equal(await isPending(reader.read()), true);
  await reader.cancel();
});

test('toFetch throws a refusal that is known, and will not hand over a 204 before its verdict', async () => {
  const refused = Response.from('abc').guard(() => Promise.reject(REFUSAL));
  await assert.rejects(refused.hasEntity(), (error) => error === REFUSAL);
  assert.throws(
    () => toFetch(refused),
    (error) => error === REFUSAL,
  );

  const guarded = (status) => Response.from(null, { status }).guard(digestOf);
  const empty = guarded(204);
  assert.throws(() => toFetch(empty), { code: 'ERR_ENTITY_BUSY', message: /hasEntity/ });
  await empty.hasEntity();
  assert.deepEqual([toFetch(empty).status, toFetch(guarded(304)).status], [204, 304]);
});

/** Forwards a guarded upload, of which only the first byte has come, to an upstream that answers at once. */
async function answeredEarly(t, upstream, requestOf) {
  const client = new Client((await serve(t, upstream)).url);
  t.after(() => client.destroy());
  const { message, writer } = arriving();
  const checking = deferred();
  const request = requestOf(message.stream()).guard(async (copy) => {
    checking.resolve(copy.stream().skip(Infinity));
    await checking.promise;
    throw REFUSAL;
  });
  writer.write('a');
  return { forwarding: client.forward(request), writer, checking: checking.promise };
}

const REQUESTS = {
  fromFetch: (stream) =>
    fromFetch(
      new globalThis.Request('http://gateway.test/', {
        method: 'PUT',
        body: stream.toReadableStream(),
        duplex: 'half',
      }),
    ),
  'Request.from': (stream) => Request.from(stream, { method: 'PUT' }),
};

for (const [name, requestOf] of Object.entries(REQUESTS)) {
  test(`an early answer to a guarded request of ${name} is not whole before the verdict`, async (t) => {
    const whole = (req, res) => res.setHeader('connection', 'close').end('secret');
    const streamed = (req, res) => res.write('sec', () => setTimeout(() => res.end('ret', () => req.resume()), 20));
    const replace = (answer) => toFetch(Response.fromResponse(answer).entity('other').build());
    for (const upstream of [whole, streamed]) {
      for (const use of [(answer) => answer, toFetch, replace]) {
        const answered = deferred();
        const noting = (req, res) => upstream(req, res.on('finish', answered.resolve));
        const { forwarding, writer, checking } = await answeredEarly(t, noting, requestOf);
        const reading = forwarding.then((answer) => use(answer).text());
        await answered.promise;
        assert.equal(await isPending(reading), true);
        writer.write(LARGE);
        writer.end();
        await assert.rejects(reading, (error) => error === REFUSAL);
        assert.equal(await checking, 1 + LARGE.length);
      }
    }
  });

  test(`an answer from 300 up to a guarded request of ${name} passes, and ends the guard`, async (t) => {
    const { forwarding, checking } = await answeredEarly(
      t,
      (req, res) => res.writeHead(413).end('too much'),
      requestOf,
    );
    assert.equal(await toFetch(await forwarding).text(), 'too much');
    await assert.rejects(checking);
  });
}
