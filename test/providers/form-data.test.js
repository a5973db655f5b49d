import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { openAsBlob, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { promisify } from 'node:util';
import {
  Client,
  EntityStream,
  formDataProvider,
  HeaderMap,
  MediaType,
  Request,
  Response,
  serve,
  toFetch,
} from 'entity-stream';
import { FormData as UndiciFormData } from 'undici';
import { noise, withPool } from '../support/data.js';
import { application, upload } from '../support/formats.js';
import { CLOSE, collect, field, latin1, MULTIPART } from '../support/sequences.js';
import { pooledStream, temporaryFile } from '../support/streams.js';

const URL_ENCODED = 'application/x-www-form-urlencoded';
const file = (name, content, ...headers) => field(`${name}"; filename="${name}.bin`, content, ...headers);
const read = (body, options) => upload(latin1(body), MULTIPART['content-type'], options).readEntity(FormData);

function formOf(...entries) {
  const form = new FormData();
  for (const entry of entries) form.append(...entry);
  return form;
}

test('fields and files keep their order, and own their bytes', () =>
  withPool(async (pool) => {
    const bytes = noise(50_000);
    const body = latin1(
      field('a', '1') +
        file('f', bytes.toString('latin1'), 'Content-Type: image/png') +
        field('a', '\xef\xbb\xbf') +
        file('g', '') +
        CLOSE,
    );
    const form = await Request.from(pooledStream(body, pool), { headers: MULTIPART, pool }).readEntity(FormData);
    assert.deepEqual(
      [[...form.keys()], form.getAll('a')],
      [
        ['a', 'f', 'a', 'g'],
        ['1', '\ufeff'],
      ],
    );
    const [f, g] = [form.get('f'), form.get('g')];
    assert.deepEqual([f.name, f.type, Buffer.from(await f.arrayBuffer())], ['f.bin', 'image/png', bytes]);
    assert.deepEqual([g.type, g.size], ['text/plain', 0]);
  }));

test('a field is decoded by its own charset, or else by the field _charset_', async () => {
  const form = await read(
    field('a', '\xe9') +
      field('b', '\xe9', 'Content-Type: text/plain; charset=koi8-r') +
      field('_charset_', 'windows-1252') +
      CLOSE,
  );
  assert.deepEqual([form.get('a'), form.get('b')], ['é', 'И']);
  assert.equal((await read(field('a', '\xe9') + CLOSE, { onMalformed: 'replace' })).get('a'), '\ufffd');
});

test('a URL-encoded form is read too, and no entity is an empty form', async () => {
  assert.deepEqual(
    [...(await upload('a=1&a=%C3%A9+', URL_ENCODED).readEntity(FormData))],
    [
      ['a', '1'],
      ['a', 'é '],
    ],
  );
  assert.deepEqual([...(await Request.from(null).readEntity(FormData))], []);
  await assert.rejects(upload('{}', 'application/json').readEntity(FormData), { status: 415 });
});

for (const [fault, body, options, status, message] of [
  ['no closing boundary', field('a'), {}, 400, /part 1, with no closing boundary/],
  ['a part with no name', `${field('a')}--b\r\n\r\n\r\n${CLOSE}`, {}, 400, /part 2 has no name/],
  ['invalid text', field('a', '\xff') + CLOSE, {}, 400, /"a" in part 1 is not valid utf-8/],
  ['base64', file('f', 'dg==', 'Content-Transfer-Encoding: base64') + CLOSE, {}, 415, /"base64" of part 1/],
  ['too many parts', field('a').repeat(2) + CLOSE, { limits: { parts: 1 } }, 413, /limits\.parts/],
  ['too many fields', field('a').repeat(2) + CLOSE, { limits: { formFields: 1 } }, 413, /limits\.formFields/],
  ['too many bytes', field('a') + CLOSE, { maxEntitySize: 20 }, 413, /maxEntitySize/],
]) {
  test(`a form with ${fault} is a ${status}`, () => assert.rejects(read(body, options), { status, message }));
}

test('a form is written with a boundary of its own, and names stay names', async () => {
  const form = formOf(['a"\r\nX: 1', 'one\ntwo'], ['f', new File(['é'], 'x"; name="y\n')]);
  const written = await toFetch(Response.ok(form, MULTIPART['content-type']).build());
  const [, boundary] = /^multipart\/form-data; boundary=(.{30,70})$/.exec(written.headers.get('content-type'));
  assert.equal(
    (await written.text()).replaceAll(boundary, 'b'),
    field('a%22%0D%0AX: 1', 'one\ntwo') +
      field('f"; filename="x%22; name=%22y%0A', 'é', 'Content-Type: application/octet-stream') +
      CLOSE,
  );
});

const rewritten = async (form, type) => {
  const written = await toFetch(Response.ok(form, type).build());
  const bytes = Buffer.from(await written.arrayBuffer());
  return { text: String(bytes), back: await Request.from(bytes, { headers: written.headers }).readEntity(FormData) };
};

test('the field _charset_ names the charset that the form is written in', async () => {
  const form = await read(field('_charset_', 'latin1') + field('a', '\xe9') + CLOSE);
  assert.deepEqual(Object.fromEntries((await rewritten(form)).back), { _charset_: 'utf-8', a: 'é' });
  assert.equal((await rewritten(form, URL_ENCODED)).text, '_charset_=utf-8&a=%C3%A9');
  assert.equal((await rewritten(form, `${URL_ENCODED}; charset=iso-8859-1`)).text, '_charset_=latin1&a=%E9');
  const fields = new URLSearchParams('_charset_=UTF8&_charset_=&_charset_=morse');
  assert.equal((await rewritten(fields)).text, '_charset_=UTF8&_charset_=&_charset_=utf-8');
  assert.deepEqual([form.get('_charset_'), fields.getAll('_charset_')[2]], ['latin1', 'morse']);
});

for (const [name, filename, parameters] of [
  ['a\0"', '\x7f\t.txt', `name="a%00%22"; name*=UTF-8''a%00%22; filename="%7F\t.txt"; filename*=UTF-8''%7F%09.txt`],
  ['a\\', ';name=b', `name="a\\"; filename="%3Bname%3Db"; filename*=UTF-8''%3Bname%3Db`],
  ['a\\', 'C:\\b\\', 'name="a\\"; filename="C:\\b\\"'],
  ['a\\b', ';name=b', 'name="a\\b"; filename=";name=b"'],
]) {
  test(`the names ${JSON.stringify([name, filename])} are written so that no reader finds others`, async () => {
    const { text, back } = await rewritten(formOf([name, new File([], filename)]));
    assert.equal(text.split('\r\n')[1], `Content-Disposition: form-data; ${parameters}`);
    assert.equal(back.get(name).name, filename);
  });
}

test('a form is sent with its length, and a file on disk is streamed', (t) =>
  withPool(async (pool) => {
    const path = temporaryFile(t);
    const bytes = noise(3 << 20);
    writeFileSync(path, bytes);
    const echo = await application(t, async (request) => {
      const body = await request.stream().readAll();
      assert.equal(request.length, body.length);
      return Response.ok(body, request.mediaType).build();
    });
    const client = new Client(echo.url, { pool });
    t.after(() => client.destroy());
    const send = async (entity) => (await client.request({ method: 'POST', entity })).readEntity(FormData);

    const back = await send(formOf(['é', 'é'], ['f', await openAsBlob(path), 'f.bin']));
    assert.deepEqual([back.get('é'), Buffer.from(await back.get('f').arrayBuffer())], ['é', bytes]);
    assert.deepEqual([...(await send(formOf()))], []);
    const foreign = new UndiciFormData();
    foreign.append('a', '1');
    assert.deepEqual([...(await send(foreign))], [['a', '1']]);
  }));

test('a gateway forwards the form that it has read and changed, in the kind in which it came', (t) =>
  withPool(async (pool) => {
    const origin = await application(t, async (request) => {
      const form = await request.readEntity(FormData);
      return [request.mediaType.essence, ...(await collect(form, ([name, value]) => `${name}=${value.size ?? value}`))];
    });
    const upstream = new Client(origin.url, { pool });
    const addUser = async (request) => {
      const entity = await request.readEntity(FormData);
      entity.set('user', '7');
      return upstream.forward(request, { entity });
    };
    const gateway = await serve(addUser, { pool });
    t.after(() => [gateway, upstream].forEach((one) => one.destroy()));
    const post = async (body) => (await fetch(gateway.url, { method: 'POST', body })).json();

    const multipart = formOf(['f', new File([noise(500_000)], 'f')]);
    assert.deepEqual(await post(multipart), ['multipart/form-data', 'f=500000', 'user=7']);
    assert.deepEqual(await post(new URLSearchParams({ a: 'é' })), [URL_ENCODED, 'a=é', 'user=7']);
  }));

test('a file that fails while it is written cuts the entity', async (t) => {
  const path = temporaryFile(t);
  writeFileSync(path, 'before');
  const form = formOf(['f', await openAsBlob(path), 'f.txt']);
  writeFileSync(path, 'changed since');
  await assert.rejects(async () => (await toFetch(Response.ok(form).build())).text(), /could not be read/);
});

test('under a URL-encoded type a form is written so, unless it has a file', async (t) => {
  const forms = [formOf(['a', 'é &']), formOf(['f', new File([], 'f')])];
  const { get, errors } = await application(t, () => Response.ok(forms.shift(), URL_ENCODED).build());
  assert.equal((await get()).text, 'a=%C3%A9+%26');
  assert.deepEqual([(await get()).status, await collect(errors, ({ code }) => code)], [500, ['ERR_NO_WRITER']]);
});

test('a program that has no FormData does not load it', async () => {
  const program = `
    Object.defineProperty(globalThis, 'FormData', { get() { throw new Error('loaded'); } });
    const { Providers, Request } = await import('entity-stream');
    const form = await Request.from('a=1', { headers: { 'content-type': '${URL_ENCODED}' } }).readEntity(URLSearchParams);
    console.log(String(form), String(Providers.builtIn.writeableTypes({}, [])));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    cwd: import.meta.dirname,
  });
  assert.equal(stdout, 'a=1 application/json\n');
});

test('a context whose limits have none for parts is held to the defaults', async () => {
  const context = {
    mediaType: MediaType.from(MULTIPART['content-type']),
    headers: new HeaderMap(MULTIPART),
    onMalformed: 'error',
    limits: { formFields: 100_000 },
  };
  const readFrom = (body) => formDataProvider.readFrom(EntityStream.from(body + CLOSE), context);
  assert.equal(readFrom(field('a', '1')).get('a'), '1');
  await assert.rejects(async () => readFrom(field('a', '1').repeat(10_001)), /more than 10000 parts/);
  assert.throws(() => readFrom(field('a'.repeat(16_384), '1')), /longer than 16384 bytes/);
});
