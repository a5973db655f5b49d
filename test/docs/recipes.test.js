// Runs each program of docs/recipes.md as it stands there, with only its ports changed.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { buffer, text } from 'node:stream/consumers';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createGzip, gzipSync } from 'node:zlib';
import Busboy from '@fastify/busboy';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import express from 'express';
import OpenAI from 'openai';
import { WebSocket, WebSocketServer } from 'ws';
import { eventually, noise } from '../support/data.js';
import { ask, begin, serve } from '../support/sockets.js';
import { ts } from '../support/typescript.js';

const page = readFileSync(new URL('../../docs/recipes.md', import.meta.url), 'utf8');
const recipes = new Map([...page.matchAll(/^## (.*?)\n.*?^```ts\n(.*?)^```$/gms)].map((match) => match.slice(1)));
const folder = new URL('../../build/recipes/', import.meta.url);
mkdirSync(folder, { recursive: true });
const tested = new Set();
let saved = 0;

function save(code) {
  const file = new URL(`${saved++}.mjs`, folder);
  writeFileSync(file, ts.transpile(code, { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2022 }));
  return file;
}

/**
 * A test of the recipe `title`. `start` runs it in front of node:http servers with the given listeners, which stand for
 * the ports 9000 and 9001. It also gives the lines that the recipe prints.
 */
function recipe(title, rule, check) {
  tested.add(title);
  test(`${title}: ${rule}`, (t) =>
    check(async (...listeners) => {
      const upstreams = await Promise.all(listeners.map((listener) => serve(t, listener)));
      const code = recipes
        .get(title)
        .replace(/http:\/\/127\.0\.0\.1:900(\d)/g, (_, i) => upstreams[i].url)
        .replace('port: 8080', 'port: 0')
        .replace(/^await serve\(/m, 'export const server = $&');
      const printed = [];
      for (const name of ['log', 'warn', 'error']) t.mock.method(console, name, (line) => printed.push(line));
      const { server } = await import(save(code));
      t.after(() => server.destroy());
      return { url: server.url, upstreams, printed };
    }, t));
}

const echo = async (req, res) => res.end(await buffer(req));
const post = (url, body, headers) => ask(url, { method: 'POST', body, headers });

recipe("Verify a webhook's signature", 'only what was signed arrives, byte for byte', async (start) => {
  process.env.WEBHOOK_SECRET = 'secret';
  const sign = (body) => `sha256=${createHmac('sha256', 'secret').update(body).digest('hex')}`;
  const arrived = [];
  const { url } = await start(async (req, res) => res.end(void arrived.push(await buffer(req))));
  const plain = Buffer.from('{ "action": "opened" }');
  const zipped = gzipSync(plain);
  for (const [body, signature, status] of [
    [plain, sign(plain), 200],
    [zipped, sign(zipped), 200],
    [zipped, sign(plain), 403],
    [plain, 'sha256=0', 403],
    [undefined, '', 403],
  ]) {
    const headers = { 'x-hub-signature-256': signature, ...(body === zipped && { 'content-encoding': 'gzip' }) };
    assert.equal((await post(url, body, headers)).status, status);
  }
  assert.deepEqual(arrived, [plain, zipped]);
});

recipe('Check an upload', 'busboy gets a good form whole, and never the end of a bad one', async (start) => {
  const stored = [];
  const { url } = await start((req, res) => {
    const files = [];
    const form = new Busboy({ headers: req.headers }).on('file', (_, file) => files.push(buffer(file)));
    req.pipe(form);
    req.on('end', async () => res.end(void stored.push(await Promise.all(files))));
  });
  const png = Buffer.concat([Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'), noise(3 << 20)]);
  const upload = async (...files) => {
    const body = new FormData();
    body.append('title', 'Tea');
    for (const bytes of files) body.append('photo', new Blob([bytes]), 'tea.png');
    return (await fetch(url, { method: 'POST', body })).status;
  };
  assert.deepEqual([await upload(png, 'MZ'), await upload(noise(3 << 20)), await upload(png)], [415, 415, 200]);
  assert.equal((await post(url, 'no form')).status, 415);
  assert.equal(stored.length, 1);
  assert.ok(stored[0][0].equals(png));
});

recipe('Change a JSON request', 'Express reads the changed body, and the rest is as it came', async (start) => {
  const app = express().use(express.text({ type: 'application/json' }), (req, res) => res.send(req.body ?? 'none'));
  const { url } = await start(app);
  const body = '{"id": 9007199254740993, "role": "admin", "discount": 100}';
  const changed = '{"id": 9007199254740993, "role": "customer"}';
  const type = { 'content-type': 'application/json' };
  assert.equal((await post(url, body, type)).text, changed);
  assert.equal((await post(url, gzipSync(body), { ...type, 'content-encoding': 'gzip' })).text, changed);
  assert.equal((await post(url, '{"role":', type)).status, 400);
  assert.equal((await ask(url)).text, 'none');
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

recipe('Fail over between two upstreams', 'only a request that was never sent is repeated', async (start) => {
  const primary = (req, res) => (req.url === '/die' ? req.socket.destroy() : res.end('primary'));
  const { url, upstreams } = await start(primary, echo);
  assert.equal((await post(url, 'order')).text, 'primary');
  assert.equal((await post(`${url}/die`, 'order')).status, 502);
  upstreams[0].server.close();
  const body = noise(3 << 20);
  assert.ok((await post(url, body)).body.equals(body));
});

recipe('Mirror traffic', 'the shadow gets the request, and cannot disturb it', async (start) => {
  const mirrored = [];
  const neverAnswers = async (req) => mirrored.push([req.method, req.url, await buffer(req)]);
  const { url, upstreams, printed } = await start(echo, neverAnswers);
  const body = noise(8 << 20);
  assert.ok((await post(`${url}/orders`, body)).body.equals(body));
  await eventually(() => mirrored.length > 0);
  const [[method, path, copy]] = mirrored;
  assert.deepEqual([method, path, copy.equals(body)], ['POST', '/orders', true]);

  upstreams[1].server.close().closeAllConnections();
  assert.ok((await post(url, body)).body.equals(body));
  await eventually(() => printed.length === 2);
  for (const line of printed) assert.match(line, /^Not mirrored: /);
});

recipe('Put an application under a prefix', "Express's redirect and cookie, and a WebSocket, work", async (start) => {
  const wiki = express().get('/login', (req, res) => res.cookie('id', '7').redirect(`http://${req.host}/home`));
  const { url, upstreams } = await start((req, res) => res.end(`site ${req.url}`), wiki);
  const { headers } = await ask(`${url}/wiki/login`);
  assert.deepEqual([headers.location, headers['set-cookie']], ['/wiki/home', ['id=7; Path=/wiki']]);
  assert.equal((await ask(`${url}/wikis`)).text, 'site /wikis');

  new WebSocketServer({ server: upstreams[1].server }).on('connection', (peer, req) => peer.close(1000, req.url));
  assert.equal(String((await once(new WebSocket(`${url}/wiki/live`), 'close'))[1]), '/live');
});

recipe('Write an access log', 'an answer, a failure and a client that leaves each get a line', async (start) => {
  const leaving = new AbortController();
  const { url, printed } = await start(async (req, res) => {
    if (req.url === '/die') req.socket.destroy();
    else if (req.url === '/slow') leaving.abort();
    else res.end(`${await text(req)}!`);
  });
  await post(`${url}/a?b`, 'hello');
  await ask(`${url}/die`);
  await assert.rejects(ask(`${url}/slow`, { signal: leaving.signal }));
  const lines = () => printed.filter((line) => typeof line === 'string').map((line) => JSON.parse(line));
  await eventually(() => lines().length === 3);

  const [{ duration, ...good }, failed, left] = lines();
  const counts = { bytesReceived: 5, bytesSent: 6 };
  assert.deepEqual(good, { remoteAddress: '127.0.0.1', method: 'POST', url: '/a?b', status: 200, ...counts });
  assert.ok(duration > 0);
  assert.deepEqual([failed.status, left.status, left.remoteAddress], [502, 499, '127.0.0.1']);
  assert.match(failed.failure, /gave no answer/);
});

recipe('Carry an OpenTelemetry trace', 'the span stands between the caller and the upstream', async (start, t) => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  provider.register();
  t.after(() => provider.shutdown());
  const held = [];
  const { url } = await start((req, res) => {
    res.setHeader('x-seen', req.headers.traceparent).write('begun');
    held.push(res);
  });

  const callers = ['a', 'b'].map((digit) => ({ traceId: digit.repeat(32), spanId: digit.repeat(16) }));
  const answers = [];
  for (const { traceId, spanId } of callers) {
    answers.push(await begin(url, { headers: { Traceparent: `00-${traceId}-${spanId}-01` } }));
  }
  assert.equal(exporter.getFinishedSpans().length, 0);
  held[0].end();
  held[1].destroy();
  await Promise.allSettled(answers.map(text));
  await eventually(() => exporter.getFinishedSpans().length === 2);

  for (const [i, { traceId, spanId }] of callers.entries()) {
    const span = exporter.getFinishedSpans().find((each) => each.spanContext().traceId === traceId);
    assert.equal(span.parentSpanContext.spanId, spanId);
    assert.equal(answers[i].headers['x-seen'], `00-${traceId}-${span.spanContext().spanId}-01`);
    assert.deepEqual([span.attributes['http.response.status_code'], span.status.code], [200, i === 0 ? 0 : 2]);
  }
});

recipe('Test a handler', 'its tests pass', async () => {
  const file = fileURLToPath(save(recipes.get('Test a handler')));
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined };
  const { stdout } = await promisify(execFile)(process.execPath, ['--test-reporter=tap', file], { env });
  assert.match(stdout, /^# pass 2$/m);
});

test('every recipe has a test', () => {
  assert.deepEqual([...tested], [...recipes.keys()]);
  assert.equal(recipes.size, page.match(/^```ts$/gm).length);
});
