import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { grpcClient, grpcServer, metadataOf } from '../support/grpc.js';

test('the gateway for gRPC checks the token, and logs the status of each call', async (t) => {
  const upstream = await grpcServer(t);
  const program = fileURLToPath(new URL('../../build/examples/grpc.js', import.meta.url));
  const options = { env: { ...process.env, TOKEN: 'secret' }, stdio: ['ignore', 'pipe', 'inherit'] };
  const child = spawn(process.execPath, [program, '0', upstream.url], options);
  t.after(() => child.kill());
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const stub = grpcClient(t, /http\S+/.exec((await lines.next()).value)[0]);

  for (const [token, message, status] of [
    ['secret', 'hello', 0],
    ['secret', 'fail', 5],
    ['guess', 'hello', 16],
    ['secret', 'too late', 14],
  ]) {
    if (status === 14) upstream.server.forceShutdown();
    const outcome = await stub
      .ask(message, metadataOf({ authorization: `Bearer ${token}` }))
      .then(String, ({ code }) => code);
    assert.equal(outcome, status || message);
    assert.match((await lines.next()).value, new RegExp(`^/test.Bytes/Echo grpc-status=${status} `));
  }
  assert.equal(upstream.calls.length, 2);
});
