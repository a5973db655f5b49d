import assert from 'node:assert/strict';
import { execFile, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import Busboy from '@fastify/busboy';
import { Part, Response, ServerSentEvent, WebApplicationError } from 'entity-stream';
import { noise } from '../support/data.js';
import { gateway, HOSTS_AND_SEND } from '../support/gateway.js';
import { deferred, digest, digestOf } from '../support/looking.js';
import { temporaryFile } from '../support/streams.js';

const LARGE = noise(1_500_000);
const EVENTS = { 'content-type': 'text/event-stream' };
const changing = (change) => async (request, client) => change(await client.forward(request), request);
const refuse = (copy) => digestOf(copy).then(() => Promise.reject(new WebApplicationError(403)));

/** An upstream that answers with the length and digest of each whole body, and keeps those in `whole`. */
function digesting(whole) {
  return (req, res) =>
    buffer(req).then(
      (body) => res.end((whole.push(body), `${req.headers['content-length']} ${digest(body)}`)),
      () => {},
    );
}

for (const host of HOSTS_AND_SEND) {
  // A route of a framework answers its own errors.
  const answersErrors = host.style !== 'send';

  describe(host.name, () => {
    test('a page that is all there goes out in one piece, and so with its length', async (t) => {
      const page = `${'x'.repeat(997)}old`.repeat(100);
      const respond = () => Response.from(page).replaceText({ old: 'newer' });
      const { headers, text } = await (await gateway(t, { ...host, respond })).ask();
      assert.deepEqual([headers['content-length'], text], ['100200', page.replaceAll('old', 'newer')]);
    });

    test('events that came with the end do not wait for a slow onEnd', async (t) => {
      const { promise, resolve } = deferred();
      const respond = () =>
        Response.from('data: a\n\n', { headers: EVENTS }).mapEvents(() => 'b', { onEnd: () => promise });
      const { upload, answer } = (await gateway(t, { ...host, respond })).open();
      upload.end();
      let received = '';
      for await (const piece of (await answer).body) resolve(void (received += piece));
      assert.equal(received, 'data: b\n\n');
    });

    test('GET, HEAD and 304 agree on what is said of a changed answer', async (t) => {
      const coded = gzipSync('old');
      const headers = { 'content-encoding': 'gzip', 'content-length': coded.length, etag: '"1"' };
      const { ask } = await gateway(t, {
        ...host,
        upstream: (req, res) => res.writeHead(req.url === '/same' ? 304 : 200, headers).end(coded),
        respond: changing((answer) => answer.replaceText({ old: 'newer' })),
      });
      const answers = [await ask('/'), await ask('/', { method: 'HEAD' }), await ask('/same')];
      assert.deepEqual(
        answers.map(({ status, text }) => `${status} ${text}`),
        ['200 newer', '200 ', '304 '],
      );
      for (const { headers } of answers) {
        assert.deepEqual(
          [headers.etag, headers['content-encoding'], headers['content-length'] ?? '5'],
          [undefined, undefined, '5'],
        );
      }
    });

    test('a cut event stream stays cut, unless onError says why', async (t) => {
      const answers = [];
      const onError = ({ url }) => (url === '/told' ? () => new ServerSentEvent('cut') : undefined);
      const { open } = await gateway(t, {
        ...host,
        upstream: (_, res) => (answers.push(res), res.writeHead(200, EVENTS).write('data: a\n\ndata: half')),
        respond: changing((answer, request) =>
          answer.mapEvents(() => 'b', { onError: onError(request) }).heartbeat(60_000),
        ),
      });
      const read = async (path) => {
        const { upload, answer } = open(path);
        upload.end();
        let text = '';
        for await (const piece of (await answer).body) {
          text += piece;
          answers.pop()?.destroy();
        }
        return text;
      };
      assert.equal(await read('/told'), 'data: b\n\ndata: cut\n\n');
      await assert.rejects(read('/'));
    });

    test('the guard of a changed request holds the answer, though the change never runs', async (t) => {
      const respond = (request) => (request.guard(refuse).transform(() => assert.fail()), Response.ok('fine').build());
      const { ask } = await gateway(t, { ...host, respond });
      assert.equal((await ask('/', { body: LARGE })).status, 403);
    });

    test('a refusal of a whole answer is still answered after a change', async (t) => {
      const { ask } = await gateway(t, {
        ...host,
        upstream: (_, res) => res.end('whole'),
        respond: changing((answer) => answer.guard(refuse).transform(() => 'other')),
      });
      assert.deepEqual([(await ask('/')).status, (await ask('/', { method: 'HEAD' })).status], [403, 403]);
    });

    test('a changed request that is spilled goes with its length', async (t) => {
      const respond = async (request, client) => {
        await request.transform((old) => old.stream()).bufferEntity({ spillUpTo: LARGE.length });
        return client.forward(request).finally(() => request.close());
      };
      const { ask } = await gateway(t, { ...host, upstream: digesting([]), respond });
      assert.equal((await ask('/', { body: LARGE })).text, `${LARGE.length} ${digest(LARGE)}`);
    });

    test(
      'no upstream gets a whole request that a function, a guard or a limit has failed',
      { skip: !answersErrors },
      async (t) => {
        const whole = [];
        const ways = {
          '/500': (request) =>
            request.transform(async function* (old) {
              yield* old.stream();
              throw new RangeError('a bug');
            }),
          '/403': (request) => request.guard(refuse).transform(() => 'short'),
          '/413': (request) => request.replaceText({}).limit(LARGE.length - 1),
        };
        const { ask } = await gateway(t, {
          ...host,
          upstream: digesting(whole),
          respond: (request, client) => client.forward(ways[request.url](request)),
        });
        for (const path of Object.keys(ways)) assert.equal(`/${(await ask(path, { body: LARGE })).status}`, path);
        assert.deepEqual(whole, []);
      },
    );

    test('a client that leaves ends the upstream of a changed answer', async (t) => {
      const closed = deferred();
      const { open } = await gateway(t, {
        ...host,
        upstream: (_, res) => res.on('close', closed.resolve).writeHead(200, EVENTS).flushHeaders(),
        respond: changing((answer) => answer.mapEvents(() => {}).heartbeat(2)),
      });
      const { upload, answer, leave } = open();
      upload.end();
      const { value } = await (await answer).body[Symbol.asyncIterator]().next();
      assert.match(String(value), /^:\n\n/);
      leave();
      await closed.promise;
    });
  });
}

test('compress passes on the events of a change that came before a fault', async (t) => {
  const cut = deferred();
  const upstream = (_, res) => (
    res.writeHead(200, EVENTS).flushHeaders(),
    cut.promise.then(() => res.write('data: a\n\n', () => res.destroy()))
  );
  const { open } = await gateway(t, {
    style: 'serve',
    upstream,
    options: { compress: true },
    respond: changing((answer) => answer.mapEvents(() => 'b')),
  });
  const { upload, answer } = open('/', { headers: { 'accept-encoding': 'gzip' } });
  upload.end();
  const { body } = await answer;
  const pieces = [];
  cut.resolve();
  await new Promise((resolve) => body.on('data', (piece) => pieces.push(piece)).on('close', resolve));
  assert.deepEqual(
    [body.complete, String(gunzipSync(Buffer.concat(pieces), { finishFlush: constants.Z_SYNC_FLUSH }))],
    [false, 'data: b\n\n'],
  );
});

test('busboy reads what mapParts has made of curl -F', { skip: spawnSync('curl', ['-V']).status !== 0 }, async (t) => {
  const path = temporaryFile(t);
  writeFileSync(path, LARGE);
  const upstream = (req, res) => {
    const found = [];
    req
      .pipe(new Busboy({ headers: req.headers }))
      .on('field', (name, value) => found.push([name, value]))
      .on('file', (name, file, filename) => found.push(buffer(file).then((bytes) => [name, filename, digest(bytes)])))
      .on('finish', async () => res.end(JSON.stringify(await Promise.all(found))));
  };
  const onEnd = () => Part.from('7', { name: 'user' });
  const respond = (request, client) =>
    client.forward(request.mapParts(({ name }) => (name === 'debug' ? null : undefined), { onEnd }));
  const { url } = await gateway(t, { style: 'serve', upstream, respond });
  const flags = ['-sS', '--noproxy', '*', '-F', 'debug=1', '-F', `file=@${path};filename=é.bin`, '-F', 'note=a', url];
  const { stdout } = await promisify(execFile)('curl', flags);
  assert.deepEqual(JSON.parse(stdout), [
    ['file', 'é.bin', digest(LARGE)],
    ['note', 'a'],
    ['user', '7'],
  ]);
});
