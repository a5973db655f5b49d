import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import grpc from '@grpc/grpc-js';
import { Client, WebApplicationError } from 'entity-stream';
import { eventually, noise } from '../support/data.js';
import { gateway, HOSTS } from '../support/gateway.js';
import { grpcClient, grpcServer } from '../support/grpc.js';

const readAll = (copy) => copy.stream().skip(Infinity);
const tapped = (message) => message.tap((copy) => readAll(copy).catch(() => {}));
const LOOKS = {
  plainly: () => {},
  'under taps': tapped,
  'under guards': (message) => message.guard(readAll),
};

async function start(t, host, look) {
  const { url, calls } = await grpcServer(t);
  const respond = async (request) => {
    look(request);
    const answer = await upstream.forward(request);
    look(answer);
    return answer;
  };
  const front = await gateway(t, { ...host, respond });
  const upstream = new Client(url, { http2: true, pool: front.pool });
  t.after(() => upstream.destroy());
  return { stub: grpcClient(t, front.url), calls };
}

for (const host of HOSTS.filter(({ protocol }) => protocol === 'http2')) {
  for (const [how, look] of Object.entries(LOOKS)) {
    describe(`gRPC through ${host.style}, ${how}`, () => {
      test('passes all four kinds of call', async (t) => {
        const { stub } = await start(t, host, look);
        const large = noise(1 << 20);
        assert.ok((await stub.ask(large)).equals(large));
        const [{ metadata }] = await once(
          stub.echo(Buffer.alloc(0), () => {}),
          'status',
        );
        assert.deepEqual(metadata.get('cost'), ['7']);

        assert.deepEqual((await stub.split(Buffer.from('a b c')).toArray()).map(String), ['a', 'b', 'c']);

        const joined = await new Promise((resolve) => {
          const call = stub.join((error, bytes) => resolve(error ?? bytes));
          for (const word of ['a', 'b']) call.write(Buffer.from(word));
          call.end();
        });
        assert.equal(String(joined), 'ab');

        // A guard holds back the latest bytes, so under guards nobody can wait for an answer to speak again.
        const talk = stub.talk();
        const heard = [];
        talk.on('data', (bytes) => heard.push(String(bytes)));
        for (const [i, word] of ['one', 'two'].entries()) {
          if (how !== 'under guards') await eventually(() => heard.length === i + 1);
          talk.write(Buffer.from(word));
        }
        await once(talk.end(), 'end');
        assert.deepEqual(heard, ['hello', 'one', 'two']);
      });

      test('passes an error, before and after a message', async (t) => {
        const { stub } = await start(t, host, look);
        const error = await stub.ask('fail').catch((thrown) => thrown);
        const facts = [error.code, error.details, error.metadata.get('why-bin')];
        assert.deepEqual(facts, [grpc.status.NOT_FOUND, 'no café', [Buffer.of(0, 255)]]);
        await assert.rejects(stub.split(Buffer.from('a fail')).toArray(), { code: grpc.status.NOT_FOUND });
      });

      test('passes a deadline and a cancellation', async (t) => {
        const { stub, calls } = await start(t, host, look);
        const waiting = stub.echo(Buffer.from('hang'), { deadline: Date.now() + 60_000 }, () => {});
        const talk = stub.talk().on('error', () => {});
        talk.write(Buffer.from('one'));
        await eventually(() => calls.length === 2);
        assert.ok(calls.some((call) => call.getDeadline() < Date.now() + 61_000));
        for (const call of [waiting, talk]) call.cancel();
        await eventually(() => calls.every(({ cancelled }) => cancelled));
        await assert.rejects(stub.ask('hang', { deadline: Date.now() + 30 }), { code: grpc.status.DEADLINE_EXCEEDED });
      });
    });
  }

  test(`gRPC through ${host.style} fails a call whose answer a guard refuses`, async (t) => {
    const refuse = (copy) => readAll(copy).then(() => Promise.reject(new WebApplicationError(403)));
    const { stub } = await start(t, host, (message) => 'status' in message && message.guard(refuse));
    await assert.rejects(stub.ask('secret'), ({ code }) => code !== grpc.status.OK);
  });
}
