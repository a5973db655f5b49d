import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createGzip, gunzipSync, gzipSync } from 'node:zlib';
import express from 'express';
import OpenAI from 'openai';
import { eventually, noise } from '../support/data.js';
import { ask, begin } from '../support/sockets.js';
import { recipesOf, save } from './recipes.js';

const recipe = recipesOf('recipes-answers.md');
const EVENTS = { 'content-type': 'text/event-stream' };

/** Begins a request, and collects the text of its answer as it comes. */
async function listenTo(url) {
  const res = await begin(url);
  const heard = { status: res.statusCode, text: '', ended: once(res, 'end') };
  res.on('data', (piece) => (heard.text += piece));
  return heard;
}

recipe("Count an event stream's usage", 'the OpenAI SDK gets a gzip stream as it comes', async (start) => {
  const gzip = createGzip();
  const { url, printed } = await start((req, res) => {
    gzip.pipe(res.writeHead(200, { 'content-type': 'text/event-stream', 'content-encoding': 'gzip' }));
    gzip.write('data: {"choices":[{"delta":{"content":"Tea"}}],"usage":null}\n\n');
    gzip.flush();
  });
  const openai = new OpenAI({ baseURL: url, apiKey: 'none', maxRetries: 0 });
  const seen = [];
  for await (const chunk of await openai.chat.completions.create({ model: 'm', messages: [], stream: true })) {
    seen.push(chunk.usage?.total_tokens ?? chunk.choices[0].delta.content);
    if (!chunk.usage) gzip.end('data: {"choices":[],"usage":{"total_tokens":9}}\n\ndata: [DONE]\n\n');
  }
  await eventually(() => printed.length > 0);
  assert.deepEqual([seen, printed], [['Tea', 9], ['9 tokens']]);
});

recipe('Redact an event stream', 'each event comes at once, and a key across two chunks is found', async (start) => {
  let stream;
  const { url } = await start((req, res) => {
    if (req.url === '/error') res.writeHead(429, { 'content-type': 'application/json' }).end('{}');
    else (stream = res).writeHead(200, EVENTS).write('id: 1\ndata: a task-list\n\ndata: sk-0123456789');
  });
  const heard = await listenTo(url);
  await eventually(() => heard.text === 'id: 1\ndata: a task-list\n\n');
  stream.end('abcdefghij!\n\n');
  await heard.ended;
  assert.equal(heard.text, 'id: 1\ndata: a task-list\n\ndata: [key]!\n\n');
  assert.equal((await ask(`${url}/error`)).status, 429);
});

const ALIVE = 'Keep an event stream alive';

recipe(ALIVE, 'it beats before the upstream has answered, and after', async (start, t, program) => {
  program.replace('15_000', '10');
  let stream;
  const { url } = await start((req, res) => (stream = res));
  const heard = await listenTo(url);
  await eventually(() => stream && heard.text.startsWith(':\n\n'));
  stream.writeHead(200, EVENTS).write('data: 1\n\n');
  await eventually(() => heard.text.includes('data: 1\n\n:\n\n'));
  stream.end('data: 2\n\n');
  await heard.ended;
  assert.deepEqual([heard.status, heard.text.replaceAll(':\n\n', '')], [200, 'data: 1\n\ndata: 2\n\n']);
});

recipe(ALIVE, 'a late failure is an event, and a client that leaves ends the call', async (start, t, program) => {
  program.replace('15_000', '10');
  const waiting = [];
  const { url } = await start((req, res) => waiting.push(res));
  for (const [fail, data] of [
    [(res) => res.destroy(), /"status":502/],
    [(res) => res.writeHead(429).end('Slow down.'), /Slow down/],
  ]) {
    const heard = await listenTo(url);
    await eventually(() => waiting.length > 0);
    fail(waiting.pop());
    await heard.ended;
    assert.match(heard.text, /^event: error\ndata: .*\n\n/m);
    assert.match(heard.text, data);
  }
  const leaving = await begin(url);
  await eventually(() => waiting.length > 0);
  leaving.destroy();
  await once(waiting[0], 'close');
});

recipe(ALIVE, 'a prompt answer keeps its status and headers', async (start) => {
  const { url } = await start((req, res) => res.writeHead(429, { 'retry-after': 7 }).end('Slow down.'));
  const answer = await ask(url);
  assert.deepEqual([answer.status, answer.headers['retry-after'], answer.text], [429, '7', 'Slow down.']);
});

recipe('Replace an address in pages', 'a long line of Latin-1 is changed, and other types pass', async (start) => {
  const pageOf = (origin) => Buffer.from(`${'é'.repeat(2 << 20)}<a href="${origin}/a">`, 'latin1');
  const { url } = await start((req, res) => {
    const type = req.url === '/' ? 'text/html; charset=iso-8859-1' : 'image/png';
    res.writeHead(req.headers.range ? 206 : 200, { 'content-type': type }).end(pageOf('http://inside:9000'));
  });
  const page = await ask(url, { headers: { range: 'bytes=0-9', 'accept-encoding': 'gzip' } });
  assert.ok(gunzipSync(page.body).equals(pageOf('https://shop.example')));
  assert.ok((await ask(`${url}/logo`)).body.equals(pageOf('http://inside:9000')));
});

recipe('Change a JSON answer', "Express's JSON is changed, and its other answers pass", async (start) => {
  const users = '{"users":[{"id":9007199254740993,"email":"a@example.com"},{"email":"b@example.com"}]}';
  const app = express()
    .get('/', (req, res) => res.type('json').send(users))
    .get('/gzip', (req, res) => res.type('json').set('content-encoding', 'gzip').send(gzipSync(users)))
    .get('/text', (req, res) => res.send('words'))
    .get('/none', (req, res) => res.sendStatus(204));
  const { url, printed } = await start(app);
  for (const path of ['/', '/gzip']) {
    assert.equal((await ask(url + path)).text, '{"users":[{"id":9007199254740993},{}]}');
  }
  const head = await ask(url, { method: 'HEAD' });
  assert.deepEqual([head.status, head.headers['content-length'], head.headers.etag], [200, undefined, undefined]);
  const unchanged = await ask(url, { headers: { 'if-none-match': '*' } });
  assert.deepEqual([unchanged.status, unchanged.headers.etag], [304, undefined]);
  assert.equal((await ask(`${url}/text`)).text, 'words');
  assert.equal((await ask(`${url}/none`)).status, 204);
  assert.deepEqual(printed, []);
});

recipe('Serve a kept answer', 'every client gets the bytes, and none the cookie', async (start) => {
  let calls = 0;
  const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip', 'set-cookie': 'id=7' };
  const { url } = await start((req, res) => res.writeHead(200, headers).end(gzipSync(`[${++calls}]`)));
  for (const answer of await Promise.all([ask(url), ask(url), ask(url)])) {
    const { 'content-type': type, 'set-cookie': cookie } = answer.headers;
    assert.deepEqual([answer.text, type, cookie], ['[1]', 'application/json', undefined]);
  }
});

recipe('Serve a file with ranges', 'each range gets its bytes', async (start, t, program) => {
  const size = 700_000;
  const file = noise(size);
  program.replace("'video.mp4'", JSON.stringify(save('video.mp4', file)));
  const { url } = await start();
  for (const [range, status, described, bytes] of [
    ['bytes=0-0', 206, `bytes 0-0/${size}`, file.subarray(0, 1)],
    ['bytes=100-', 206, `bytes 100-699999/${size}`, file.subarray(100)],
    ['bytes=699990-99999999999999999999', 206, `bytes 699990-699999/${size}`, file.subarray(-10)],
    ['bytes=0-1,5-6', 200, undefined, file],
    ['bytes=-5', 200, undefined, file],
    [`bytes=${size}-`, 416, `bytes */${size}`, Buffer.alloc(0)],
  ]) {
    const answer = await ask(url, { headers: { range } });
    assert.deepEqual([answer.status, answer.headers['content-range']], [status, described]);
    assert.ok(answer.body.equals(bytes), range);
    if (status !== 416) assert.equal(answer.headers['content-type'], 'video/mp4');
  }
  const { headers } = await ask(url, { method: 'HEAD' });
  assert.deepEqual([headers['content-length'], headers['accept-ranges']], [String(size), 'bytes']);
});
