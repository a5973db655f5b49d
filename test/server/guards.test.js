// The rules of guard() on the wire, under every way to serve.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { describe, test } from 'node:test';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import {
  Client,
  fromNodeRequest,
  problemOf,
  Providers,
  Request,
  Response,
  send,
  WebApplicationError,
} from 'entity-stream';
import express from 'express';
import { eventually, inPieces, noise } from '../support/data.js';
import { gateway, HOSTS_AND_SEND } from '../support/gateway.js';
import { deferred, digest, digestOf } from '../support/looking.js';
import { isPending } from '../support/streams.js';

const LARGE = noise(900_000);
const BODIES = [Buffer.alloc(0), noise(10), LARGE];

/** A guard that takes its time, so that whatever does not wait for it gets ahead. */
async function verify(copy) {
  const isRight = (await digestOf(copy)) === copy.headers.get('x-digest');
  await sleep(10);
  if (!isRight) throw new WebApplicationError(401, 'Wrong digest.');
}

const CUT = { status: 'cut' };

/** An upstream that notes each head, and the digest of each body that was whole. */
function recorder() {
  const upstream = (req, res) => {
    upstream.heads.push(req.headers['x-digest']);
    buffer(req).then(
      (body) => res.end(String(upstream.whole.push(digest(body)))),
      () => {},
    );
  };
  return Object.assign(upstream, { heads: [], whole: [] });
}

// TLS changes nothing of these rules.
for (const host of HOSTS_AND_SEND.filter(({ protocol, style }) => protocol !== 'https' && style !== 'serve-fallback')) {
  const start = async (t, setup) => {
    // A framework's route answers what it throws itself.
    const route = async (request, client) => {
      try {
        return await setup.respond(request, client);
      } catch (error) {
        rig.errors.push(error);
        return problemOf(error);
      }
    };
    const rig = await gateway(t, { ...host, ...setup, respond: host.style === 'send' ? route : setup.respond });
    return rig;
  };
  const framings = (body) => [
    { 'content-length': body.length },
    host.protocol === 'http2' ? {} : { 'transfer-encoding': 'chunked' },
  ];

  /** Sends every body in every framing, with a wrong digest and then with the right one. */
  async function* uploads(ask, bodies = BODIES) {
    for (const body of bodies) {
      for (const framing of framings(body)) {
        const put = (sum) =>
          ask('/', { method: 'PUT', headers: { ...framing, 'x-digest': sum }, body }).catch(() => CUT);
        yield { body, refused: await put('wrong'), passed: await put(digest(body)) };
      }
    }
  }

  describe(`a guarded request under ${host.name}`, () => {
    const forward = (request, client) => client.forward(request.guard(verify));

    test('the upstream never has the whole of a refused body', async (t) => {
      const upstream = recorder();
      const { ask, errors } = await start(t, { upstream, respond: forward });
      for await (const { body, refused, passed } of uploads(ask)) {
        assert.deepEqual([refused.status, JSON.parse(refused.text).detail, passed.status], [401, 'Wrong digest.', 200]);
        assert.deepEqual(upstream.whole.splice(0), [digest(body)]);
        assert.deepEqual(
          errors.splice(0).map(({ status }) => status),
          [401],
        );
      }
    });

    test('a request that is empty or has come whole is not sent at all', async (t) => {
      const upstream = recorder();
      const { ask, origin } = await start(t, { upstream, respond: forward });
      for (const method of ['GET', 'HEAD', 'DELETE']) assert.equal((await ask('/', { method })).status, 401);
      for (const body of ['', 'small']) {
        for (const headers of framings(body))
          assert.equal((await ask('/', { method: 'PUT', headers, body })).status, 401);
      }
      assert.deepEqual([upstream.heads, origin.sockets.length], [[], 0]);
    });

    test('a buffered request is not sent before the verdict, and is retried after it', async (t) => {
      const record = recorder();
      let tries = 0;
      const upstream = (req, res) => (++tries === 2 ? req.socket.destroy() : record(req, res));
      const respond = async (request, client) => {
        await request.bufferEntity();
        return forward(request, client).finally(() => request.close());
      };
      const { ask } = await start(t, { upstream, respond });
      const body = noise(300_000);
      for await (const { refused, passed } of uploads(ask, [body]))
        assert.deepEqual([refused.status, passed.status], [401, 200]);
      assert.deepEqual(
        [tries, record.heads, record.whole],
        [3, [digest(body), digest(body)], [digest(body), digest(body)]],
      );
    });

    test('a request whose first upstream cannot be reached goes to the next, still guarded', async (t) => {
      const upstream = recorder();
      const dead = await deadClient(t);
      const respond = (request, client) =>
        dead.forward(request.guard(verify)).catch((error) => {
          if (error.code !== 'ERR_UPSTREAM_CONNECT') throw error;
          return client.forward(request);
        });
      const { ask } = await start(t, { upstream, respond });
      for await (const { body, refused, passed } of uploads(ask)) {
        assert.deepEqual([refused.status, passed.status, upstream.whole.splice(0)], [401, 200, [digest(body)]]);
      }
    });

    const EARLY = {
      'a whole answer': (req, res) => res.end('secret', () => req.resume()),
      'a 204': (req, res) => res.writeHead(204).end(() => req.resume()),
      'a streamed answer': (req, res) => res.write('sec', () => res.end('ret', () => req.resume())),
      'an answer that ends the connection': (req, res) =>
        req.resume() && res.setHeader('connection', 'close').end('secret'),
    };
    for (const [what, upstream] of Object.entries(EARLY)) {
      test(`${what} that comes early is not complete before the verdict`, async (t) => {
        const { open } = await start(t, { upstream, respond: forward });
        for (const sum of ['wrong', digest(LARGE)]) {
          const { upload, answer } = open('/', { method: 'PUT', headers: { 'x-digest': sum } });
          const outcome = answer.then(async ({ status, body }) => `${status} ${await buffer(body)}`).catch(() => 'cut');
          upload.write(LARGE.subarray(0, 1000));
          assert.equal(await Promise.race([outcome, sleep(60, 'waiting')]), 'waiting');
          upload.end(LARGE.subarray(1000));
          assert.match(await outcome, sum === 'wrong' ? /^401|^cut$/ : /^200 secret$|^204 $/);
        }
      });
    }

    const ROUTES = {
      'nobody reads it': () => Response.ok('secret').build(),
      'the answer is empty': () => Response.noContent().build(),
      'the answer is a stream': () => Response.ok(inPieces(Buffer.from('secret'), 2)).build(),
      'it is only previewed': async (request) => (
        await request.preview((copy) => copy.peek(1)),
        Response.ok('secret').build()
      ),
      'it is read in part': async (request) => (await request.stream().read(1), Response.ok('secret').build()),
      'its stream is closed': (request) => (request.stream().close(), Response.ok('secret').build()),
      'a tap and a guard follow': (request) => (request.tap(digestOf).guard(digestOf), Response.ok('secret').build()),
      'the refusal is caught': async (request) => (
        await digestOf(request).catch(() => {}),
        Response.ok('secret').build()
      ),
      'another request is made': (request, client) => client.request(),
      'the answer is replaced': async (request, client) =>
        Response.fromResponse(await client.forward(request))
          .entity('x')
          .build(),
    };
    for (const [what, route] of Object.entries(ROUTES)) {
      test(`the verdict decides when ${what}`, async (t) => {
        const respond = (request, client) => route(request.guard(verify), client);
        const { ask } = await start(t, { upstream: recorder(), respond });
        for await (const { refused, passed } of uploads(ask)) {
          assert.match(`${refused.status} ${passed.status}`, /^(401|cut) 20[04]$/);
        }
      });
    }

    test('a request that is closed before its last byte counts as refused', async (t) => {
      const respond = (request) => {
        request.guard((copy) => digestOf(copy).catch(() => {})).close();
        return Response.ok('secret').build();
      };
      const { ask } = await start(t, { respond });
      assert.equal((await ask('/', { body: LARGE })).status, 400);
    });

    const REPLACEMENTS = {
      nothing: () => null,
      'a value': () => 'other',
      'a stream': () => inPieces(noise(200_000), 50_000),
      'a stream that draws on it': async function* (request) {
        for await (const piece of request.stream()) yield piece.subarray(0, 1);
      },
    };
    for (const [what, entityFor] of Object.entries(REPLACEMENTS)) {
      test(`a body that is replaced by ${what} goes through the guard before the upstream has a whole request`, async (t) => {
        const upstream = recorder();
        const respond = (request, client) => client.forward(request.guard(verify), { entity: entityFor(request) });
        const { ask } = await start(t, { upstream, respond });
        for await (const { refused, passed } of uploads(ask)) {
          assert.deepEqual([refused.status, passed.status, upstream.whole.splice(0).length], [401, 200, 1]);
        }
      });
    }

    test('an answer that echoes the request loses no byte to the guard', async (t) => {
      const { ask } = await start(t, { respond: (request) => Response.ok(request.guard(verify).stream()).build() });
      for await (const { body, refused, passed } of uploads(ask)) {
        assert.match(`${refused.status}`, /401|cut/);
        assert.equal(digest(passed.body), digest(body));
      }
    });

    test('an answer to HEAD waits for the verdict', async (t) => {
      const { ask } = await start(t, { respond: (request) => (request.guard(verify), Response.ok('secret').build()) });
      const head = (sum) => ask('/', { method: 'HEAD', headers: { 'x-digest': sum } });
      assert.equal((await head('wrong')).status, 401);
      assert.equal((await head(digest(''))).headers['content-length'], '6');
    });

    for (const [whose, route] of Object.entries({
      its: () => Response.seeOther('/login').build(),
      "the upstream's": (request, client) => client.forward(request),
    })) {
      test(`${whose} answer from 300 up passes, and ends the guard`, async (t) => {
        let checking;
        const respond = (request, client) =>
          route(
            request.guard((copy) => (checking = digestOf(copy))),
            client,
          );
        const { open, errors } = await start(t, { upstream: (req, res) => res.writeHead(303).end(), respond });
        const { upload, answer, leave } = open('/', { method: 'PUT' });
        upload.write('never ends');
        assert.equal((await answer).status, 303);
        await assert.rejects(checking);
        assert.deepEqual(errors, []);
        leave();
      });
    }

    test('a refusal goes to the exception mapper, whatever status that gives it', async (t) => {
      class Spam extends Error {}
      const providers = Providers.builtIn.with({
        errorType: Spam,
        toResponse: () => Response.accepted('dropped').build(),
      });
      const respond = (request) => (request.guard(() => Promise.reject(new Spam())), Response.ok('secret').build());
      const { ask } = await start(t, { respond, options: { providers } });
      assert.equal((await ask('/', { body: 'buy now' })).text, 'dropped');
    });

    test('a client that leaves ends the guard and the upstream request', async (t) => {
      let checking;
      const upstream = recorder();
      const respond = (request, client) => client.forward(request.guard((copy) => (checking = digestOf(copy))));
      const { open, client } = await start(t, { upstream, respond });
      const { upload, leave } = open('/', { method: 'PUT' });
      upload.write(LARGE);
      await eventually(() => upstream.heads.length === 1);
      leave();
      await assert.rejects(checking, { code: 'ERR_ENTITY_TRUNCATED' });
      await eventually(() => client.stats().active === 0);
      assert.deepEqual(upstream.whole, []);
    });

    test('a client that leaves ends a forward that waits for the verdict', async (t) => {
      const forwarded = deferred();
      const respond = (request, client) => {
        const forwarding = client.forward(request.guard(() => new Promise(() => {})));
        forwarded.resolve({ forwarding });
        return forwarding;
      };
      const { open, client } = await start(t, { upstream: recorder(), respond });
      const { upload, leave } = open('/', { headers: { 'content-length': 0 } });
      upload.end();
      const { forwarding } = await forwarded.promise;
      leave();
      await assert.rejects(forwarding, { code: 'ERR_CLIENT_GONE' });
      await client.close();
    });

    test('a mirror behind the guard has no refused request whole, and nothing of an empty one', async (t) => {
      const upstream = recorder();
      const mirrors = [];
      const respond = (request, client) => {
        const mirror = (copy) => mirrors[mirrors.push(client.forward(copy, { path: '/mirror' })) - 1];
        return client.forward(request.guard(verify).tap(mirror, { maxLag: Infinity }));
      };
      const { ask } = await start(t, { upstream, respond });
      for await (const { body } of uploads(ask)) {
        await Promise.allSettled(mirrors);
        assert.deepEqual(upstream.whole.splice(0), [digest(body), digest(body)]);
        if (body !== LARGE) assert.ok(!upstream.heads.includes('wrong'));
        upstream.heads.length = 0;
      }
    });
  });

  describe(`a guarded answer under ${host.name}`, () => {
    /** Answers /STATUS/SIZE/FRAMING with the digest that the request names. */
    const upstream = (req, res) => {
      const [status, size, framing] = req.url.slice(1).split('/');
      res.statusCode = Number(status);
      res.setHeader('x-digest', req.headers['x-digest']);
      if (framing === 'chunked') res.setHeader('transfer-encoding', 'chunked');
      res.end(LARGE.subarray(0, Number(size)));
    };
    const guarded = async (request, client) => (await client.forward(request)).guard(verify);
    const get = (ask, path, sum, method = 'GET') =>
      ask(path, { method, headers: { 'x-digest': sum } }).catch(() => CUT);

    test('a refusal is answered if the body is empty or whole, and cuts it otherwise', async (t) => {
      const { ask } = await start(t, { upstream, respond: guarded });
      for (const framing of ['length', 'chunked']) {
        for (const [status, size, refusal] of [
          [200, 0, 401],
          [204, 0, 401],
          [200, 10, 401],
          [404, 10, 401],
          [200, LARGE.length, 'cut'],
        ]) {
          const path = `/${status}/${size}/${status === 204 ? 'length' : framing}`;
          const body = LARGE.subarray(0, size);
          const passed = await get(ask, path, digest(body));
          assert.deepEqual(
            [(await get(ask, path, 'wrong')).status, passed.status, digest(passed.body)],
            [refusal, status, digest(body)],
          );
          if (framing === 'length' && status !== 204) assert.equal(passed.headers['content-length'], String(size));
        }
      }
    });

    test('an event stream is held back neither in its head nor in an event', async (t) => {
      const source = deferred();
      const { open } = await start(t, {
        upstream: (req, res) => source.resolve(res, res.flushHeaders()),
        respond: async (request, client) => (await client.forward(request)).guard(digestOf),
      });
      const { upload, answer, leave } = open();
      upload.end();
      const events = (await answer).body[Symbol.asyncIterator]();
      const first = events.next();
      assert.equal(await isPending(first), true);
      (await source.promise).write('data: 1\n\n');
      assert.equal(String((await first).value), 'data: 1\n\n');
      leave();
    });

    test('a body that HEAD does not send goes through the guard, and still gives its length', async (t) => {
      const respond = (request) => {
        const headers = { 'x-digest': request.headers.get('x-digest'), 'content-length': LARGE.length };
        return Response.from(inPieces(LARGE, 50_000), { headers }).guard(verify);
      };
      const { ask } = await start(t, { respond });
      assert.equal((await get(ask, '/', 'wrong', 'HEAD')).status, 401);
      assert.equal((await get(ask, '/', digest(LARGE), 'HEAD')).headers['content-length'], String(LARGE.length));
    });

    const REBUILT = {
      'keeps the entity': (builder) => builder.header('x-seen', 'yes'),
      'replaces it with a value': (builder) => builder.entity('other'),
      'replaces it with nothing': (builder) => builder.status(204).entity(null),
      'replaces it twice': (builder) => Response.fromResponse(builder.entity('other').build()).entity('third'),
      'passes its stream': (builder, answer) => builder.entity(answer.stream()),
    };
    for (const [what, change] of Object.entries(REBUILT)) {
      test(`the verdict decides when fromResponse ${what}`, async (t) => {
        const respond = async (request, client) => {
          const answer = await guarded(request, client);
          return change(Response.fromResponse(answer), answer).build();
        };
        const { ask } = await start(t, { upstream, respond });
        for (const size of [0, 10, LARGE.length]) {
          const [refused, passed] = [
            await get(ask, `/200/${size}`, 'wrong'),
            await get(ask, `/200/${size}`, digest(LARGE.subarray(0, size))),
          ];
          assert.match(`${refused.status} ${passed.status}`, /^(401|cut) 20[04]$/);
        }
      });
    }

    test('an error page in place of a guarded answer passes', async (t) => {
      const respond = async (request, client) =>
        Response.fromResponse(await guarded(request, client))
          .status(503)
          .entity('Sorry.')
          .build();
      const { ask } = await start(t, { upstream, respond });
      assert.equal((await get(ask, `/200/${LARGE.length}`, 'wrong')).text, 'Sorry.');
    });
  });
}

test("the signal of a guard's copy aborts when the client leaves, and that of a tap's does not", async (t) => {
  const signals = [];
  const note = (copy) => signals.push(copy.signal);
  const respond = (request) => once(request.tap(note).guard(note).signal, 'abort');
  const { open } = await gateway(t, { style: 'serve', respond });
  const { upload, leave } = open();
  upload.end();
  await eventually(() => signals.length === 2);
  leave();
  await once(signals[1], 'abort');
  assert.equal(signals[0].aborted, false);
});

test('a WebSocket handshake is tunnelled only once the guards of both messages have passed', async (t) => {
  const needs = (request, name) => async () => {
    await sleep(10);
    if (!request.headers.has(name)) throw new WebApplicationError(403);
  };
  const respond = async (request, client) =>
    (await client.forward(request.guard(needs(request, 'a')))).guard(needs(request, 'b'));
  const { connect, origin } = await gateway(t, { style: 'serve', upstream: recorder(), respond });
  const HANDSHAKE = 'Connection: Upgrade\r\nUpgrade: websocket\r\n';
  let handshakes = 0;
  origin.server.on('upgrade', (req, socket) => {
    handshakes++;
    socket.on('error', () => {}).end(`HTTP/1.1 101 Switching Protocols\r\n${HANDSHAKE}\r\nsecret`);
  });
  const outcomes = [];
  for (const fields of ['b: 1', 'a: 1', 'a: 1\r\nb: 1']) {
    const client = connect();
    await client.write(`GET / HTTP/1.1\r\nHost: a\r\n${HANDSHAKE}${fields}\r\n\r\n`);
    await client.until(/\}$|secret$/);
    outcomes.push([client.text.slice(9, 12), client.text.includes('secret'), handshakes]);
    client.socket.destroy();
  }
  assert.deepEqual(outcomes, [
    ['403', false, 0],
    ['403', false, 1],
    ['101', true, 2],
  ]);
});

test('a compressed answer waits for the verdict as any other', async (t) => {
  const text = 'secret '.repeat(1000);
  const respond = (request) => (
    request.guard(verify),
    Response.ok(inPieces(Buffer.from(text), 2000), 'text/plain').build()
  );
  const { ask } = await gateway(t, { style: 'serve', respond, options: { compress: true } });
  const put = (sum) =>
    ask('/', { headers: { 'accept-encoding': 'gzip', 'x-digest': sum }, body: LARGE }).catch(() => CUT);
  assert.match(`${(await put('wrong')).status}`, /401|cut/);
  assert.equal(String(gunzipSync((await put(digest(LARGE))).body)), text);
});

test("in Express, send waits for a middleware's guard, and for the route's", async (t) => {
  const needs = (name) => async (copy) => {
    await sleep(10);
    if (!copy.headers.has(name)) throw new WebApplicationError(403, `No ${name}.`);
  };
  const app = express()
    .use((req, res, next) => (fromNodeRequest(req).guard(needs('a')), next()))
    .use((req, res) => (fromNodeRequest(req).guard(needs('b')), send(Response.ok('secret').build(), res)));
  const { ask } = await gateway(t, { listener: app });
  const statuses = [];
  for (const headers of [{ a: 1 }, { b: 1 }, { a: 1, b: 1 }]) statuses.push((await ask('/', { headers })).status);
  assert.deepEqual(statuses, [403, 403, 200]);
});

test('a forward that is aborted while it waits for the verdict leaves the request fresh and guarded', async (t) => {
  const upstream = recorder();
  const { client } = await gateway(t, { upstream });
  const verdict = deferred();
  const request = Request.from('abc', { method: 'PUT' }).guard(() => verdict.promise);
  const aborter = new AbortController();
  const first = client.forward(request, { signal: aborter.signal });
  aborter.abort();
  await assert.rejects(first, { name: 'AbortError' });
  const second = client.forward(request);
  assert.deepEqual([await isPending(second), upstream.heads], [true, []]);
  verdict.resolve();
  await (await second).text();
  assert.deepEqual(upstream.whole, [digest('abc')]);
});

/** A client of a port on which this test has listened, and no longer does. */
async function deadClient(t) {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = new Client(`http://127.0.0.1:${server.address().port}`);
  t.after(() => client.destroy());
  await once(server.close(), 'close');
  return client;
}
