import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import http from 'node:http';
import { tmpdir } from 'node:os';
import { buffer, text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { EntityStream, Response, WebApplicationError } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway, HOSTS, HOSTS_AND_SEND, HTTP1_HOSTS } from '../support/gateway.js';

const echo = (req, res) => req.pipe(res);

for (const host of HOSTS_AND_SEND) {
  describe(host.name, () => {
    async function* failingSoon() {
      await turn();
      yield* createReadStream('no-such-file');
    }
    for (const [name, source] of [
      ['a file that is missing', () => createReadStream('no-such-file')],
      ['a folder', () => createReadStream(tmpdir())],
      ['a generator that fails before its first byte', failingSoon],
    ]) {
      test(`${name} is an error status, and not a cut 200`, async (t) => {
        const { ask } = await gateway(t, { ...host, respond: () => Response.ok(source()).build() });
        assert.equal((await ask()).status, 502);
      });
    }

    for (const type of ['text/event-stream', 'application/x-ndjson']) {
      test(`the head of ${type} does not wait for a silent generator`, async (t) => {
        const silent = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
        const { open } = await gateway(t, { ...host, respond: () => Response.ok(silent, type).build() });
        // The head of an event stream needs no timer at all.
        if (type === 'text/event-stream') t.mock.timers.enable({ apis: ['setTimeout'] });
        const { upload, answer, leave } = open();
        upload.end();
        assert.equal((await answer).headers['content-type'], type);
        t.mock.timers.reset();
        leave();
      });
    }

    test('signal aborts if the client leaves before its answer, and not afterwards', async (t) => {
      const signals = {};
      const respond = async (request) => {
        signals[request.url] = request.signal;
        if (request.url === '/left') await once(request.signal, 'abort');
        return Response.noContent().build();
      };
      const { ask, open } = await gateway(t, { ...host, respond });
      await ask('/answered');
      const call = open('/left');
      call.upload.end();
      await eventually(() => signals['/left']);
      call.leave();
      await eventually(() => signals['/left'].aborted);
      assert.deepEqual([signals['/left'].reason.code, signals['/answered'].aborted], ['ERR_CLIENT_GONE', false]);
    });

    test("fetch's own Response is refused with the way to convert it", async (t) => {
      const { ask, errors } = await gateway(t, { ...host, respond: () => new globalThis.Response('hi') });
      const asking = ask().catch(() => {});
      await eventually(() => errors.length > 0);
      assert.match(errors[0].message, /fromFetch\(\)/);
      if (host.style !== 'send') assert.equal((await asking).status, 500);
    });

    test('forward with another entity drops what described the old one', async (t) => {
      const upstream = async (req, res) => res.end(JSON.stringify([req.headers, await text(req)]));
      const entities = { '/value': (value) => ({ ...value, b: 'é' }), '/none': () => null };
      const respond = async (request, client) =>
        client.forward(request, { entity: entities[request.url](await request.json()) });
      const { ask } = await gateway(t, { ...host, upstream, respond });
      const old = { 'content-encoding': 'gzip', 'content-digest': 'sha-256=:AA==:', 'x-kept': '1' };
      const request = {
        body: gzipSync('{"a":1}'),
        headers: { ...old, 'content-type': 'application/json; charset=l1' },
      };
      for (const [path, expected] of Object.entries({ '/value': '{"a":1,"b":"é"}', '/none': '' })) {
        const [{ host: _, ...headers }, body] = JSON.parse((await ask(path, request)).text);
        const length = String(Buffer.byteLength(expected));
        assert.deepEqual(headers, { 'x-kept': '1', 'content-type': 'application/json', 'content-length': length });
        assert.deepEqual([body, typeof _], [expected, 'string']);
      }
    });

    test('forward with a stream made of the old entity streams, and one of the same bytes keeps its labels', async (t) => {
      const upstream = async (req, res) =>
        res.setHeader('x-coding', String(req.headers['content-encoding'])).end(await buffer(req));
      const respond = async (request, client) => {
        const entity = request.url === '/same' ? request.stream() : await request.readEntity(EntityStream);
        return client.forward(request, { entity });
      };
      const { ask } = await gateway(t, { ...host, upstream, respond });
      const plain = noise(2_000_000);
      const request = { body: gzipSync(plain), headers: { 'content-encoding': 'gzip' } };
      const [same, decoded] = [await ask('/same', request), await ask('/decoded', request)];
      assert.deepEqual([same.headers['x-coding'], decoded.headers['x-coding']], ['gzip', 'undefined']);
      assert.ok(same.body.equals(request.body) && decoded.body.equals(plain));
    });
  });
}

for (const host of HOSTS) {
  describe(host.name, () => {
    async function logged(t, setup) {
      const log = [];
      const rig = await gateway(t, { ...host, ...setup, options: { onFinish: (entry) => log.push(entry) } });
      async function only() {
        await eventually(() => log.length > 0);
        await turn();
        const [{ request, status, bytesReceived, bytesSent, duration, error }, ...others] = log;
        assert.ok(duration > 0 && others.length === 0);
        assert.equal(request.remoteAddress, '127.0.0.1');
        return [status, bytesReceived, bytesSent, error?.code];
      }
      return { ...rig, only };
    }

    test('onFinish counts the bodies without their framing', async (t) => {
      const { open, only } = await logged(t, { upstream: echo });
      const { upload, answer } = open('/', { method: 'POST' });
      upload.write(noise(300_000));
      upload.end('12');
      await buffer((await answer).body);
      assert.deepEqual(await only(), [200, 300_002, 300_002, undefined]);
    });

    test('onFinish hears of an error that was answered', async (t) => {
      const respond = () => Promise.reject(new WebApplicationError(403, 'No.', { code: 'NO' }));
      const { ask, only } = await logged(t, { respond });
      const { body } = await ask();
      assert.deepEqual(await only(), [403, 0, body.length, 'NO']);
    });

    test('onFinish hears of a client that leaves, though the function never returns', async (t) => {
      let call;
      const { open, only } = await logged(t, { respond: () => new Promise(() => call.leave()) });
      (call = open()).upload.end();
      assert.deepEqual(await only(), [499, 0, 0, 'ERR_CLIENT_GONE']);
    });

    test('onFinish hears of an answer that was cut', async (t) => {
      let source;
      const { open, only } = await logged(t, { upstream: (req, res) => (source = res).write('part') });
      const { upload, answer } = open();
      upload.end();
      await answer;
      source.destroy();
      assert.deepEqual(await only(), [200, 0, 4, 'ERR_ENTITY_TRUNCATED']);
    });

    test('an onFinish that throws is logged, and harms nothing', async (t) => {
      const logs = t.mock.method(console, 'error', () => {});
      const { ask } = await gateway(t, { ...host, respond: () => 'ok', options: { onFinish: () => assert.fail() } });
      assert.equal((await ask()).text, 'ok');
      await eventually(() => logs.mock.callCount() === 1);
    });

    test("subscribers and generators run in forward's context, whoever opened the connection", async (t) => {
      const storage = new AsyncLocalStorage();
      const seen = [];
      const heard = ({ request }) => seen.push([request.path, storage.getStore()]);
      for (const name of ['answer', 'failure']) {
        subscribe(`entity-stream:request:${name}`, heard);
        t.after(() => unsubscribe(`entity-stream:request:${name}`, heard));
      }
      async function* entity(path) {
        for (let i = 0; i < 3; i++) yield (seen.push([path, storage.getStore()]), noise(500_000));
      }
      const respond = (request, client) =>
        storage.run(request.url, () => client.forward(request, { entity: entity(request.url) }));
      const upstream = (req, res) => req.resume().on('end', () => (req.url === '/3' ? res.destroy() : res.end()));
      const { ask } = await gateway(t, { ...host, upstream, respond, clientOptions: { maxConnections: 1 } });
      await Promise.all(['/1', '/2', '/3'].map((path) => ask(path, { method: 'POST' })));
      assert.deepEqual([seen.length, seen.filter(([path, store]) => path !== store)], [12, []]);
    });

    test("onError and onFinish never run in another request's context", async (t) => {
      const storage = new AsyncLocalStorage();
      const stores = [];
      const note = () => void stores.push(storage.getStore());
      let source;
      const { open, client } = await gateway(t, {
        ...host,
        upstream: (req, res) => (req.url === '/opener' ? res.end() : (source = res).write('part')),
        options: { onError: note, onFinish: note },
      });
      await storage.run('opener', () => client.request({ path: '/opener' }));
      const { upload, answer } = open();
      upload.end();
      await answer;
      source.destroy();
      await eventually(() => stores.length === 2);
      assert.deepEqual(stores, [undefined, undefined]);
    });
  });
}

for (const host of HTTP1_HOSTS) {
  describe(host.name, () => {
    test('no request starts in the context of an earlier one', async (t) => {
      const storage = new AsyncLocalStorage();
      const stores = [];
      const respond = (request, client) => {
        stores.push(storage.getStore());
        storage.enterWith(request.url);
        return client.forward(request);
      };
      const raw = (await gateway(t, { ...host, upstream: echo, respond })).connect();
      const post = (size) =>
        `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${size}\r\n\r\n${'a'.repeat(size)}!`.slice(0, -1);
      raw.write(`${post(900_000)}${post(1)}GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
      await raw.closed;
      assert.deepEqual(stores, [undefined, undefined, undefined]);
    });

    for (const [name, status, target = '/'] of [
      ['a.test\r\nHost: a.test', 400],
      ['\r\nHost: ', 400],
      ...['a.test/x', 'a b', 'u@a.test', 'a.test:x', 'a,b', '[::g]', '[1]', '::1', 'caf\xe9'].map((name) => [
        name,
        400,
      ]),
      ['a.test', 400, 'http://a.test:1:2/'],
      ...['', 'my_service:8080', '[::1]:80', '[fe80::1%25eth0]', '127.0.0.1', 'A.test.'].map((name) => [name, 200]),
    ]) {
      test(`${target} with Host: ${JSON.stringify(name)} is a ${status}`, async (t) => {
        const { connect, origin } = await gateway(t, { ...host, upstream: echo });
        const raw = connect();
        raw.write(`GET ${target} HTTP/1.1\r\nHost: ${name}\r\n${status === 200 ? 'Connection: close\r\n' : ''}\r\n`);
        await raw.closed;
        assert.deepEqual([Number(raw.text.slice(9, 12)), origin.sockets.length], [status, status === 200 ? 1 : 0]);
      });
    }

    test('a body after a thousand headers is passed on or refused, and never dropped', async (t) => {
      const { connect, origin } = await gateway(t, { ...host, upstream: echo });
      origin.server.maxHeadersCount = 0;
      const raw = connect();
      raw.write(`PUT / HTTP/1.1\r\nHost: a\r\n${'a: b\r\n'.repeat(1100)}Content-Length: 5\r\n\r\nhello`);
      await raw.until(host.style === 'handler' ? /^HTTP\/1.1 431/ : /hello/);
    });
  });
}

describe('a login that belongs to a connection', () => {
  /** An upstream that logs a connection in over two requests, as NTLM does, and says who it takes a request for. */
  function upstream({ socket, headers }, res) {
    const [, step, user] = headers.authorization?.split(' ') ?? [];
    if (step === 'hello') socket.challenged = user;
    if (step === 'proof' && socket.challenged === user) socket.user = user;
    res.writeHead(socket.user ? 200 : 401).end(socket.user ?? 'nobody');
  }
  function visitor(t, ask) {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    t.after(() => agent.destroy());
    const say = async (authorization) => (await ask('/', { agent, headers: authorization && { authorization } })).text;
    return Object.assign(say, { leave: () => agent.destroy() });
  }

  for (const host of HOSTS_AND_SEND.filter(({ protocol }) => protocol === 'http')) {
    for (const scheme of ['NTLM', 'negotiate']) {
      test(`by ${scheme} serves its own client alone, and closes with it, under ${host.name}`, async (t) => {
        const { ask, origin } = await gateway(t, { ...host, upstream });
        const [ann, bob, other] = [0, 1, 2].map(() => visitor(t, ask));
        const seen = [];
        for (const step of ['hello', 'proof', undefined]) {
          seen.push(
            await ann(step && `${scheme} ${step} ann`),
            await other(),
            await bob(step && `${scheme} ${step} bob`),
          );
        }
        assert.equal(seen.join(), 'nobody,nobody,nobody,ann,nobody,bob,ann,nobody,bob');
        ann.leave();
        await eventually(() => origin.sockets.find(({ user }) => user === 'ann').destroyed);
        assert.equal(await bob(), 'bob');
      });
    }

    test(`gets through at maxConnections, and then makes room, under ${host.name}`, async (t) => {
      const { ask, client } = await gateway(t, { ...host, upstream, clientOptions: { maxConnections: 1 } });
      const [ann, other] = [0, 1].map(() => visitor(t, ask));
      await ann('NTLM hello ann');
      const waiting = other();
      await eventually(() => client.stats().queued === 1);
      assert.deepEqual([await ann('NTLM proof ann'), await waiting], ['ann', 'nobody']);
      assert.equal(client.stats().connections, 1);
    });

    test(`that is abandoned keeps nobody waiting for long, under ${host.name}`, async (t) => {
      const { ask } = await gateway(t, { ...host, upstream, clientOptions: { maxConnections: 1 } });
      await visitor(t, ask)('NTLM hello ann');
      assert.equal(await visitor(t, ask)(), 'nobody');
    });

    test(`by request() is never given to forward, under ${host.name}`, async (t) => {
      const { ask, client } = await gateway(t, { ...host, upstream });
      const own = async (authorization) => (await client.request({ headers: { authorization } })).text();
      await own('NTLM hello robot');
      assert.deepEqual([await own('NTLM proof robot'), (await ask()).text, await own()], ['robot', 'nobody', 'robot']);
    });
  }
});
