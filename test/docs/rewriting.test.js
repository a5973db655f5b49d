// Changing an answer with fromResponse(), as the manual does, on the answers that have no plain body.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { EntityStream, JsonDocument, Request, Response, toFetch } from 'entity-stream';
import { gateway } from '../support/gateway.js';
import { ts } from '../support/typescript.js';

const page = readFileSync(new URL('../../docs/responses.md', import.meta.url), 'utf8');
const BODY = '{"id":9007199254740993,"word":"secret"}\n';

/** A new entity that streams, and reads the old one as it goes. */
async function redact(request, client) {
  const answer = await client.forward(request, { headers: { range: undefined } });
  if (answer.status !== 200 && answer.status !== 304) return answer;
  const decoded = await answer.readEntity(EntityStream);
  async function* lines() {
    for (let line; (line = await decoded.readLine()) !== null;) yield `${line.replaceAll('secret', '***')}\n`;
  }
  return Response.fromResponse(answer).entity(lines()).type('text/plain; charset=utf-8').build();
}

/** The manual's function called `name`, as a gateway's `respond`. */
function sample(name) {
  const [code] = new RegExp(`^async function ${name}\\(.*?^}$`, 'ms').exec(page);
  const script = ts.transpile(code, { target: ts.ScriptTarget.ES2022 });
  const make = new Function('upstream', 'Response', 'JsonDocument', `${script} return ${name};`);
  return (request, client) => make(client, Response, JsonDocument)(request);
}

function upstream(req, res) {
  const status = req.headers.range ? 206 : Number(req.url.slice(1)) || 200;
  const body = req.url === '/gzip' ? gzipSync(BODY) : Buffer.from(BODY);
  res.setHeader('content-type', 'application/json').setHeader('etag', '"v1"');
  if (req.url === '/gzip') res.setHeader('content-encoding', 'gzip');
  if (status !== 204) res.setHeader('content-length', body.length);
  res.writeHead(status).end(body);
}

const described = ({ headers }) => [headers['content-encoding'], headers.etag];

for (const [name, respond, rewritten] of [
  ['stamp', sample('stamp'), '{"id":9007199254740993,"word":"secret","region":"eu"}\n'],
  ['redact', redact, '{"id":9007199254740993,"word":"***"}\n'],
]) {
  const start = (t) => gateway(t, { upstream, respond });

  test(`${name} rewrites a plain answer, a gzip one and a request for a range`, async (t) => {
    const { ask } = await start(t);
    for (const [path, headers] of [['/'], ['/gzip'], ['/', { range: 'bytes=0-3' }]]) {
      const answer = await ask(path, { headers });
      assert.deepEqual([answer.status, answer.text, ...described(answer)], [200, rewritten, undefined, undefined]);
    }
  });

  test(`${name} answers HEAD and 304 with nothing that GET lacks`, async (t) => {
    const { ask, errors } = await start(t);
    for (const [path, method, status] of [
      ['/', 'HEAD', 200],
      ['/gzip', 'HEAD', 200],
      ['/304', 'GET', 304],
    ]) {
      const answer = await ask(path, { method });
      assert.equal(answer.status, status);
      assert.deepEqual([answer.headers['content-length'], ...described(answer)], [undefined, undefined, undefined]);
    }
    assert.deepEqual(errors, []);
  });

  test(`${name} passes a 204 and an error on`, async (t) => {
    const { ask } = await start(t);
    assert.equal((await ask('/204')).status, 204);
    assert.equal((await ask('/404')).text, BODY);
  });

  test(`${name} claims no length for HEAD through toFetch`, async (t) => {
    const { client } = await start(t);
    const converted = toFetch(await respond(Request.from(null, { method: 'HEAD' }), client));
    assert.equal(converted.headers.get('content-length'), null);
    await converted.body?.cancel();
  });
}

const replace = (answer, value = 'new') => Response.fromResponse(answer).entity(value);

for (const [what, rewrite, length] of [
  ['text', async (answer) => replace(answer, await answer.text()), undefined],
  ['the decoded stream', async (answer) => replace(answer, await answer.readEntity(EntityStream)), undefined],
  ['a value, twice', (answer) => replace(replace(answer).build()), undefined],
  ['a value, and then a header', (answer) => Response.fromResponse(replace(answer).build()).tag('v2'), undefined],
  ['a value whose length the program knows', (answer) => replace(answer).header('content-length', 3), '3'],
  ['nothing', (answer) => Response.fromResponse(answer), String(BODY.length)],
]) {
  test(`HEAD of an answer that is rewritten with ${what} has the length ${length}`, async (t) => {
    const respond = async (request, client) => (await rewrite(await client.forward(request))).build();
    const { ask } = await gateway(t, { upstream, respond });
    const { status, headers } = await ask('/', { method: 'HEAD' });
    assert.deepEqual([status, headers['content-length']], [200, length]);
  });
}

test('what replaces a body that really is empty keeps its length', async (t) => {
  const respond = async (request, client) => replace(await client.forward(request)).build();
  const { ask } = await gateway(t, { upstream: (req, res) => res.setHeader('content-length', 0).end(), respond });
  for (const method of ['GET', 'HEAD']) assert.equal((await ask('/', { method })).headers['content-length'], '3');
});
