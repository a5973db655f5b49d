// What real clients write is read, and what is written is read by them.
import assert from 'node:assert/strict';
import { execFile, spawnSync } from 'node:child_process';
import { createReadStream, writeFileSync } from 'node:fs';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { promisify } from 'node:util';
import Busboy from '@fastify/busboy';
import { Client, Response, ServerSentEvent } from 'entity-stream';
import NodeFormData from 'form-data';
import OpenAI, { toFile } from 'openai';
import { noise } from '../support/data.js';
import { application } from '../support/formats.js';
import { collect } from '../support/sequences.js';
import { begin } from '../support/sockets.js';
import { temporaryFile } from '../support/streams.js';

const BYTES = noise(200_000);
const FILENAME = 'Übersicht; "neu" 50%.bin';
const EXPECTED = [
  { name: 'näme', content: Buffer.from('zwei\r\nZeilen é').toString('hex') },
  { name: 'file', filename: FILENAME, type: 'image/png', content: BYTES.toString('hex') },
];

const describeParts = (request) =>
  collect(request.parts(), async (part) => ({
    name: part.name,
    filename: part.filename,
    type: part.mediaType?.essence,
    content: (await part.readEntity(Buffer)).toString('hex'),
  }));

function webForm() {
  const form = new FormData();
  form.append('näme', 'zwei\r\nZeilen é');
  form.append('file', new File([BYTES], FILENAME, { type: 'image/png' }));
  return form;
}

function savedFile(t) {
  const path = temporaryFile(t);
  writeFileSync(path, BYTES);
  return path;
}

const openAi = (url) => new OpenAI({ baseURL: url, apiKey: 'none', maxRetries: 0 });

test('the parts that fetch sends', async (t) => {
  const { url } = await application(t, describeParts);
  assert.deepEqual(await (await fetch(url, { method: 'POST', body: webForm() })).json(), EXPECTED);
});

const hasCurl = spawnSync('curl', ['--version']).status === 0;
const hasFormEscape = hasCurl && spawnSync('curl', ['--form-escape', '--version']).status === 0;

for (const [flags, canRun] of [
  [[], hasCurl],
  [['--form-escape'], hasFormEscape],
]) {
  test(`the parts that curl -F ${flags} sends`, { skip: !canRun }, async (t) => {
    const { url } = await application(t, describeParts);
    const file = `file=@${savedFile(t)};type=image/png;filename=${JSON.stringify(FILENAME)}`;
    const args = ['-sS', '--noproxy', '*', ...flags, '-F', 'näme=zwei\r\nZeilen é', '-F', file, url];
    assert.deepEqual(JSON.parse((await promisify(execFile)('curl', args)).stdout), EXPECTED);
  });
}

test('the parts that the form-data package sends', async (t) => {
  const { url } = await application(t, describeParts);
  const form = new NodeFormData();
  form.append('näme', 'zwei\r\nZeilen é');
  form.append('file', createReadStream(savedFile(t)), { filename: FILENAME, contentType: 'image/png' });
  assert.deepEqual(await json(await promisify(form.submit).call(form, url)), EXPECTED);
});

test('the upload of the openai SDK, whose file is JSON lines', async (t) => {
  const { url } = await application(t, (request) =>
    collect(request.parts(), async (part) => [
      part.name,
      part.filename ? await collect(part.jsonLines()) : await part.text(),
    ]).then(Object.fromEntries),
  );
  const file = await toFile(Buffer.from('{"custom_id":"é"}\n{"custom_id":"2"}\n'), 'batch.jsonl');
  const { purpose, file: lines } = await openAi(url).files.create({ file, purpose: 'batch' });
  assert.deepEqual([purpose, lines], ['batch', [{ custom_id: 'é' }, { custom_id: '2' }]]);
});

test('the openai SDK reads events that were written, read and written again', async (t) => {
  const words = ['Hé', 'llo\n', '😀'];
  async function* completion() {
    for (const content of words)
      yield new ServerSentEvent(JSON.stringify({ choices: [{ delta: { content } }] }, null, 1));
    yield new ServerSentEvent('[DONE]');
  }
  const origin = await application(t, () => Response.ok(completion(), 'text/event-stream').build());
  const upstream = new Client(origin.url);
  t.after(() => upstream.destroy());
  const { url } = await application(t, async (request) => {
    const answer = await upstream.forward(request);
    return Response.fromResponse(answer).entity(answer.events()).build();
  });
  const chunks = await openAi(url).chat.completions.create({ model: 'm', messages: [], stream: true });
  assert.deepEqual(await collect(chunks, ({ choices }) => choices[0].delta.content), words);
});

test('fetch and busboy read a FormData that a handler returns', async (t) => {
  const { url } = await application(t, webForm);
  const form = await (await fetch(url)).formData();
  const file = form.get('file');
  assert.deepEqual(
    [form.get('näme'), file.name, file.type, Buffer.from(await file.arrayBuffer())],
    ['zwei\r\nZeilen é', FILENAME, 'image/png', BYTES],
  );

  const res = await begin(url);
  const found = [];
  const busboy = new Busboy({ headers: res.headers })
    .on('field', (name, value) => found.push([name, value]))
    .on('file', (name, stream) => found.push(stream.toArray().then((pieces) => [name, Buffer.concat(pieces)])));
  await new Promise((resolve, reject) => res.pipe(busboy).on('finish', resolve).on('error', reject));
  assert.deepEqual(await Promise.all(found), [
    ['näme', 'zwei\r\nZeilen é'],
    ['file', BYTES],
  ]);
});
