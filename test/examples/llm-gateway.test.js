import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { ChunkPool, Client } from 'entity-stream';
import OpenAI from 'openai';
import { llmGateway } from '../../build/examples/llm-gateway.js';
import { allReturned, eventually } from '../support/data.js';
import { gateway, HOSTS } from '../support/gateway.js';
import { ask, serve } from '../support/sockets.js';
import { runExample } from './program.js';

const PATH = '/v1/chat/completions';
const EVENTS = { 'content-type': 'text/event-stream' };
const FIRST = ': hello\n\ndata: {"choices":[],"usage":null}\n\n';
const STREAM = `${FIRST}data: {"usage":{"total_tokens":9}}\r\n\r\ndata: [DONE]\n\n`;
const STREAMING = '{"model":"chat","stream":true}';

const good = (req, res) => res.writeHead(200, EVENTS).end(STREAM);
const recordsIn = (printed) => (printed.match(/^\{.*\n/gm) ?? []).map((line) => JSON.parse(line));

test('the program serves the OpenAI SDK from its mock providers, and logs the usage', async (t) => {
  const { url, printed } = await runExample(t, 'llm-gateway');
  const { completions } = new OpenAI({ baseURL: `${url}/v1`, apiKey: 'the caller', maxRetries: 0 }).chat;
  const messages = [{ role: 'user', content: 'Tea for two' }];
  const usage = { prompt_tokens: 3, completion_tokens: 3, total_tokens: 6 };

  for (const [model, provider] of Object.entries({ small: 'plain', large: 'gzip' })) {
    const whole = await completions.create({ model, messages });
    assert.equal(whole.choices[0].message.content, 'Tea for two');

    const data = await completions.create({ model, messages, stream: true });
    const words = [];
    for await (const { choices } of data) words.push(...choices.map(({ delta }) => delta.content));
    assert.deepEqual(words, ['Tea', ' for', ' two']);

    const logged = () => recordsIn(printed()).filter((record) => record.model === model);
    await eventually(() => logged().length === 2);
    assert.deepEqual(logged(), Array(2).fill({ model, provider, usage }));
  }
});

test('the OpenAI SDK never sees the secret, and loses nothing that was held back', async (t) => {
  const { url } = await runExample(t, 'llm-gateway');
  const { completions } = new OpenAI({ baseURL: `${url}/v1`, apiKey: 'the caller', maxRetries: 0 }).chat;
  const messages = [{ role: 'user', content: 'Say jolly jolly roger flag or jolly roger' }];
  let text = '';
  for await (const { choices } of await completions.create({ model: 'large', messages, stream: true }))
    text += choices[0]?.delta.content ?? '';
  const whole = await completions.create({ model: 'large', messages });
  assert.deepEqual([text, whole.choices[0].message.content], Array(2).fill('Say jolly *** or jolly roger'));
});

test('a silent stream is kept alive, and the OpenAI SDK is told why it died', async (t) => {
  let provider;
  const dying = (req, res) =>
    (provider = res).writeHead(200, EVENTS).write('data: {"choices":[{"index":0,"delta":{"content":"a sec"}}]}\n\n');
  const { url } = await start(t, { style: 'serve' }, [dying], 2);
  const watching = async (...args) => {
    const answer = await fetch(...args);
    const transform = (bytes, out) => (out.enqueue(bytes), /^:$/m.test(Buffer.from(bytes)) && provider.destroy());
    return new Response(answer.body.pipeThrough(new TransformStream({ transform })), answer);
  };
  const { completions } = new OpenAI({ baseURL: `${url}/v1`, apiKey: 'k', maxRetries: 0, fetch: watching }).chat;
  const words = [];
  const read = async () => {
    for await (const { choices } of await completions.create({ model: 'chat', stream: true }))
      words.push(choices[0].delta.content);
  };
  await assert.rejects(read(), { code: 'ERR_ENTITY_TRUNCATED', message: /broke off/ });
  assert.deepEqual(words, ['a ']);
});

test('the printed curl lines work', async (t) => {
  const { printed } = await runExample(t, 'llm-gateway');
  const lines = [...printed().matchAll(/curl .*(http:\S+) .* -d '(.*)'/g)];
  assert.equal(lines.length, 4);
  for (const [, url, body] of lines) assert.match((await ask(url, { method: 'POST', body })).text, /"total_tokens":6/);
});

/** The gateway in front of one provider for each of `listeners`. One that is `null` cannot be reached. */
async function start(t, host, listeners, heartbeat) {
  const pool = new ChunkPool({ debug: true });
  t.after(() => allReturned(pool));
  const origins = await Promise.all(listeners.map((listener) => serve(t, listener ?? undefined)));
  const providers = origins.map(({ url }, i) => {
    return { name: `p${i}`, model: `m${i}`, apiKey: `k${i}`, client: new Client(url, { pool }) };
  });
  t.after(() => providers.forEach(({ client }) => client.destroy()));
  const records = [];
  const respond = llmGateway(new Map([['chat', providers]]), {
    secret: 'secret',
    heartbeat,
    log: (record) => records.push(record),
  });
  const front = await gateway(t, { ...host, respond });
  for (const [i, { server }] of origins.entries()) if (listeners[i] === null) server.close();
  const logged = () => eventually(() => records.length > 0).then(() => records);
  return { ...front, logged };
}

const REFUSALS = {
  'cannot be reached': null,
  'answers 429': (req, res) => res.writeHead(429).end('later'),
  'begins with an event of the type error': (req, res) => res.writeHead(200, EVENTS).write('event: error\ndata: x\n\n'),
  'begins with an error in gzip': (req, res) =>
    res.writeHead(200, { ...EVENTS, 'content-encoding': 'gzip' }).end(gzipSync('data: {"error":{}}\n\n')),
  'sends no event': (req, res) => res.writeHead(200, EVENTS).end(),
};

for (const host of HOSTS.filter(({ name }) => ['serve on http', 'handler on http2'].includes(name))) {
  test(`only the model, the key and the request for usage are changed: ${host.name}`, async (t) => {
    let seen;
    const record = async (req, res) => {
      seen = [await text(req), req.headers.authorization, req.headers['accept-encoding']];
      good(req, res);
    };
    const { ask } = await start(t, host, [null, record]);
    const headers = { authorization: 'Bearer caller', 'accept-encoding': 'gzip;q=0.5, zstd' };
    await ask(PATH, { headers, body: '{"model": "chat", "seed": 9007199254740993, "stream": true}' });
    assert.deepEqual(seen, [
      '{"model": "m1", "seed": 9007199254740993, "stream": true,"stream_options":{"include_usage":true}}',
      'Bearer k1',
      'gzip;q=0.5',
    ]);
  });

  test(`a gzip stream is decoded and otherwise passes byte for byte, and its usage is logged: ${host.name}`, async (t) => {
    const zipped = gzipSync(STREAM);
    const zipping = (req, res) => res.writeHead(200, { ...EVENTS, 'content-encoding': 'gzip' }).end(zipped);
    const { ask, logged } = await start(t, host, [zipping, good]);
    assert.equal((await ask(PATH, { body: STREAMING })).text, STREAM);
    assert.deepEqual(await logged(), [{ model: 'chat', provider: 'p0', usage: { total_tokens: 9 } }]);
  });

  for (const [fault, listener] of Object.entries(REFUSALS)) {
    test(`a provider that ${fault} is passed over: ${host.name}`, async (t) => {
      const { ask, logged } = await start(t, host, [listener, good]);
      assert.equal((await ask(PATH, { body: STREAMING })).text, STREAM);
      assert.deepEqual(await logged(), [{ model: 'chat', provider: 'p1', usage: { total_tokens: 9 } }]);
    });
  }

  test(`what the last provider says is passed on: ${host.name}`, async (t) => {
    const { ask } = await start(t, host, [null, REFUSALS['answers 429']]);
    const { status, text } = await ask(PATH, { body: STREAMING });
    assert.deepEqual([status, text], [429, 'later']);
  });

  test(`a request that a provider took before it died is not repeated: ${host.name}`, async (t) => {
    const { ask } = await start(t, host, [(req) => req.socket.destroy(), good]);
    assert.equal((await ask(PATH, { body: STREAMING })).status, 502);
  });

  test(`an event passes at once, and a caller that leaves ends the call: ${host.name}`, async (t) => {
    let ended;
    const endless = (req, res) => {
      ended = once(res, 'close');
      res.writeHead(200, EVENTS).write(FIRST);
    };
    const { open, logged } = await start(t, host, [endless, good]);
    const { upload, answer, leave } = open(PATH, { method: 'POST' });
    upload.end(STREAMING);
    const { value } = await (await answer).body[Symbol.asyncIterator]().next();
    assert.equal(String(value), FIRST);
    leave();
    await ended;
    assert.deepEqual(await logged(), [{ model: 'chat', provider: 'p0', usage: null }]);
  });

  test(`a request that cannot be routed reaches no provider: ${host.name}`, async (t) => {
    const { ask } = await start(t, host, [good]);
    for (const [path, body, status] of [
      ['/v1/files', STREAMING, 404],
      [PATH, '{"model":"other"}', 404],
      [PATH, '{"model":7}', 400],
      [PATH, '{"model":"chat"', 400],
      [PATH, '{"model":"chat","model":"dear"}', 400],
    ]) {
      assert.equal((await ask(path, { body })).status, status, body);
    }
  });
}
