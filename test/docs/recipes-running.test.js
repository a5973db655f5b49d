import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import https from 'node:https';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import express from 'express';
import OpenAI from 'openai';
import { WebSocket, WebSocketServer } from 'ws';
import { certificate } from '../support/certificates.js';
import { eventually, noise } from '../support/data.js';
import { ask, begin, listen, serve } from '../support/sockets.js';
import { recipesOf } from './recipes.js';

const recipe = recipesOf('recipes-running.md');
const echo = async (req, res) => res.end(await buffer(req));
const post = (url, body, headers) => ask(url, { method: 'POST', body, headers });

recipe('Route on the path and query', 'the upstream gets the path that was decided on', async (start) => {
  const named = (name) => (req, res) => res.end(`${name} ${req.url}`);
  const { url } = await start(named('site'), named('api'));
  for (const [path, seen] of [
    ['/api/orders?id=7', 'api /api/orders?id=7'],
    ['/page?format=json', 'api /page?format=json'],
    ['//x/api/orders', 'site //x/api/orders'],
    ['/api/%2e%2e/admin', 'site /admin'],
    ['/api/a%2Fb', 'api /api/a%2Fb'],
    ['http://far.example/api/', 'api /api/'],
  ]) {
    assert.equal((await ask(url, { path })).text, seen);
  }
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

recipe(
  'Go out through a proxy',
  'the origin is reached through the tunnel of HTTPS_PROXY',
  async (start, t, program) => {
    const issuer = certificate('Authority');
    const origin = await listen(t, https.createServer(certificate('API', { issuer, hosts: ['api.example'] }), echo));
    const proxy = await serve(t);
    const tunnels = [];
    proxy.server.on('connect', (req, socket) => {
      tunnels.push(req.url);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(net.connect(origin.port, '127.0.0.1').on('error', String)).pipe(socket);
    });
    program.replace('process.env.HTTPS_PROXY', `'${proxy.url}'`);
    program.replace('{ proxy:', `{ tls: { ca: ${JSON.stringify(issuer.cert)} }, proxy:`);
    const { url } = await start();
    assert.deepEqual([(await post(url, 'order')).text, tunnels], ['order', ['api.example:443']]);
  },
);

recipe(
  'Give errors the form that a client expects',
  'the OpenAI SDK shows the cause, and no address',
  async (start) => {
    const { url } = await start((req) => req.socket.destroy());
    const openai = new OpenAI({ baseURL: url, apiKey: 'none', maxRetries: 0 });
    const complete = (content) => openai.chat.completions.create({ model: 'm', messages: [{ role: 'user', content }] });
    await assert.rejects(complete('Tea'), { message: '502 Bad Gateway' });
    await assert.rejects(complete('a'.repeat(1 << 20)), {
      code: 'ERR_ENTITY_TOO_LARGE',
      message: /^413 .*1048576 bytes\.$/,
    });
  },
);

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
  assert.deepEqual(good, { clientAddress: '127.0.0.1', method: 'POST', url: '/a?b', status: 200, ...counts });
  assert.ok(duration > 0);
  assert.deepEqual([failed.status, left.status, left.clientAddress], [502, 499, '127.0.0.1']);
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

recipe(
  'Stop gracefully',
  'a request finishes, an endless stream is cut, and the process exits',
  async (_, t, program) => {
    const running = new Map();
    const upstream = await serve(t, (req, res) => running.set(req.url, res).get(req.url).write('begun'));
    new WebSocketServer({ server: upstream.server });
    // The test says when the time is up, by closing the child's input.
    program.replace('setTimeout(', "((timeUp) => process.stdin.on('end', timeUp).resume())(");
    program.replace("process.once('SIGTERM'", "setImmediate(console.log, server.url);\nprocess.once('SIGTERM'");
    const child = spawn(process.execPath, [program.save(upstream)], { stdio: ['pipe', 'pipe', 'inherit'] });
    t.after(() => child.kill('SIGKILL'));
    const exited = once(child, 'exit');
    const url = String(await once(child.stdout, 'data')).trim();
    const socket = new WebSocket(url);
    const [finite, endless] = await Promise.all([
      begin(`${url}/finite`),
      begin(`${url}/endless`),
      once(socket, 'open'),
    ]);

    child.kill('SIGTERM');
    await once(socket, 'close');
    await assert.rejects(ask(url), { code: 'ECONNREFUSED' });
    running.get('/finite').end(', and ended');
    assert.equal(await text(finite), 'begun, and ended');
    child.stdin.end();
    await assert.rejects(text(endless), { code: 'ECONNRESET' });
    assert.deepEqual(await exited, [0, null]);
  },
);

recipe('Test a handler', 'its tests pass', async (start, t, program) => {
  const file = program.save();
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined };
  const { stdout } = await promisify(execFile)(process.execPath, ['--test-reporter=tap', file], { env });
  assert.match(stdout, /^# pass 2$/m);
});
