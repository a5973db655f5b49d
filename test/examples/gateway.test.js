import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { WebSocket, WebSocketServer } from 'ws';
import { eventually, noise } from '../support/data.js';
import { ask, begin, serve } from '../support/sockets.js';

const GATEWAY = fileURLToPath(new URL('../../build/examples/gateway.js', import.meta.url));
const MODES = { 'one process': [], 'two workers': ['--workers', '2'] };

function run(t, flags) {
  const child = spawn(process.execPath, [GATEWAY, ...flags], { stdio: ['ignore', 'pipe', 'pipe'] });
  t.after(() => child.kill('SIGKILL'));
  const ended = Promise.all([once(child, 'exit'), text(child.stderr)]).then(([[code], stderr]) => ({ code, stderr }));
  return { child, ended };
}

async function start(t, flags) {
  const { child, ended } = run(t, ['--port', '0', ...flags]);
  const died = ended.then(({ stderr }) => [`It ended: ${stderr}`]);
  const printed = String((await Promise.race([once(child.stdout, 'data'), died]))[0]);
  const [, url, port] = /^Gateway on (http:\/\/127\.0\.0\.1:(\d+))/.exec(printed) ?? assert.fail(printed);
  return { child, ended, printed, url, port: Number(port) };
}

/** Does what a printed curl line does. */
function curl(line) {
  const body = /-d '(.*)'/.exec(line)?.[1];
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  for (const [, name, value] of line.matchAll(/-H '(.*?): (.*?)'/g)) headers[name] = value;
  return ask(line.split(' ')[1], body && { method: 'POST', body, headers });
}

for (const [mode, flags] of Object.entries(MODES)) {
  test(`the printed curl lines work: ${mode}`, async (t) => {
    const { child, printed, url } = await start(t, flags);
    const logged = once(child.stdout, 'data');
    const answers = await Promise.all(printed.match(/curl .*/g).map(curl));
    assert.deepEqual(
      answers.map(({ status }) => status),
      [200, 200, 415, 200, 422, 200, 200, 400],
    );
    assert.deepEqual([answers[5].text, answers[6].text], ['hash me', 'intact']);
    assert.match(String(await logged), new RegExp(createHash('sha256').update('hash me').digest('hex')));
    assert.equal(JSON.parse(answers[0].text)[0].name, 'kettle');
    assert.equal(answers[1].text, 'plain words');
    assert.equal(answers[3].text, '{ "product": "mug", "quantity": 2 }');
    assert.equal((await curl(`curl ${url}/_inspect/echo -H 'content-type: application/json' -d '{}'`)).status, 400);
    assert.equal((await ask(`${url}/nothing`)).status, 404);
  });

  test(`every other path and body passes unchanged: ${mode}`, async (t) => {
    const upstream = await serve(t, (req, res) => req.pipe(res.setHeader('x-path', req.url)));
    const { url } = await start(t, [...flags, '--upstream', upstream.url]);
    const body = noise(3 << 20);
    for (const path of ['/', '/peek/a?b=%20', '/_peeked', '/inspect']) {
      const answer = await ask(url + path, { method: 'PUT', body });
      assert.equal(answer.headers['x-path'], path);
      assert.ok(answer.body.equals(body));
    }
  });

  test(`a WebSocket is tunnelled: ${mode}`, async (t) => {
    const upstream = await serve(t);
    new WebSocketServer({ server: upstream.server }).on('connection', (peer) => peer.on('error', () => {}).send('hi'));
    const { url } = await start(t, [...flags, '--upstream', upstream.url]);
    const socket = new WebSocket(url);
    assert.equal(String((await once(socket, 'message'))[0]), 'hi');
    socket.terminate();
  });

  test(`SIGTERM lets running requests finish, and waits for no idle connection: ${mode}`, async (t) => {
    const body = noise(4 << 20);
    const held = [];
    const upstream = await serve(t, (req, res) => {
      if (req.url === '/quick') return res.end();
      if (req.url === '/begun') res.flushHeaders();
      held.push(res);
    });
    const { child, ended, url, port } = await start(t, [...flags, '--upstream', upstream.url]);
    const [idle, busy] = [0, 1].map(() => new http.Agent({ keepAlive: true }));
    const unused = net.connect(port, '127.0.0.1').on('error', () => {});
    await once(unused.resume(), 'connect');
    await ask(`${url}/quick`, { agent: idle });
    const begun = await begin(`${url}/begun`, { agent: busy });
    const waiting = ask(`${url}/waiting`, { agent: busy });
    await eventually(() => held.length === 2);

    child.kill('SIGTERM');
    await eventually(() => unused.destroyed && Object.keys(idle.freeSockets).length === 0);
    child.kill('SIGTERM');
    for (const res of held) res.end(body);
    assert.ok((await waiting).body.equals(body));
    assert.ok((await buffer(begun)).equals(body));
    assert.deepEqual(await ended, { code: 0, stderr: '' });
  });

  test(`a port in use gets one line: ${mode}`, async (t) => {
    const { port } = await serve(t);
    assert.deepEqual(await run(t, [...flags, '--port', String(port)]).ended, {
      code: 1,
      stderr: `Port ${port} is in use. Choose another with --port N.\n`,
    });
  });
}

for (const [flags, line] of [
  ['--port 70000', /^--port must be a whole number/],
  ['--port -1', /'--port'.*Usage/],
  ['--workers 0', /^--workers must be a whole number/],
  ['--workers 2 --upstream 127.0.0.1:9', /^--upstream must be/],
  ['--prot 1', /'--prot'.*Usage/],
]) {
  test(`a bad flag gets one line: ${flags}`, async (t) => {
    const { code, stderr } = await run(t, flags.split(' ')).ended;
    assert.equal(code, 1);
    assert.match(stderr, /^.+\n$/);
    assert.match(stderr, line);
  });
}
