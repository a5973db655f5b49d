import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { getEventListeners } from 'node:events';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import { EntityStream, handler, Providers, Request, Response } from 'entity-stream';
import { eventually, inPieces, noise } from '../support/data.js';
import { ask, begin, serve } from '../support/sockets.js';
import { CHUNKED, inBothVersions, sized, stopped, textOf } from '../support/upstreams.js';

const CONNECT = { name: 'ProcessingError', code: 'ERR_UPSTREAM_CONNECT' };
const CLOSED = { name: 'IllegalStateError', code: 'ERR_ENTITY_CLOSED' };
const BODY = noise(40_000);

/** Writes what a promise resolves to, so that the head of the request has to wait. */
const providers = Providers.builtIn.with({
  produces: ['text/plain'],
  isWriteable: (value) => value?.later instanceof Promise,
  writeTo: async ({ later }, out) => void out.write(await later),
});
const written = (later) => ({ method: 'POST', headers: { 'content-type': 'text/plain' }, entity: { later } });

function on(t, event, subscriber) {
  subscribe(`entity-stream:request:${event}`, subscriber);
  t.after(() => unsubscribe(`entity-stream:request:${event}`, subscriber));
}

inBothVersions(({ isHttp2, scripted }) => {
  describe('signal', () => {
    const GZIP = sized('never whole', 'Content-Encoding: gzip\r\n').slice(0, -11);
    const script = ({ path, send }) =>
      send({ '/body': `${CHUNKED}2\r\nok\r\n`, '/whole': sized(), '/gzip': GZIP }[path] ?? '');
    const sent = ({ peers }) => eventually(() => peers.length === 1);

    // Each stage gives the work that the signal is to end, in an array so that it is not awaited.
    const STAGES = {
      'while it connects': ({ client }, signal) => [client.request({ signal })],
      'in the queue': ({ client }, signal) => {
        client.request().catch(() => {});
        return [client.request({ signal })];
      },
      'while its writer has not begun': ({ client }, signal) => [
        client.request({ ...written(new Promise(() => {})), signal }),
      ],
      'while its entity is being buffered': ({ client, pool }, signal) => {
        const request = Request.from(EntityStream.create({ pool }).stream, { method: 'POST' });
        void request.bufferEntity();
        return [client.forward(request, { signal })];
      },
      'during its upload': async (upstream, signal) => {
        const { stream, writer } = EntityStream.create({ pool: upstream.pool });
        writer.reserve(50_000);
        writer.commit(50_000);
        const asking = upstream.client.request({ method: 'POST', entity: stream, signal });
        await sent(upstream);
        return [asking];
      },
      'while it waits for the head': async (upstream, signal) => {
        const asking = upstream.client.forward(Request.from(null), { signal });
        await sent(upstream);
        return [asking];
      },
      'during the body': async ({ client }, signal) => [(await client.request({ path: '/body', signal })).text()],
      'while the body is decoded': async ({ client }, signal) => [
        (await client.request({ path: '/gzip', signal })).text(),
      ],
    };

    for (const [stage, reach] of Object.entries(STAGES)) {
      test(`aborts a request ${stage} with its reason, and leaves no listener`, async (t) => {
        const upstream = await scripted(t, script, { maxConnections: 1, retries: 2, providers });
        const controller = new AbortController();
        const [work] = await reach(upstream, controller.signal);
        const reason = new Error('enough');
        controller.abort(reason);
        await assert.rejects(work, (error) => error === reason);
        assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
        const { active, queued } = upstream.client.stats();
        assert.deepEqual([active, queued], [stage === 'in the queue' ? 1 : 0, 0]);
      });
    }

    test('has one listener for any number of requests, and ends those that are left', async (t) => {
      const { client } = await scripted(t, script, { providers, maxConnections: 4 });
      const controller = new AbortController();
      const { signal } = controller;
      const done = textOf(client, { path: '/whole', signal });
      const waiting = Array.from({ length: 24 }, (_, i) =>
        client.request({ ...(i % 2 ? written(new Promise(() => {})) : {}), signal }).catch((error) => error),
      );
      await done;
      assert.equal(getEventListeners(signal, 'abort').length, 1);
      controller.abort();
      for (const error of await Promise.all(waiting)) assert.equal(error, signal.reason);
      assert.equal(getEventListeners(signal, 'abort').length, 0);
    });

    test('that is already aborted sends nothing, and closes the entity', async (t) => {
      const { client, pool } = await scripted(t, script, { providers });
      const signal = AbortSignal.abort();
      const entity = EntityStream.from(BODY, { pool });
      await assert.rejects(client.request({ method: 'POST', entity, signal }), { name: 'AbortError' });
      await assert.rejects(client.request({ ...written(new Promise(() => {})), signal }), { name: 'AbortError' });
      assert.deepEqual([entity.state, client.stats().connections], ['closed', 0]);
    });

    test('is let go when a request ends in any other way, and then aborts nothing', async (t) => {
      const { client } = await scripted(t, script, { providers });
      const controller = new AbortController();
      const { signal } = controller;
      (await client.request({ path: '/body', signal })).close();
      await assert.rejects(client.request({ ...written(Promise.reject(new Error('no'))), signal }), { message: 'no' });
      const whole = await client.request({ ...written(Promise.resolve('a')), path: '/whole', signal });
      // The end of a stream may come apart from its last bytes.
      if (isHttp2) await whole.peek(3);
      assert.equal(getEventListeners(signal, 'abort').length, 0);
      controller.abort();
      assert.deepEqual([await whole.text(), client.stats().idle], ['ok', 1]);
    });
  });

  test('a message as the entity, or a body in its place, is refused and nothing is sent', async (t) => {
    const { client } = await scripted(t, sized());
    for (const wrong of [
      { entity: Response.from('a') },
      { entity: Request.from('a') },
      { entity: Response.ok() },
      { body: 'a' },
    ]) {
      await assert.rejects(client.request({ method: 'POST', ...wrong }), { name: 'TypeError', message: /entity/ });
    }
    assert.equal(client.stats().connections, 0);
  });

  test('a client that is destroyed at the start event sends nothing', async (t) => {
    let client;
    on(t, 'start', () => client.destroy());
    for (const request of [{}, written(Promise.resolve('a'))]) {
      ({ client } = await scripted(t, sized(), { providers }));
      await assert.rejects(client.request(request), CLOSED);
      assert.equal(client.stats().connections, 0);
    }
  });

  test('a request that waits for its writer counts as running for close() and destroy()', async (t) => {
    const { client, peers } = await scripted(t, sized(), { providers });
    let write;
    const asking = textOf(client, written(new Promise((resolve) => (write = resolve))));
    const closing = client.close().then(() => peers.length);
    await assert.rejects(client.request(written(new Promise(() => {}))), CLOSED);
    write('late');
    assert.deepEqual([await asking, await closing], ['ok', 1]);

    const other = (await scripted(t, sized(), { providers })).client;
    const waiting = other.request(written(new Promise(() => {})));
    other.destroy();
    await assert.rejects(waiting, CLOSED);
  });

  describe('retries', () => {
    const forwardBuffered = async (client, pool) => {
      const request = Request.from(inPieces(BODY, 900), { method: 'PUT', pool });
      void request.bufferEntity();
      return client.forward(request).finally(() => request.close());
    };
    const REQUESTS = [
      ['GET', true, (client) => client.request()],
      ['DELETE', true, (client) => client.request({ method: 'DELETE' })],
      ['PUT of a value', true, (client) => client.request({ method: 'PUT', entity: BODY })],
      ['PUT of a buffered entity', true, forwardBuffered],
      ['PUT of a stream', false, (client) => client.request({ method: 'PUT', entity: inPieces(BODY, 40_000) })],
      ['POST', false, (client) => client.request({ method: 'POST' })],
      ['PATCH of a value', false, (client) => client.request({ method: 'PATCH', entity: BODY })],
    ];

    /** Drops the connection at the requests with these indexes. */
    const dropping =
      (...indexes) =>
      async ({ head, body, index, socket, send }) => {
        if (/^(PUT|PATCH)/.test(head)) await eventually(() => body().includes(BODY));
        return indexes.includes(index) ? socket.destroy() : send(sized());
      };

    for (const [name, isRetried, send] of REQUESTS) {
      for (const [connection, retries, lost] of [
        ['a new connection, with retries', 1, 0],
        ['a kept one, even without', 0, 1],
      ]) {
        test(`${name} is ${isRetried ? '' : 'not '}sent again after the loss of ${connection}`, async (t) => {
          const { client, pool, peers } = await scripted(t, dropping(lost), { retries, maxConnections: 1 });
          if (lost === 1) await textOf(client);
          if (isRetried) assert.equal(await (await send(client, pool)).text(), 'ok');
          else await assert.rejects(send(client, pool), CONNECT);
          assert.equal(peers.length, lost + (isRetried ? 2 : 1));
        });
      }
    }

    for (const retries of [0, 2]) {
      test(`with ${retries} retries, a kept connection earns one more try and no more`, async (t) => {
        const { client, peers } = await scripted(t, dropping(1, 2, 3, 4, 5), { retries });
        await textOf(client);
        await assert.rejects(client.request(), CONNECT);
        assert.equal(peers.length, 3 + retries);
      });
    }

    test('any part of an answer rules a retry out', async (t) => {
      const { client, peers } = await scripted(t, ({ socket }) => socket.end(isHttp2 ? 'broken' : 'H'), { retries: 2 });
      await assert.rejects(client.request(), { code: 'ERR_UPSTREAM_PROTOCOL' });
      assert.equal(peers.length, 1);
    });

    test('a refused connection names its cause, and leaves the entity to be sent elsewhere', async (t) => {
      const down = await scripted(t, sized(), { retries: 1 });
      const up = await scripted(t, dropping());
      await stopped(down);
      const request = Request.from(inPieces(BODY, 40_000), { method: 'PUT', pool: up.pool });
      await assert.rejects(down.client.forward(request), (error) => {
        assert.deepEqual([error.code, error.cause.code], [CONNECT.code, 'ECONNREFUSED']);
        return error.message.includes(down.url);
      });
      assert.equal(await (await up.client.forward(request)).text(), 'ok');
    });
  });

  describe('diagnostics', () => {
    test('the events of a request share one description, whatever its retries', async (t) => {
      const script = ({ index, socket }) => socket.end(index === 0 ? '' : CHUNKED);
      const { client, url } = await scripted(t, script, { retries: 1 });
      const events = [];
      for (const name of ['start', 'answer', 'failure']) on(t, name, (event) => events.push({ name, ...event }));
      const response = await client.request({ path: '/a?b' });
      await assert.rejects(response.text(), { code: 'ERR_ENTITY_TRUNCATED' });
      const [start, answer, failure] = events;
      assert.deepEqual(
        events.map(({ name }) => name),
        ['start', 'answer', 'failure'],
      );
      assert.deepEqual(start.request, { origin: url, method: 'GET', path: '/a?b' });
      assert.ok(answer.request === start.request && failure.request === start.request);
      assert.ok(answer.response === response && failure.error instanceof Error);
    });

    const MEDDLING = {
      'close the answer': ({ event }) => event.response?.close(),
      abort: ({ controller }) => controller.abort(),
      'destroy the client': ({ client }) => client.destroy(),
      'close the client': ({ client }) => client.close(),
      'start a request': ({ client }) => textOf(client, { path: '/own' }).then((text) => assert.equal(text, 'own')),
    };
    const ANSWERS = { whole: sized(String(BODY.toString('hex'))), broken: `${CHUNKED}2\r\nok\r\nbroken\r\n` };

    for (const [name, meddle] of Object.entries(MEDDLING)) {
      for (const [moment, kind] of [
        ['start', 'whole'],
        ['answer', 'whole'],
        ['answer', 'broken'],
        ['failure', 'broken'],
      ]) {
        test(`a subscriber may ${name} at the ${moment} event of a ${kind} answer`, async (t) => {
          const script = ({ path, send }) => send(path === '/own' ? sized('own') : ANSWERS[kind]);
          const { client } = await scripted(t, script, { maxConnections: 1 });
          const controller = new AbortController();
          const done = [];
          on(t, moment, (event) => event.request.path === '/' && done.push(meddle({ event, client, controller })));
          const text = await textOf(client, { signal: controller.signal }).catch((error) => assert.ok(error.code));
          assert.ok(text === undefined || (kind === 'whole' && text === BODY.toString('hex')));
          assert.equal((await Promise.all(done)).length, 1);
          await eventually(() => client.stats().active + client.stats().queued === 0);
        });
      }
    }
  });

  describe('in a handler', () => {
    test('a large head and bytes outside ASCII pass both ways, and hop-by-hop headers do not', async (t) => {
      const name = 'attachment; filename="caf\xc3\xa9"';
      const long = 'a'.repeat(65_000);
      const fields = `Content-Disposition: ${name}\r\nX-Long: ${long}\r\nConnection: x-hop\r\nX-Hop: 1\r\n`;
      const { client, pool, peers } = await scripted(t, `HTTP/1.1 200 OK\r\nContent-Length: 2\r\n${fields}\r\nok`);
      const gateway = await serve(
        t,
        handler((request) => client.forward(request), { pool }),
      );
      const { headers, text } = await ask(gateway.url, { headers: { 'X-Name': name }, maxHeaderSize: 80_000 });
      assert.deepEqual(
        [headers['content-disposition'], headers['x-long'], headers['x-hop'], text],
        [name, long, isHttp2 ? '1' : undefined, 'ok'],
      );
      assert.ok(peers[0].head.includes(`${isHttp2 ? 'x-name' : 'X-Name'}: ${name}\r\n`));
    });

    for (const [stage, answer] of [
      ['before', ''],
      ['after', CHUNKED],
    ]) {
      test(`a client that leaves ${stage} the head ends the upstream request`, async (t) => {
        const { client, pool, peers } = await scripted(t, answer);
        const gateway = await serve(
          t,
          handler((request) => client.forward(request), { pool, onError() {} }),
        );
        const asking = begin(gateway.url).then(
          (res) => res.on('error', () => {}),
          () => {},
        );
        await (answer ? asking : eventually(() => peers.length === 1));
        gateway.sockets[0].destroy();
        await eventually(() => peers[0].socket.destroyed);
        assert.equal(client.stats().connections, isHttp2 ? 1 : 0);
      });
    }

    test('an upload that the upstream has accepted goes on after the answer has been passed on', async (t) => {
      const { client, pool, peers } = await scripted(t, sized());
      const gateway = await serve(
        t,
        handler((request) => client.forward(request), { pool }),
      );
      const socket = connect(gateway.port, '127.0.0.1').setEncoding('latin1');
      t.after(() => socket.destroy());
      let answer = '';
      socket
        .on('data', (text) => (answer += text))
        .write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nearly');
      await eventually(() => answer.endsWith('ok'));
      socket.write('late');
      await eventually(() => String(peers[0].body()) === 'earlylate' && client.stats().idle === 1);
    });

    test('a forward() that is not awaited ends with the handler', async (t) => {
      const { client, pool } = await scripted(t, '');
      let outcome;
      const forget = (request) => void (outcome = assert.rejects(client.forward(request), CLOSED));
      const gateway = await serve(t, handler(forget, { pool }));
      assert.equal((await begin(gateway.url)).statusCode, 204);
      await outcome;
    });
  });
});
