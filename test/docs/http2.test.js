import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { grpcClient, grpcServer } from '../support/grpc.js';
import { ask } from '../support/sockets.js';
import { recipesOf } from './recipes.js';

const recipe = recipesOf('http2.md');

recipe('HTTP/2', 'clients of both versions are served on one port', async (start, t) => {
  const { url } = await start((req, res) => res.end('hello'));
  const session = http2.connect(url).on('error', () => {});
  t.after(() => session.destroy());
  assert.deepEqual([await text(session.request()), (await ask(url)).text], ['hello', 'hello']);
});

recipe('gRPC', 'a call, an error and a two-way stream pass', async (start, t) => {
  const stub = grpcClient(t, (await start(await grpcServer(t))).url);
  assert.equal(String(await stub.ask('hello')), 'hello');
  await assert.rejects(stub.ask('fail'), { code: 5, details: 'no café' });
  const talk = stub.talk();
  assert.equal(String(await once(talk, 'data')), 'hello');
  assert.equal(await text(talk.end(Buffer.from('bye'))), 'bye');
});
