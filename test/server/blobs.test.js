import assert from 'node:assert/strict';
import { openAsBlob, readdirSync, statSync, writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { Providers, Response, toFetch } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway, HOSTS } from '../support/gateway.js';
import { digest } from '../support/looking.js';
import { temporaryFile } from '../support/streams.js';

const BODY = noise(1_300_000);

for (const host of HOSTS) {
  describe(host.name, () => {
    test('a Blob goes out with its size and type, and one that cannot be read is a 500', async (t) => {
      const path = temporaryFile(t);
      writeFileSync(path, BODY);
      const blob = await openAsBlob(path, { type: 'video/mp4' });
      const { ask, errors } = await gateway(t, {
        ...host,
        respond: ({ url }) => (url === '/empty' ? new Blob([]) : blob),
      });
      const seen = ({ headers, text }) => [headers['content-type'], headers['content-length'], text.length > 0];
      assert.deepEqual(seen(await ask('/')), ['video/mp4', '1300000', true]);
      assert.deepEqual(seen(await ask('/', { method: 'HEAD' })), ['video/mp4', '1300000', false]);
      assert.deepEqual(seen(await ask('/empty')), ['application/octet-stream', '0', false]);
      writeFileSync(path, 'changed');
      assert.equal((await ask('/')).status, 500);
      assert.match(errors[0].message, /Blob cannot be read/);
    });
  });
}

test('a Blob and a spilled request are sent again after a failure', async (t) => {
  let tries = 0;
  const upstream = async (req, res) => {
    if (++tries % 2 === 1) req.once('data', () => req.socket.destroy());
    else res.end(`${req.headers['content-length']} ${digest(await buffer(req))}`);
  };
  const respond = async (request, client) => {
    if (request.url === '/blob') return client.request({ method: 'PUT', entity: new Blob([BODY]) });
    await request.bufferEntity({ spillUpTo: BODY.length });
    return client.forward(request);
  };
  const { ask } = await gateway(t, { style: 'serve', upstream, respond, clientOptions: { retries: 1 } });
  for (const [path, body] of [
    ['/blob', 'a'],
    ['/spill', BODY],
  ]) {
    assert.equal((await ask(path, { method: 'PUT', body })).text, `${BODY.length} ${digest(BODY)}`);
  }
  assert.equal(tries, 4);
});

test('a form that is given up keeps no file open', { skip: process.platform !== 'linux' }, async (t) => {
  const path = temporaryFile(t);
  writeFileSync(path, BODY);
  const isOpen = (fd) => statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false })?.ino === statSync(path).ino;
  const form = new FormData();
  form.append('file', await openAsBlob(path));
  const reader = toFetch(Response.ok(form).build()).body.getReader();
  for (let size = 0; size < 100_000;) size += (await reader.read()).value.length;
  await reader.cancel();
  await eventually(() => !readdirSync('/dev/fd').some(isOpen), 'the file is closed');
});

test("a declared type and an application's writer win", async () => {
  const blob = new Blob(['{}'], { type: 'text/csv' });
  const writer = {
    produces: ['text/plain'],
    isWriteable: (value) => value instanceof Blob,
    writeTo: (_, out) => void out.write('own'),
  };
  const seen = async (answer) => [answer.headers.get('content-type'), await answer.text()];
  assert.deepEqual(await seen(toFetch(Response.ok(blob, 'application/json').build())), ['application/json', '{}']);
  assert.deepEqual(await seen(toFetch(Response.ok(blob).build(), { providers: Providers.builtIn.with(writer) })), [
    'text/plain',
    'own',
  ]);
  const received = Response.from(blob);
  assert.deepEqual(await seen(received), ['text/csv', '{}']);
});
